from testbed.runs.estimation.own import Losses as Losses  # MOVED
