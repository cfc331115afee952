"""What a fix says of a capture in which the MS or the room changed."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimator.fix import Doubt, Fix
from estimator.geometry import Complex
from estimator.model.changing import LEAST_CHANGING_SLOTS, searched_speed_m_s
from estimator.model.motion import SPEED_MARGIN
from estimator.model.observation import Observation
from estimator.quality.codes import Code
from estimator.quality.status import doubted
from estimator.search.changes import Change, ChangeTest, ChangingSearch
from estimator.solve.chance import RARE_SIGMAS

# Motion that was not followed shows as one of these. They blame the bench, and are then withdrawn.
_SYMPTOMS = {
    *(Code.NO_SIGNAL, Code.MISFIT, Code.WIRING),
    *(Code.UNCALIBRATED_DELAY, Code.INCONSISTENT_GEOMETRY, Code.UNASSOCIATED_PATHS),
}
# A slot counts as shadowed from this loss on, which is well above a receiver's gain noise.
_SHADOW_DB = 1.0


def with_changes(fix: Fix, search: ChangingSearch) -> Fix:
    """`fix` with notes on what `search` has seen."""
    return replace(fix, warnings=(*fix.warnings, *_notes(fix, search)))


def if_not_followed(fix: Fix, observation: Observation, test: ChangeTest, change: Change) -> Fix:
    """`fix` with a doubt if it failed for motion that could not be followed."""
    if (doubt := _not_followed(fix, observation, test, change)) is None:
        return fix
    wrong = [each.message for each in fix.doubts if each.code in _SYMPTOMS]
    kept = tuple(each for each in fix.doubts if each.message not in wrong)
    warnings = tuple(each for each in fix.warnings if each not in wrong)
    return doubted(replace(fix, doubts=kept, warnings=warnings), [doubt])


def _not_followed(
    fix: Fix, observation: Observation, test: ChangeTest, change: Change
) -> Doubt | None:
    timing, fails = observation.timing, any(each.code in _SYMPTOMS for each in fix.doubts)
    is_outrun = fails and test.is_outrun(observation)
    if is_outrun and not test.is_possible:
        return Code.TOO_FAST.doubt(
            f"The channel changed during this capture, and {test.model.frame.slots} slots are too "
            f"few to follow that. Hold the MS still, or use over {LEAST_CHANGING_SLOTS} profiles."
        )
    if timing is None:
        message = (
            "The channel changed during this capture, which has no slot times, so an MS that "
            "moves cannot be followed. Hold it still, or import the capture with slot_times_s."
        )
        return (
            Code.NO_SLOT_TIMES.doubt(message) if is_outrun or (fails and change.is_slow) else None
        )
    if not (is_outrun or fix.velocity_m_s):
        return None
    most_m_s = searched_speed_m_s(test.model, timing.step_s)
    message = (
        f"The MS, or something near it, moved faster than the {most_m_s / SPEED_MARGIN:.2g} m/s "
        f"that can be followed with a slot every {1e3 * timing.step_s:.3g} ms. Move more slowly, "
        "or shorten the slots."
    )
    return Code.TOO_FAST.doubt(message) if is_outrun or _least_speed_m_s(fix) > most_m_s else None


def _least_speed_m_s(fix: Fix) -> float:
    """The speed that the fix's velocity shows beyond chance; 0 or less if it shows none."""
    if fix.velocity_m_s is None or fix.velocity_std_m_s is None:
        return 0.0
    return math.hypot(*fix.velocity_m_s) - RARE_SIGMAS * fix.velocity_std_m_s


def _notes(fix: Fix, search: ChangingSearch) -> Iterator[str]:
    if _least_speed_m_s(fix) > 0:
        return  # the velocity says it
    if search.has_factors:
        yield _on_factors(search.background_gains())
    elif search.lost_slots:
        slots, lost = search.finder.model.frame.slots, search.lost_slots
        yield f"Something moved during the capture; removing it cost {lost} of {slots} slots."


def _on_factors(gains: Complex) -> str:
    """For the background's `gains` (slots,), over its mean."""
    levels_db = 20 * np.log10(abs(gains) / np.median(abs(gains)) + 1e-15)
    if (shadowed := levels_db < -_SHADOW_DB).any():
        seen = f"dropped by up to {-levels_db.min():.0f} dB in {shadowed.sum()} slots"
    else:
        seen = f"varied by {np.angle(gains, deg=True).std():.2g}° and {levels_db.std():.1g} dB RMS"
    return f"What bypasses the surface {seen}, which was allowed for."
