"""What a bench is, and the real ones."""

from drivers.bench import Bench, BenchInfo, KnowsTruth, Slot, Snapshot, Truth
from drivers.devices import Analyser, Surface, Switch
from drivers.errors import BenchError, LinkError

__all__ = [
    "Analyser",
    "Bench",
    "BenchError",
    "BenchInfo",
    "KnowsTruth",
    "LinkError",
    "Slot",
    "Snapshot",
    "Surface",
    "Switch",
    "Truth",
]
