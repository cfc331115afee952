from testbed.store.calibration.model import NO_HELP as NO_HELP  # MOVED
