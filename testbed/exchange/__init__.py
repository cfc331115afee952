"""Captures to and from other programs' files. docs/files.md has the formats."""

from testbed.exchange.exporting import export_captures
from testbed.exchange.hints import Hints
from testbed.exchange.importing import import_captures

__all__ = ["Hints", "export_captures", "import_captures"]
