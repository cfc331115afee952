from testbed.tools.calibrate.captures import gather as gather  # MOVED
