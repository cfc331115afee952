"""Captures to and from other programs' files. docs/recordings.md has the exchange format."""

from testbed.exchange.exporting import export_captures
from testbed.exchange.importing import import_captures

__all__ = ["export_captures", "import_captures"]
