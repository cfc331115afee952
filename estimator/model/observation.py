"""A capture reduced to what can come over the surface."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real
from estimator.model.feed import Feed
from estimator.model.motion import Timing
from estimator.model.setting import NEGLIGIBLE_AMPLITUDE, Setting

# Beams that together hold less of the direct wave's power are not fitted. That widens a standard
# deviation by half this share at most, and in a room such beams hold mostly echoes.
_UNFITTED_POWER_SHARE = 0.01

# Fewer values may be real and of one sign by design, as in a worked example.
_FEWEST_JUDGED = 8
# Of the real part. Single precision leaves 1e-7 of a magnitude that was saved at 180 degrees.
_NO_IMAGINARY_PART = 1e-6


def lacks_phase(snapshots: NDArray[Any]) -> bool:
    """Whether finite `snapshots` are all real and of one sign, as magnitudes and decibels are.

    No receiver with a phase gives that, since noise alone has an imaginary part. Real values of
    both signs pass, as a noiseless model may give them. So does a constant, which has no signal.
    """
    # Nearly every capture is told by its first value, at no cost to a fix.
    if snapshots.size < _FEWEST_JUDGED or not _is_real(snapshots.item(0)):
        return False
    low, high = snapshots.real.min(), snapshots.real.max()
    return bool(low < high and (low >= 0 or high <= 0) and _is_real(snapshots))


def _is_real(values: Any) -> bool:
    return not np.count_nonzero(abs(values.imag) > _NO_IMAGINARY_PART * abs(values.real))


@dataclass(frozen=True, eq=False)
class Observation:
    """A capture without its background and its known delays, scaled to unit energy.

    Attributes:
        samples: (beams times slots, subcarriers), all slots of the strongest beam first.
        amplitude: what the snapshots were divided by.
        off_beam_noise: mean power per sample arriving from other directions than the surface's;
            None where the BS has no antennas to spare for those.
        background: (pilots' rank, subcarriers), what was removed from the strongest beam, on the
            samples' scale; None if nothing was.
        timing: when the samples were taken, if that is known.
    """

    samples: Complex
    amplitude: float
    off_beam_noise: float | None
    background: Complex | None = None
    timing: Timing | None = None

    def with_samples(self, samples: Complex) -> "Observation":
        """With what is left of its `samples`, scaled to unit energy again."""
        scale, off_beam = math.sqrt(energy_of(samples)), self.off_beam_noise
        return Observation(
            samples / scale,
            self.amplitude * scale,
            None if off_beam is None else off_beam / scale**2,
            None if self.background is None else self.background / scale,
            self.timing,
        )

    def turned(self, factors: Complex) -> "Observation":
        """With each subcarrier times its one of `factors`, which have unit modulus."""
        background = None if self.background is None else self.background * factors
        return replace(self, samples=self.samples * factors, background=background)

    def absolute(self, power: float) -> float | None:
        """A `power` per sample in the snapshots' own unit; None if a float cannot hold it."""
        absolute = power * self.amplitude * self.amplitude
        return absolute if math.isfinite(absolute) else None


class Receiver:
    """The BS's antennas, combined into the beams that the surface fills.

    Args:
        feed: gives the beams, and each antenna's delay.

    Attributes:
        all_beams: (antennas, beams), combiners that hold all of the direct wave.
        beams: the first of them, which are worth fitting.
    """

    def __init__(self, setting: Setting, feed: Feed) -> None:
        self._setting = setting
        beams, shares = feed.beams()
        self.all_beams: Complex = beams[:, shares > NEGLIGIBLE_AMPLITUDE**2]
        self.beams: Complex = beams[
            :, : 1 + int((shares.cumsum() < 1 - _UNFITTED_POWER_SHARE).sum())
        ]
        wavenumbers = setting.wavenumbers
        self._advance = np.exp(1j * wavenumbers * setting.layout.feed_m) * setting.phases.conj()
        self._align = (
            np.exp(1j * np.outer(wavenumbers, feed.extra_m)) if feed.extra_m.any() else None
        )

    def by_antenna(self, snapshots: ArrayLike, observation: Observation) -> Complex:
        """`snapshots` as `observe` scales and aligns them, with the antennas left apart.

        Returns (slots, subcarriers in the band, BS antennas).

        Args:
            observation: what `observe` made of the same snapshots.
        """
        received, unit, _, _ = _checked_in_band(self._setting, snapshots)
        factors = self._advance[:, None] * (1.0 if self._align is None else self._align)
        return received * factors * (unit / observation.amplitude)

    def observe(self, snapshots: ArrayLike, timing: Timing | None = None) -> Observation:
        """Check `snapshots` (slots, subcarriers, BS antennas), in any unit, and reduce them.

        This keeps the band, removes the background, combines the antennas into `beams`, and takes
        out the feed's delay and the calibrated one. A path's delay is then its RANGE alone.

        Raises:
            EstimatorError: the shape is wrong, a value is not finite, there is no phase, or no
                signal is left.
        """
        received, unit, energy, background = _checked_in_band(self._setting, snapshots)
        if self._align is not None:
            received = received * self._align
        antennas, count = self.all_beams.shape
        combined = np.dot(received.reshape(-1, antennas), self.all_beams).T
        samples = combined[: self.beams.shape[1]].reshape(-1, len(self._advance))
        in_beam = max(energy_of(samples), 1e-30 * energy)
        off_beam = None
        if antennas > count:
            inside = energy_of(combined) if count > 1 else in_beam
            outside = max(energy - inside, 0.0)
            size = self._setting.slots * len(self._advance) * (antennas - count)
            off_beam = float(outside / in_beam / size)
        factors = self._advance / math.sqrt(in_beam)
        if background is not None:
            aligned = background if self._align is None else background * self._align
            background = aligned @ self.beams[:, 0] * factors
        return Observation(
            samples * factors, unit * math.sqrt(in_beam), off_beam, background, timing
        )


def _checked_in_band(
    setting: Setting, snapshots: ArrayLike
) -> tuple[Complex, float, float, Complex | None]:
    """`snapshots` checked, within the band and without background; their unit; their energy; and
    that background, (rank, subcarriers, BS antennas)."""
    frame, received = setting.frame, np.asarray(snapshots)
    shape = (frame.slots, len(frame.frequencies_hz), setting.layout.bs.antennas)
    if received.shape != shape or received.dtype.kind not in "iufc":
        raise EstimatorError(
            f"snapshots must be numbers of shape (slots, subcarriers, BS antennas) = {shape}, "
            f"not {received.dtype} of shape {received.shape}"
        )
    received, unit = received[:, setting.tones].astype(np.complex128, copy=False), 1.0
    if not 1e-200 < (energy := energy_of(received)) < 1e200:
        if not np.isfinite(received).all():
            raise EstimatorError("the snapshots hold NaN or infinity")
        unit = float(np.abs(received).max())
        if unit < 1e-300:
            raise EstimatorError("the snapshots are all zeros; check that the source is on")
        energy = energy_of(received := received / unit)
    if lacks_phase(received):
        raise EstimatorError(
            "the snapshots are all real and of one sign, so they have no phase. Give received "
            "power as power_dbm: to `ristb import`, or in Python to `PowerEstimator`"
        )
    if setting.calibration.profiles:
        energy = energy_of(received := received * setting.slot_weights[..., None])
    background = None
    if (basis := setting.background) is not None:
        flat = received.reshape(frame.slots, -1)
        static = basis.conj().T @ flat
        background = static.reshape(-1, *received.shape[1:])
        received = (flat - np.dot(basis, static)).reshape(received.shape)
        whole, energy = energy, energy_of(received)
        if energy < 1e-24 * whole:
            raise EstimatorError("nothing in the snapshots changes with the profile")
    return received, unit, energy, background


def powers_of(values: Complex) -> Real:
    """The squared magnitude of each."""
    return (values * values.conj()).real


def energy_of(values: Complex) -> float:
    """The sum of all squared magnitudes."""
    return float(np.vdot(values, values).real)
