"""What a bench is, and the real ones."""

from drivers.bench import Bench, BenchInfo, KnowsTruth, Slot, Snapshot, Truth
from drivers.errors import BenchError

__all__ = ["Bench", "BenchError", "BenchInfo", "KnowsTruth", "Slot", "Snapshot", "Truth"]
