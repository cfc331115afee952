"""The exchange format's slot_times_s and sweep_s: their shapes, their order and their unit."""

import math
from collections.abc import Mapping

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.arrays import Array, Held, check_size, check_type
from testbed.formats.axes import Lengths, Order, arrange
from testbed.formats.hints import Notify

# From one slot to the next. No OFDM symbol is shorter than the first, and no sweep takes an hour.
# Only a slow analyser needs the second, at which milliseconds are the likelier cause.
_SHORTEST_STEP_S, _SLOW_STEP_S, _LONGEST_STEP_S = 1e-6, 1.0, 3600.0
# A sweep that fills its slot may seem this much longer than it, if the times are rounded.
_SWEEP_MARGIN = 1.5


def checked_times(
    arrays: Mapping[str, Array],
    measured: tuple[int, ...],
    stated: Mapping[str, Order],
    origin: str,
    notify: Notify,
) -> dict[str, Array]:
    """slot_times_s (captures, slots) and sweep_s (captures,), for data of the shape `measured`.

    A capture without times has a row of NaN.
    """
    for name, array in arrays.items():
        check_type(name, array.dtype, origin)
        check_size(name, array.shape, origin)
    if "slot_times_s" not in arrays:
        if arrays:
            notify(f"{origin}: sweep_s has no effect without slot_times_s, and is left out.")
        return {}
    (captures, slots), array = measured[:2], arrays["slot_times_s"]
    if math.prod(array.shape) == slots == max(array.shape, default=1):
        times_s = array.whole().reshape(1, slots)
    elif sorted(array.shape) == sorted((captures, slots)):
        lengths: Lengths = {"captures": captures, "slots": slots}
        (array,) = arrange({"slot_times_s": array}, lengths, stated, origin, notify).values()
        times_s = array.whole()
    else:
        raise InputError(
            f"{origin}: slot_times_s has the shape {array.shape}, but must be (captures, slots), "
            f"here {(captures, slots)}, or ({slots},) if all captures are timed alike."
        )
    times_s = times_s.astype(float)
    step_s = _usual_step_s(times_s, origin, notify)
    sweeps_s = arrays["sweep_s"].whole().astype(float).ravel() if "sweep_s" in arrays else [0.0]
    if len(sweeps_s) not in (1, captures):
        raise InputError(
            f"{origin}: sweep_s has {len(sweeps_s):,} values. Give one, or one for each of the "
            f"{captures:,} captures."
        )
    for sweep_s in np.min(sweeps_s), np.max(sweeps_s):
        if not 0 <= sweep_s < _SWEEP_MARGIN * step_s:
            raise InputError(
                f"{origin}: sweep_s is {sweep_s:g}, and the slots are {step_s:.3g} s apart. Give "
                "the seconds from a slot's first subcarrier to its last, or save it as sweep_ms."
            )
    return {
        "slot_times_s": Held(np.broadcast_to(times_s, (captures, slots))),
        "sweep_s": Held(np.broadcast_to(sweeps_s, captures)),
    }


def _usual_step_s(times_s: Real, origin: str, notify: Notify) -> float:
    """From slot to slot, in times (captures, slots) that are sound; infinite without a step."""
    is_timed = np.asarray(~np.isnan(times_s).all(axis=1))
    with np.errstate(all="ignore"):
        steps_s = np.diff(times_s, axis=1, prepend=times_s[:, :1])
    for faults, what, remedy in (
        (~np.isfinite(times_s), "is NaN or infinite", "Give each slot a time, or none of them"),
        (steps_s < 0, "runs backwards", "Save the slots in the order in which they were measured"),
    ):
        for capture, slot in np.argwhere(faults & is_timed[:, None])[:1]:
            where = f"capture {capture}, " * (len(times_s) > 1) + f"slot {slot}"
            raise InputError(f"{origin}: slot_times_s {what} at {where}. {remedy}.")
    if not is_timed.all():
        which = f" in {(~is_timed).sum():,} captures" * (len(times_s) > 1)
        notify(f"{origin}: slot_times_s is all NaN{which}. The MS is taken to stand still there.")
    if not is_timed.any() or times_s.shape[1] == 1:
        return math.inf
    steps_s = steps_s[is_timed, 1:]
    # Uneven steps are normal, but a clock that stands still for most of them is too coarse.
    if not np.median(steps_s):
        raise InputError(
            f"{origin}: slot_times_s gives most slots the same time as the one before. Save it "
            "from a finer clock, in double precision, or leave it out."
        )
    step_s = float(np.median(steps_s.mean(axis=1)))
    apart = f"{origin}: by slot_times_s, the slots are {step_s:.3g} s apart"
    remedy = "name the unit, as in slot_times_ms, slot_times_us or slot_times_ns"
    if not _SHORTEST_STEP_S <= step_s <= _LONGEST_STEP_S:
        raise InputError(f"{apart}, as on no bench. Give seconds, or {remedy}.")
    if step_s >= _SLOW_STEP_S:
        notify(f"{apart}. If these are not seconds, {remedy}.")
    return step_s
