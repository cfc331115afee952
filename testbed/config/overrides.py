"""Changing a config's keys from the command line.

`--set section.key=value` changes one key, and may be repeated. The value is TOML; a bare word is a
string. A number in the key picks an item of a list, counting from 0.

    ristb run --set twin.snr_db=16 --set ms.rotation=1d
    ristb run --set 'twin.position_m=[10, 20, 1.5]' --set twin.scatterers.0.cross_section_m2=10
    ristb run --set 'twin.scatterers=[]' --set estimator.scatterers=0

Setting `twin.snr_db` removes `twin.transmit_power_dbm`, and the reverse.
"""

import tomllib
from typing import Any

from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.text.typed import decimal_list, one_number, readings

# The keys that may name a file. Beside each, KEY_sha256 holds a digest of what was read.
FILE_KEYS = "frame.profiles", "twin.traced"
# A config holds one key of each pair, so setting one takes the other out.
_EXCLUDES = {"twin.snr_db": "transmit_power_dbm", "twin.transmit_power_dbm": "snr_db"}


def parse_override(text: str) -> tuple[list[str], Any]:
    """The steps of the dotted key, and the value: TOML if it is, and otherwise a string."""
    key, equals, value = text.partition("=")
    steps = [step.strip().lower() for step in key.split(".")]
    if not equals or not all(steps) or not value.strip():
        raise InputError(
            f"--set {quoted(text)} must have the form section.key=value, as in twin.snr_db=10"
        )
    return steps, _with_decimal_commas(steps, parse_value(value), value)


def _with_decimal_commas(steps: list[str], parsed: Any, text: str) -> Any:
    """The number or numbers that `text` spells in just one way, where TOML makes none of it."""
    if "options" in steps:  # a driver's own keys may want the text
        return parsed
    if steps[-1] == "position_m" and not (isinstance(parsed, list) and len(parsed) == 3):
        return [*found[0]] if len(found := readings(text, [3])) == 1 else parsed
    if parsed != text.strip() or "," not in text:
        return parsed
    if parsed.startswith("[") and (values := decimal_list(text)):
        return values
    return parsed if (value := one_number(text)) is None else value


def parse_value(text: str) -> Any:
    """The TOML value that `text` spells, or else `text` itself."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        parsed = {}
    return parsed["value"] if len(parsed) == 1 else text.strip()


def set_key(data: dict[str, Any], steps: list[str], value: Any) -> None:
    """Set a dotted key in place, making sections as needed. A number picks a list's item."""
    holder: Any = data
    for depth, step in enumerate(steps):
        failure = f"cannot set {quoted('.'.join(steps))}: {quoted('.'.join(steps[:depth]))}"
        key: str | int = step
        if isinstance(holder, list):
            if step not in map(str, range(len(holder))):
                raise InputError(
                    f"{failure} is a list of {len(holder)}; "
                    "pick an item by its number from 0, or set the whole list"
                )
            key = int(step)
        elif not isinstance(holder, dict):
            raise InputError(f"{failure} is a value, not a section; set it as a whole")
        if depth == len(steps) - 1:
            holder[key] = value
        else:
            holder = holder.setdefault(key, {}) if isinstance(holder, dict) else holder[int(key)]
    if (excluded := _EXCLUDES.get(".".join(steps))) is not None:
        holder.pop(excluded, None)


def keys_set_by(steps: list[str], value: Any) -> list[str]:
    """The dotted key, or those in a whole section that it sets."""
    if len(steps) == 1 and isinstance(value, dict) and value:
        return [f"{steps[0]}.{key.lower()}" for key in value]
    return [".".join(steps)]


def replaces(key: str, other: str) -> bool:
    """Whether setting the dotted `key` sets or removes `other` too."""
    section = key.rpartition(".")[0]
    return f"{other}.".startswith(f"{key}.") or other == f"{section}.{_EXCLUDES.get(key)}"


def file_keys_set_by(key: str) -> list[str]:
    """Those of `FILE_KEYS` that get a new value when the dotted `key` does."""
    return [each for each in FILE_KEYS if key in (each, each.partition(".")[0])]
