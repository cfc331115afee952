from testbed.tools.checks.check import check as check  # MOVED
