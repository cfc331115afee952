"""What a bench is, and the real ones.

These names are for a driver of your own. `Surface`, `Analyser`, `Generator`, `PowerMeter` and
`Switch` are the Protocols of single devices, `Bench` that of a whole bench, and `KnowsTruth` that
of one that knows where the MS is. A `Positioner` carries the MS through a survey. A failure is a
`BenchError`, or a `LinkError` if it is worth a reconnect.
"""

from drivers.bench import Bench, BenchInfo, KnowsTruth, PowerReading, Slot, Snapshot, Truth
from drivers.devices import Analyser, Generator, Positioner, PowerMeter, Surface, Switch
from drivers.errors import BenchError, LinkError

__all__ = [
    "Analyser",
    "Bench",
    "BenchError",
    "BenchInfo",
    "Generator",
    "KnowsTruth",
    "LinkError",
    "Positioner",
    "PowerMeter",
    "PowerReading",
    "Slot",
    "Snapshot",
    "Surface",
    "Switch",
    "Truth",
]
