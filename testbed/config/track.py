from testbed.config.methods import TrackSection as TrackSection  # MOVED
