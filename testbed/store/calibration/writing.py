from testbed.store.calibration.writer import calibration_text as calibration_text  # MOVED
