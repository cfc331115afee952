from testbed.cli.signals import stop_on_signals as stop_on_signals  # MOVED
