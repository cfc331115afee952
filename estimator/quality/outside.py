"""Doubts that come from outside the estimator: the bench, the tracker, and a user's own class."""

from collections.abc import Iterable
from dataclasses import replace

from estimator.fix import Doubt, Fix
from estimator.quality.codes import Code
from estimator.quality.status import status_of

# A bench's flags are named as these codes are.
_FLAGS = {
    Code.CLIPPED: "The receiver clipped during this capture; lower the power or its gain.",
    Code.RECONNECTED: "The bench was reconnected during this capture; its phase may have jumped.",
    Code.RADIO_RESTARTED: "The radio restarted, which turns its channels' phases; calibrate again.",
    Code.LARGE_OFFSET: "The frequency offset puts a subcarrier near DC; lock or retune the radios.",
    Code.WEAK_REFERENCE: "The radio's reference channel was weak; check its cable and its gain.",
}
NLOS = Code.NLOS.doubt(
    "The direct path seems blocked: this path comes from a known scatterer, not from the MS. "
    "Clear the line of sight, or give the walls as [room]."
)
NO_OWN_POSITION = Code.OWN_ESTIMATOR.doubt("The estimator gave no position.")


def flag_doubts(flags: Iterable[str]) -> list[Doubt]:
    """One for each of a capture's `flags`."""
    return [
        Code(flag).doubt(_FLAGS[Code(flag)])
        if flag in _FLAGS
        else Code.FLAGGED.doubt(f"The bench flagged this capture as {flag!r}.")
        for flag in flags
    ]


def refusal(error: Exception, is_own: bool) -> Doubt:
    """Why an estimator, ours or the user's own, refused a capture."""
    reason = f"{str(error).rstrip('.')}."
    if is_own:
        return Code.OWN_ESTIMATOR.doubt(reason)
    return Code.UNUSABLE_CAPTURE.doubt(f"This capture cannot be used: {reason}")


def coded(fix: Fix) -> Fix:
    """A user's `fix`, with a status, doubts and warnings that agree as ours do."""
    doubts = fix.doubts
    if not doubts and fix.status in ("suspect", "no_fix"):
        reason = " ".join(fix.warnings) or f"The estimator called this fix {fix.status!r}."
        return replace(fix, doubts=(Code.OWN_ESTIMATOR.doubt(reason),))
    unsaid = (each.message for each in doubts if each.message not in fix.warnings)
    status = status_of(fix.position_m is not None, fix.status == "direction", doubts)
    return replace(fix, status=status, warnings=(*unsaid, *fix.warnings))
