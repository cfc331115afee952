"""From the values of profiles to reflection coefficients, in whatever file they come.

Without a stated unit, the values decide if they allow only one: complex values and +-1 are
coefficients, whole numbers below the number of states are states, and multiples of the phase step,
or values that span nearly a turn, are degrees or radians. A stated unit is refused where the values
contradict it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from sim import exact
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import MAX_CAPTURE_BYTES
from testbed.formats.hints import Hints, Notify
from testbed.formats.schema import PROFILE_UNITS
from testbed.text.tables.columns import column_of
from testbed.text.tables.units import TURN_RAD

_TURN = {"degrees": 360.0, "radians": 2 * np.pi}
_ROUNDING = {"degrees": 0.51, "radians": 0.051}  # of whole degrees, and of one decimal
PASSIVE = 1.5  # a passive element reflects at most 1; this allows for a rough normalisation
_ACTIVE = 20.0  # 26 dB, above what an amplifying element gives
_ASK = "Give --profile-unit states, degrees, radians or coefficients."
# So many values are converted in a moment, after which a closer check names a wrong count.
_FEW_VALUES = 1 << 20

Wanted = tuple[int, str]
"""The most profiles that can be used, and a clause that says why."""


def check_count(count: int, config: Config, origin: str, wanted: Wanted | None = None) -> None:
    """Refuse too many profiles by their count, since each element will take 16 bytes and more."""
    elements = config.ris.rows * config.ris.columns
    limit = MAX_CAPTURE_BYTES // 16 // elements
    most, reason = wanted or (limit, f"a frame of this surface has at most {limit:,}")
    if count > most and count * elements > _FEW_VALUES:
        raise InputError(f"{origin} has {count:,} profiles, but {reason}. Is it the right file?")


def named_unit(key: str) -> str | None:
    """The unit in a heading: states, degrees, radians or dB."""
    return found.name if (found := column_of(key, PROFILE_UNITS)) else None


def stated_unit(named: str | None, hints: Hints, origin: str, notify: Notify) -> str | None:
    """The unit that --profile-unit gives, or else the one `named` in the heading."""
    given = hints.profile_unit
    if named == "dB" and not given:
        raise InputError(f"{origin} is headed dB, so it has no phases. Give phases or states.")
    if named and given and named != given:
        notify(f"{origin} is headed {named}, but is read as {given}, as --profile-unit says.")
    return given or named


def are_coefficients(parts: Iterable[NDArray[Any]], config: Config) -> bool:
    """Whether an array, given in parts, can hold the coefficients that the format asks for."""
    small, levels = True, set()
    for part in parts:
        if part.imag.any() or not np.isfinite(part).all():  # the frame's check names the latter
            return True
        small &= bool((abs(part.real.astype(np.float64)) <= PASSIVE).all())
        levels |= {*np.unique(part.real)[:3].tolist()}
    # A surface that shifts phases has no coefficient of 0.
    return small and not (levels == {0, 1} and config.ris.phase_bits)


def coefficients(
    values: NDArray[Any], unit: str | None, config: Config, origin: str, notify: Notify
) -> Complex:
    """Reflection coefficients from `values` in `unit`, or in the one unit that they can have."""
    if not np.isfinite(values).all():
        raise InputError(f"{origin}: profiles holds NaN or infinity. Give every element a value.")
    if unit in (None, "coefficients") and values.imag.any():
        return values.astype(np.complex128)
    if values.imag.any() or unit == "hex":
        raise InputError(f"{origin} does not hold {unit}. Correct --profile-unit, or leave it out.")
    values, bits = values.real.astype(np.float64), config.ris.phase_bits
    levels, count = np.unique(values), 1 << (bits or 0)
    if not levels.size:
        return values.astype(np.complex128)
    found = f"{origin}: the profiles run from {levels[0]:g} to {levels[-1]:g}"
    if unit is None:
        fitting = _fitting_units(levels, bits) if levels.any() else ["degrees"]
        if len(fitting) != 1:
            raise InputError(
                f"{found}, and ris.phase_bits ({bits or 'left out'}) does not tell their unit. "
                f"{_ASK}"
            )
        unit = fitting[0]
        if unit in _TURN and levels.any() and not (bits and _on_steps(levels, unit, count)):
            notify(f"{found}, and are read as {unit}. --profile-unit states another unit.")
    elif doubt := _contradiction(levels, unit):
        raise InputError(f"{found}, {doubt}. Correct the heading or --profile-unit.")
    if unit == "coefficients":
        return values.astype(np.complex128)
    if unit == "states" and not bits:
        raise InputError(f"{origin} holds states, whose phases are unknown. Set ris.phase_bits.")
    if unit == "states" and (strangers := _no_states(levels, count)).size:
        raise InputError(
            f"{origin} has the state {strangers[0]:g}, but with ris.phase_bits = {bits} they are "
            f"numbered 0 to {count - 1}. Correct the file, the config or --profile-unit."
        )
    turns = values / (count if unit == "states" else _TURN[unit]) % 1
    # In parts, since the exact phasor takes many times its input's memory.
    parts = np.array_split(turns.ravel(), turns.size // 65536 + 1)
    return np.concatenate([exact.phasor(part) for part in parts]).reshape(values.shape)


def doubt_on_gain(profiles: Complex) -> str:
    """A remark on coefficients that are possible, but more likely something else."""
    largest, real = abs(profiles).max(), profiles.real
    if not profiles.imag.any() and (largest > PASSIVE or {*np.unique(real)[:3]} == {0, 1}):
        return (
            f"profiles is real, from {real.min():g} to {real.max():g}. It is read as reflection "
            "coefficients; for states or phases, give --profile-unit."
        )
    if largest > _ACTIVE:
        return f"profiles has a magnitude of {largest:.4g}, where a passive element's is at most 1."
    return ""


def _no_states(levels: Real, count: int) -> Real:
    return levels[(levels % 1 != 0) | (levels < 0) | (levels >= count)]


def _fitting_units(levels: Real, bits: int | None) -> list[str]:
    fitting = ["states"] if bits and not _no_states(levels, 1 << bits).size else []
    for unit in _TURN:
        # Without the config's steps, those of up to three bits are recognised.
        stepped = _on_steps(levels, unit, 1 << (bits or 3))
        if (stepped or _fills_a_turn(levels, unit)) and not _contradiction(levels, unit):
            fitting.append(unit)
    if (abs(levels) == 1).all() and levels[0] < 0:
        fitting.append("coefficients")
    return fitting


def _on_steps(levels: Real, unit: str, count: int) -> bool:
    step = _TURN[unit] / count
    misses = abs(levels - np.round(levels / step) * step)
    return bool((misses <= min(_ROUNDING[unit], step / 20)).all())


def _fills_a_turn(levels: Real, unit: str) -> bool:
    """Whether phases span 0 to 360 degrees, or -180 to 180, to within 3%. Voltages seldom do."""
    low, high = levels[[0, -1]] / _TURN[unit]
    inside = (low >= 0 and high <= 1.001) or max(-low, high) <= 0.501
    return bool(inside and high - low > 0.97)


def _contradiction(levels: Real, unit: str) -> str:
    """Why values cannot be in `unit`, if so."""
    largest = abs(levels).max()
    if unit == "degrees" and 0 < largest < TURN_RAD:
        return "which as degrees would steer nothing: they look like radians or states"
    if unit == "radians" and largest and not (levels % 1).any():
        return "in whole numbers, which look like degrees or states and not like radians"
    if unit == "radians" and (
        _fills_a_turn(levels, "degrees") or (largest > 7 and _on_steps(levels, "degrees", 64))
    ):
        return "which look like degrees and not like radians"
    if unit == "coefficients" and largest > _ACTIVE:
        return "which no reflection coefficient does: they look like phases or states"
    return ""
