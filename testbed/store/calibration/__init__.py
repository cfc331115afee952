"""Calibration files: what they hold, which bench they are for, and making them from recordings."""
