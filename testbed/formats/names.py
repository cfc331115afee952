"""Which of a file's variables are the exchange format's arrays, and in what unit."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from testbed.errors import InputError
from testbed.formats.arrays import (
    AXES,
    GEOMETRY,
    MAY_VARY,
    TIMES,
    TRUTH,
    Array,
    Deferred,
    check_size,
    check_type,
    is_single,
    listed,
    spelt,
)
from testbed.formats.hints import Notify
from testbed.text.tables.units import (
    ANGLE,
    FREQUENCY,
    LENGTH,
    POWER,
    POWER_CHOICES,
    TIME,
    Unit,
    spellings,
    unit_named,
)

# In an export whose profiles are under a `ris.wiring`.
WIRING = "ris_wiring_steps"
_PROFILE_UNITS = {"profilesdeg": "degrees", "profilesrad": "radians"}
_POWER = re.compile(rf"(?:rx|received)?(?:powers?|rssi?)({spellings(POWER)})?")
# Power alone is mostly measured at one frequency, which goes by these names too.
_ONE_FREQUENCY = {word + unit.name: unit for word in ("frequency", "carrier") for unit in FREQUENCY}


def _spellings() -> dict[str, tuple[str, Unit | None]]:
    """By the letters of a variable's name: the array that it is, and its unit if that differs."""
    found: dict[str, tuple[str, Unit | None]] = dict.fromkeys(_PROFILE_UNITS, ("profiles", None))
    for name in AXES:
        *stem, last = name.split("_")
        found["".join(stem) + last] = name, None
        for first, *others in [TIME] if name in TIMES else [FREQUENCY, LENGTH, ANGLE]:
            found |= {"".join(stem) + u.name: (name, u) for u in others if first.name == last}
    return found


_SPELLINGS = _spellings()


def _letters(name: str) -> str:
    return name.rpartition(".")[2].replace("_", "").lower()


def format_name(name: str) -> str | None:
    """The array that a variable is, in any letter case and unit: `frequenciesGHz`, `a.pilots`."""
    if _POWER.fullmatch(_letters(name)):
        return "power_dbm"
    if name.rpartition(".")[2].lower() == "sweeps":  # which has the letters of sweep_s
        return None
    return _SPELLINGS.get(_letters(name), (None,))[0]


def is_known(name: str) -> bool:
    """Whether `known_arrays` may need a variable's values."""
    return bool(format_name(name)) or _letters(name) in _ONE_FREQUENCY or name == WIRING


@dataclass(frozen=True)
class Known:
    """A file's `arrays` under the format's names, and the units that are still to be converted."""

    arrays: dict[str, Array]
    profile_unit: str | None
    power_unit: Unit | None


def known_arrays(
    found: Mapping[str, Array], origin: str, notify: Notify, power_unit: Unit | None = None
) -> Known:
    """Pick a file's arrays by their names. Missing and misspelt ones are refused.

    This decides whether a file holds power alone. `power_unit` is that of --power-unit.
    """
    chosen: dict[str, str] = {}
    for name in AXES:
        if name == "power_dbm" and "snapshots" in chosen:
            continue  # beside snapshots it is the source's power, or follows from them
        given = [name] if name in found else [n for n in found if format_name(n) == name]
        # A struct's unused field has a dot.
        given = [n for n in given if "." not in n and (n == name or not is_setting(name, found[n]))]
        if given:
            chosen[name] = given[0]
        if len(given) > 1:
            raise InputError(f"{origin} has {name} twice, as {listed(given)}. Keep one.")
    is_power = "power_dbm" in chosen
    if is_power and "frequencies_hz" not in chosen:
        singles = (n for n in found if _letters(n) in _ONE_FREQUENCY and "." not in n)
        if single := next(singles, None):
            chosen["frequencies_hz"] = single
    # Only the whole set marks an export. A user who adds one of them may expect it to be used.
    exported = GEOMETRY if all(name in found for name in GEOMETRY) else ()
    others = [name for name in found if name not in (*chosen.values(), *exported, WIRING)]
    # A file is not refused over a name that resembles one which it has no use for.
    unneeded = {"sweep_s", "snapshots" if is_power else "truth_direction_deg"}
    unneeded |= {"power_dbm"} if "snapshots" in chosen else set()
    absent = [name for name in AXES if name not in (*chosen, *unneeded)]
    for other in others:
        for name in absent:
            if _is_misspelt(other, name) and not is_single(found[other]):
                doubt = (
                    f"{origin} has an array {other!r} but none named {name}. Did you mean "
                    f"{name}? Save it under that name, or leave it out."
                )
                if name not in ("slot_times_s", "truth_velocity_m_s"):  # a still MS needs neither
                    raise InputError(doubt)
                notify(doubt)
    optional = *TRUTH, *TIMES, *MAY_VARY, "power_dbm", *["frequencies_hz"] * is_power
    if missing := [name for name in absent if name not in optional]:
        wanted = ", ".join(f"{name} {spelt(AXES[name])}" for name in missing)
        held = listed([*found], 20) or "no arrays"
        other = " Received power alone goes under the name power_dbm." * ("snapshots" in missing)
        raise InputError(f"{origin} lacks {wanted}. It holds: {held}.{other}")
    if others:
        notify(f"{origin}: left out {listed(others)}, which the exchange format does not have.")
    if power_unit and not is_power:
        raise InputError(f"{origin} holds snapshots, so --power-unit does not apply. Leave it out.")
    return Known(
        {name: _scaled(name, own, found[own], origin) for name, own in chosen.items()},
        _PROFILE_UNITS.get(_letters(chosen.get("profiles", ""))),
        _power_unit(chosen["power_dbm"], power_unit, origin) if is_power else None,
    )


def _power_unit(own: str, stated: Unit | None, origin: str) -> Unit:
    named = _POWER.sub(r"\1", _letters(own))
    if not (unit := stated or unit_named(named, POWER)):
        raise InputError(
            f"{origin}: {own} does not name its unit. Save it as power_dbm or power_mw, or give "
            f"--power-unit: {POWER_CHOICES}."
        )
    return unit


def is_setting(name: str, array: Array) -> bool:
    """Whether a variable is no array of the format, but one like `cfg.pilots = 4`."""
    return name not in ("frequencies_hz", "sweep_s") and is_single(array)


def _scaled(name: str, own: str, array: Array, origin: str) -> Array:
    unit = _ONE_FREQUENCY.get(_letters(own)) or _SPELLINGS.get(_letters(own), (name, None))[1]
    if unit is None or unit is FREQUENCY[0]:
        return array
    check_type(name, array.dtype, origin)
    check_size(own, array.shape, origin)
    return Deferred(
        array.shape, np.dtype(float), lambda: unit.converted(array.whole().astype(float))
    )


def _is_misspelt(given: str, name: str) -> bool:
    """Whether each word is the format's but for a slip. `bs_position_m` and `plots` are not."""
    if format_name(given):
        return False
    words = re.findall(
        "[a-z0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", given.split(".")[-1]).lower()
    )
    wanted = name.split("_")
    if len(wanted) == 1:  # one short word is a letter away from many others
        word = "".join(words)
        if name == "pilots":
            one_off = len(word) == len(name) and sum(map(str.__ne__, word, name)) == 1
            return one_off or word == "pilot" or sorted(word) == sorted(name)
        return len(words) == 1 and word[:1] == name[0] and _likeness(word, name) >= 0.85
    if len(words) not in (len(wanted), len(wanted) - 1):  # the unit may be left off
        return False
    return all(_likeness(*pair) >= 0.65 for pair in zip(words, wanted[:-1], strict=False))


def _likeness(one: str, other: str) -> float:
    return difflib.SequenceMatcher(None, one, other).ratio()
