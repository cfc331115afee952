"""Where release 0.1.0's example for Sionna RT, which users copy, takes its table reader from."""

import sys

from testbed.text.tables import reader as tables

sys.modules[f"{__name__}.tables"] = tables
