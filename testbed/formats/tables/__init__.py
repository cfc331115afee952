"""Moved to `testbed.text.tables`."""  # MOVED
