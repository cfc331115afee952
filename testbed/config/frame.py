from testbed.config.sections import FrameSection as FrameSection  # MOVED
