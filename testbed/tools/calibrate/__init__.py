"""From recordings to a calibration file."""
