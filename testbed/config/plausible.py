from testbed.config.plausibility import doubts as doubts  # MOVED
from testbed.config.plausibility import refuse_impossible as refuse_impossible  # MOVED
from testbed.config.plausibility import warnings as warnings  # MOVED
