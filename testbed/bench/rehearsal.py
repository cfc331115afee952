from testbed.bench.setup import replaced_drivers as replaced_drivers  # MOVED
