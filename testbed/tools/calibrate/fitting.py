from testbed.tools.calibrate.fit import correction_of as correction_of  # MOVED
