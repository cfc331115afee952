"""A fix's status, which follows from its doubts and from what it holds."""

import cmath
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from estimator.fix import Doubt, Fix, Status
from estimator.quality.codes import Code

# What arithmetic raises on values that no model foresaw. `LinAlgError` is a `ValueError`, and a
# search that meets NaN ends in an index out of range.
NUMERICAL_ERRORS = ArithmeticError, ValueError, IndexError


def status_of(has_position: bool, has_direction: bool, doubts: Sequence[Doubt]) -> Status:
    """`has_direction` counts only for a method whose result may be a direction alone."""
    if has_position:
        return "suspect" if doubts else "ok"
    return "direction" if has_direction else "no_fix"


def doubted(fix: Fix, doubts: Sequence[Doubt]) -> Fix:
    """`fix` with these `doubts` before its own, and with the status that follows."""
    if not doubts:
        return fix
    return replace(
        fix,
        status=status_of(fix.position_m is not None, fix.status == "direction", doubts),
        doubts=(*doubts, *fix.doubts),
        warnings=(*(each.message for each in doubts), *fix.warnings),
    )


def no_fix(reason: Doubt, elapsed_ms: float = 0.0) -> Fix:
    """A result that holds nothing but its `reason`."""
    return doubted(Fix("no_fix", elapsed_ms=elapsed_ms), [reason])


def guarded(estimate: Callable[[], Fix]) -> Fix:
    """The fix that `estimate` gives, or "no_fix" if its arithmetic fails. NumPy warns of nothing:
    an overflow in a trial that is then dropped does no harm, and any other shows in the fix."""
    started_s = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            fix = estimate()
        if _is_finite(fix):
            return fix
        failure = "a result is not finite"
    except NUMERICAL_ERRORS as error:
        failure = str(error).rstrip(".") or type(error).__name__
    message = (
        f"The fit broke down on this capture ({failure}), which is far from what the model "
        "expects. Check that nothing moved during it, and that the config and the calibration "
        "describe this bench."
    )
    return no_fix(Code.NUMERICAL_FAILURE.doubt(message), 1e3 * (time.perf_counter() - started_s))


def _is_finite(fix: Fix) -> bool:
    rows = [
        (fix.clock_offset_s, fix.noise_power, fix.snr_db),
        *(fix.position_m, fix.rival_position_m, fix.direction_deg, fix.direction_std_deg),
        *(fix.position_covariance_m2 or ()),
        *fix.orientations_deg,
        *fix.orientation_std_deg,
        *fix.scatterers_m,
        *chain(*fix.scatterer_covariances_m2),
        *[(path.delay_s, path.aod_rad, path.azimuth_rad, path.gain) for path in fix.paths],
        *[vars(path.std).values() for path in fix.paths if path.std],
    ]
    return all(map(cmath.isfinite, filter(None, chain(*filter(None, rows)))))
