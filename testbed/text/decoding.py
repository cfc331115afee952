from testbed.text.encodings import plain_text as plain_text  # MOVED
