"""A config's real drivers, connected to emulators on loopback with the twin behind them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drivers import Bench, BenchInfo, Slot, Snapshot, Truth
from drivers.bench import Complex, Real
from sim.emulators.rig import Emulator, Rig


@dataclass(frozen=True)
class Wired:
    """A running emulator, and the keys that its section needs in order to reach it."""

    emulator: Emulator
    keys: Mapping[str, Any]


class WiredBench:
    """The drivers' bench, which cues the rig before each slot and knows the twin's truth.

    Attributes:
        emulators: by config section, for injecting faults.
    """

    def __init__(self, bench: Bench, rig: Rig, emulators: Mapping[str, Emulator]) -> None:
        self.rig, self.emulators = rig, emulators
        self._bench = bench
        self._frequencies_hz: Real | None = None

    def open(self) -> BenchInfo:
        info = self._bench.open()
        self._frequencies_hz = info.frequencies_hz
        twin = {"twin": {"identity": "ristb twin, behind emulated instruments"}}
        return BenchInfo(info.frequencies_hz, {**info.instruments, **twin})

    def set_profile(self, profile: Complex) -> Complex:
        return self._bench.set_profile(profile)

    def measure(self, slot: Slot) -> Snapshot:
        self.rig.cue = slot.capture, slot.index
        return self._bench.measure(slot)

    def close(self) -> None:
        self._bench.close()

    def truth(self, capture: int) -> Truth | None:
        if self._frequencies_hz is None:
            return None
        return self.rig.twin(self._frequencies_hz).truth(capture)
