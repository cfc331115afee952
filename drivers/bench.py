"""What a bench is. Hardware and the twin both implement these Protocols."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class BenchInfo:
    """What a bench reports once it is configured.

    Attributes:
        frequencies_hz: (subcarriers,), those really in use.
        instruments: by role, each device's identity and its settings as read back.
    """

    frequencies_hz: Real
    instruments: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Slot:
    """One measurement: slot `index` of capture `capture`, sending `pilot` (MS antennas,)."""

    capture: int
    index: int
    pilot: Complex


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What one slot received: `samples` (subcarriers, BS antennas), and quality `flags`.

    A good snapshot has no flags. "clipped" says that the receiver was overdriven.
    """

    samples: Complex
    flags: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Truth:
    """What really was the case during a capture, as far as it is known.

    Attributes:
        orientation_deg: (alpha, beta).
        scatterers_m: None where they are unknown, and empty where there are none.
        gains: the direct path's, then each scatterer's, between the arrays' centres at the
            carrier, propagation phase included. Only a twin knows them.
        noise_power: per sample. Only a twin knows it.
    """

    position_m: Vector | None = None
    orientation_deg: tuple[float, float] | None = None
    scatterers_m: tuple[Vector, ...] | None = None
    gains: tuple[complex, ...] | None = None
    noise_power: float | None = None


class Bench(Protocol):
    """A surface, a transmitter and a receiver, driven one slot at a time."""

    def open(self) -> BenchInfo:
        """Connect and configure. It may be called again after `close`."""

    def set_profile(self, profile: Complex) -> Complex:
        """Apply reflection coefficients (rows, columns) and return those really applied.

        On return the surface has settled.
        """

    def measure(self, slot: Slot) -> Snapshot:
        """Send the slot's pilot under the current profile and return what arrived."""

    def close(self) -> None:
        """Stop transmitting and release every device. It is safe to call in any state."""


@runtime_checkable
class KnowsTruth(Protocol):
    """A bench that can say where the MS was."""

    def truth(self, capture: int) -> Truth | None:
        """The truth during that capture, or None."""
