"""Captures to and from other programs' files. docs/reference/file-formats.md has the formats."""

from testbed.formats.hints import Hints
from testbed.tools.exchange.exporter import export_captures
from testbed.tools.exchange.importer import import_captures

__all__ = ["Hints", "export_captures", "import_captures"]
