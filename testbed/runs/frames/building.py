from testbed.runs.frames.schedule import build_frame as build_frame  # MOVED
