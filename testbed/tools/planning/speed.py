"""The highest speed of the MS that a bench can follow, and what limits it."""

from typing import Literal, NamedTuple

from estimator import Frame
from estimator.model.changing import LEAST_CHANGING_SLOTS, MOST_CHANGING_SLOTS, searched_speed_m_s
from estimator.model.motion import FASTEST_M_S, SPEED_MARGIN
from estimator.model.signal import SignalModel
from testbed.config import Config
from testbed.results.quantities import rounded

Limit = Literal["search", "aliasing", "background", "slots", "method", "slot_time"]


class HighestSpeed(NamedTuple):
    """`speed_m_s` is 0 where the MS must stand, and None where the slots' time is unknown."""

    speed_m_s: float | None
    limit: Limit
    reason: str

    def __str__(self) -> str:
        speed = "unknown" if self.speed_m_s is None else rounded(self.speed_m_s, " m/s")
        return f"{speed}. {self.reason}"


def configured_slot_s(config: Config) -> float | None:
    return config.twin.slot_s if config.twin else None


def highest_speed(config: Config, frame: Frame, slot_s: float | None) -> HighestSpeed:
    """For slots that are `slot_s` apart in the mean, settling included."""
    if config.measures_power or config.estimator.method == "paper":
        who = "Power alone" if config.measures_power else "The paper's method"
        return HighestSpeed(0.0, "method", f"{who} takes the MS as still during a capture.")
    if not slot_s:
        reason = "Set twin.slot_s, or let `ristb doctor` time the real bench."
        return HighestSpeed(None, "slot_time", reason)
    model = SignalModel(config.layout(frame.frequencies_hz), frame, config.options())
    if model.setting.slots < LEAST_CHANGING_SLOTS or frame.slots > MOST_CHANGING_SLOTS:
        least = LEAST_CHANGING_SLOTS + frame.slots - model.setting.slots
        reason = (
            f"Following an MS takes {least} to {MOST_CHANGING_SLOTS:,} slots, and this frame has "
            f"{frame.slots:,}."
        )
        return HighestSpeed(0.0, "slots", reason)
    searched_m_s, apart = searched_speed_m_s(model, slot_s), f"{1e3 * slot_s:.3g} ms apart"
    if searched_m_s >= SPEED_MARGIN * FASTEST_M_S:
        reason = f"The search ends at a walking pace; slots {apart} would allow more."
        return HighestSpeed(FASTEST_M_S, "search", reason)
    speed_m_s = searched_m_s / SPEED_MARGIN
    if (background := model.setting.background) is None:
        reason = f"Beyond that, Doppler shifts alias between slots {apart}. Shorten the slots."
        return HighestSpeed(speed_m_s, "aliasing", reason)
    fewer = " or fewer MS antennas" * (background.shape[1] > 1)
    reason = (
        f"Beyond that, what bypasses the surface takes up too many of {frame.slots} slots {apart}. "
        f"Shorten the slots, or use more of them{fewer}."
    )
    return HighestSpeed(speed_m_s, "background", reason)
