from testbed.runs.frames.planner import Planner as Planner  # MOVED
