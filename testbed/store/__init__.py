"""What ristb keeps on disk: recordings and calibration files."""
