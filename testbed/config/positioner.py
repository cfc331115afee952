from testbed.config.bench import PositionerSection as PositionerSection  # MOVED
