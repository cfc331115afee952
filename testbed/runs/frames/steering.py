from testbed.runs.frames.beams import direction_of as direction_of  # MOVED
