from testbed.runs.estimation.crb import PowerCrb as PowerCrb  # MOVED
