"""What a bench is. Hardware and the twin both implement these Protocols."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Vector = tuple[float, float, float]

_EPOCH_S = time.time() - time.perf_counter()


def now_s() -> float:
    """A monotonic clock for slots. It starts at Unix time, so a resumed run's times go on."""
    return _EPOCH_S + time.perf_counter()


@dataclass(frozen=True, eq=False)
class BenchInfo:
    """What a bench reports once it is configured.

    Attributes:
        frequencies_hz: (subcarriers,), the absolute frequencies really in use.
        instruments: by role, each device's identity and its settings as read back.
    """

    frequencies_hz: Real
    instruments: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Slot:
    """One measurement.

    Attributes:
        capture: the capture's number in the run, from 0.
        index: the slot's number in the frame, from 0.
        pilot: (MS antennas,), the complex amplitude that each sends on every subcarrier.
    """

    capture: int
    index: int
    pilot: Complex


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What one slot received.

    Attributes:
        samples: (subcarriers, BS antennas), complex, in any unit that stays the same over a
            capture. A delay tau multiplies them by exp(-j 2 pi f tau).
        flags: empty for a good snapshot. "clipped" says that the receiver was overdriven.
        time_s: the middle of the measurement, from any origin that stays the same over a run.
            Without it, the slot is stamped with the middle of the call to `measure`.
        sweep_s: from the first subcarrier to the last; 0 if all are taken at once.
    """

    samples: Complex
    flags: frozenset[str] = frozenset()
    time_s: float | None = None
    sweep_s: float = 0.0


@dataclass(frozen=True, eq=False)
class PowerReading(Snapshot):
    """What one slot received on a bench that measures power alone.

    Attributes:
        samples: (subcarriers, BS antennas), real, in dBm.
        flags, time_s, sweep_s: as for a `Snapshot`.
    """

    samples: Real  # type: ignore[assignment]


def magnitudes(power_dbm: Real) -> Complex:
    """Samples with these powers in mW, and with phases of 0 that mean nothing."""
    return (10 ** (power_dbm / 20)).astype(np.complex128)


@dataclass(frozen=True)
class Truth:
    """What really was the case during a capture, as far as it is known.

    Attributes:
        position_m: (x, y, z) of the MS array's centre.
        orientation_deg: (alpha, beta).
        scatterers_m: (x, y, z) of each; None where they are unknown, empty where there are none.
        gains: the direct path's, then each scatterer's, between the arrays' centres at the
            carrier, propagation phase included. Only a twin knows them.
        noise_power: per sample, in the samples' unit squared. Only a twin knows it.
        direction_deg: (azimuth, elevation) of the MS from the surface, as in a fix, where its
            distance is unknown and `position_m` is therefore None. The elevation may be None.
        velocity_m_s: of the MS. It and the pose are those at the mean of the slots' times.
    """

    position_m: Vector | None = None
    orientation_deg: tuple[float, float] | None = None
    scatterers_m: tuple[Vector, ...] | None = None
    gains: tuple[complex, ...] | None = None
    noise_power: float | None = None
    direction_deg: tuple[float, float | None] | None = None
    velocity_m_s: Vector | None = None


class Bench(Protocol):
    """A surface, a transmitter and a receiver, driven one slot at a time."""

    def open(self) -> BenchInfo:
        """Connect and configure. After `close` it may be called again, and must report the same.

        Raises:
            LinkError: here and in every method, where reconnecting may help.
            BenchError: for any other failure.
        """

    def set_profile(self, profile: Complex) -> Complex:
        """Set the surface, and wait until it has settled.

        Args:
            profile: (rows, columns), complex reflection coefficients. Row 0 is the bottom one,
                and column 0 is on the left, seen from the front.

        Returns:
            (rows, columns), the coefficients really applied, after any quantisation.
        """

    def measure(self, slot: Slot) -> Snapshot:
        """Send the slot's pilot under the current profile and return what arrived.

        Args:
            slot: its `pilot` (MS antennas,) is what to send.

        Returns:
            Samples (subcarriers, BS antennas) that were all taken after this call began. Where
            `bench.measures` is "power", they are a `PowerReading`.
        """

    def close(self) -> None:
        """Stop transmitting and release every device. It is safe to call in any state."""


@runtime_checkable
class KnowsTruth(Protocol):
    """A bench that can say where the MS was."""

    def truth(self, capture: int) -> Truth | None:
        """The truth during a capture, or None. It scores the fix and never reaches the estimator.

        Args:
            capture: the capture's number in the run, from 0.
        """
