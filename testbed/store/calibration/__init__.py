"""Calibration files: what they hold, which bench they are for, and which one a run uses."""
