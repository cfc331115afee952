"""A capture: a frame's snapshots, with the frame as it was really applied."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator import Frame
from estimator.geometry import Real, Vector, vector


@dataclass(frozen=True, eq=False)
class Capture:
    """One pass through a frame.

    Attributes:
        index: from 0 within a run.
        snapshots: (slots, subcarriers, BS antennas), complex, in any unit. In a capture of power
            alone they are real, and `power_dbm` names them.
        started_s, ended_s: Unix time; None for data measured elsewhere.
        flags: quality flags of its snapshots, sorted; a good capture has none.
        truth: for scoring only. It is never passed to the estimator.
        slot_times_s: (slots,), the middle of each slot's measurement, from any origin; or None.
        sweep_s: from a slot's first subcarrier to its last.
    """

    index: int
    frame: Frame
    snapshots: NDArray[np.complex64] | NDArray[np.complex128] | NDArray[np.float64]
    started_s: float | None = None
    ended_s: float | None = None
    flags: tuple[str, ...] = ()
    truth: Truth | None = None
    slot_times_s: NDArray[np.float64] | None = None
    sweep_s: float = 0.0

    @property
    def middle_s(self) -> float | None:
        """The Unix time that its fix and its truth are for: the mean of the slots' times."""
        if self.started_s is None:
            return None
        middle_s = (self.started_s + (self.started_s if self.ended_s is None else self.ended_s)) / 2
        if (times_s := self.slot_times_s) is not None:
            # Their clock has any origin, and they lie centred between the start and the end.
            middle_s += float((times_s - times_s[0]).mean() - self.duration_s / 2)
        return middle_s

    @property
    def duration_s(self) -> float:
        """From its first slot's time to its last's; 0 without them."""
        return 0.0 if self.slot_times_s is None else float(np.ptp(self.slot_times_s))

    @property
    def is_power(self) -> bool:
        """Whether it holds power alone."""
        return not np.iscomplexobj(self.snapshots)

    @property
    def power_dbm(self) -> NDArray[np.float64] | None:
        """The received power, with NaN for a missing reading; None in a coherent capture."""
        return np.asarray(self.snapshots, np.float64) if self.is_power else None


def mean_velocity_m_s(
    times_s: Real, positions_m: Real, from_s: float, to_s: float
) -> Vector | None:
    """Along positions (samples, 3) at rising times, over what they cover of that span."""
    ends_s = np.clip([from_s, to_s], times_s[0], times_s[-1])
    first_m, last_m = np.transpose([np.interp(ends_s, times_s, each) for each in positions_m.T])
    return vector((last_m - first_m) / np.ptp(ends_s)) if ends_s[1] > ends_s[0] else None
