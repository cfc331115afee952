"""Checking a bench before a run: `examine` gives a `Finding` for everything that it tries."""

from testbed.tools.doctor.checks import examine
from testbed.tools.doctor.examination import Finding

__all__ = ["Finding", "examine"]
