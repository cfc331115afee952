from testbed.text.decoding import plain_text as plain_text  # MOVED
