from testbed.bench.session import Order as Order  # MOVED
