"""The drawing behind the report and `testbed.plots`."""
