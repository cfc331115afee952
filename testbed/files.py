"""`testbed.files.tables.read_table`, which users' copies of the example for Sionna RT import."""

import sys

from testbed.text.tables import reader as tables

sys.modules[f"{__name__}.tables"] = tables
