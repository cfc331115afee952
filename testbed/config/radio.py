from testbed.config.bench import RadioSection as RadioSection  # MOVED
