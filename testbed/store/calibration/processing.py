"""Whether the analyser processes its data as it did when a calibration was made.

A difference is refused and never corrected for: which of these settings reach the data that we
read, and with which sign, differs between models.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.processing import CORRECTION_LOST, UNKNOWN, UNPROCESSED
from testbed.config.messages import quoted

State = dict[str, str | float]

_TOLERANCE_S = 1e-12  # 0.3 mm of path
_POWER = "port_power_dbm"


def processing_of(instruments: Mapping[str, Any] | None) -> State:
    """What the devices report about it, in any role, less what they do not know."""
    state = {key: _plain(value) for key in UNPROCESSED for value in _reported(instruments, key)}
    return {key: value for key, value in state.items() if value != UNKNOWN}


def changes(then: State, now: State) -> list[str]:
    """A phrase for each setting that both know, and that differs."""
    return [
        f"the analyser's {key} was {quoted(value)} and is now {quoted(now[key])}"
        for key, value in then.items()
        if key in now and not same(value, now[key])
    ]


def in_effect(state: State) -> State:
    """The settings that move or remove paths. Error correction is left out, as the usual state."""
    return {
        key: value
        for key, value in state.items()
        if key in UNPROCESSED and key != "error_correction" and not same(value, UNPROCESSED[key])
    }


def unmatched(state: State, other: State) -> State:
    """Those of `state` of which `other` says nothing."""
    return {key: value for key, value in state.items() if key not in other}


def listed(state: State) -> str:
    return ", ".join(f"{key} = {quoted(value)}" for key, value in state.items())


def cautions(instruments: Mapping[str, Any], remembered: State) -> list[str]:
    """What to say about an open bench, beyond what a calibration has `remembered`."""
    found = [str(reason) for reason in _reported(instruments, CORRECTION_LOST)]
    if active := in_effect(unmatched(processing_of(instruments), remembered)):
        found.append(
            f"The analyser applies {listed(active)}, which moves or removes paths (0.3 m for each "
            "ns). Switch that off at the instrument, or calibrate with it on."
        )
    if UNKNOWN in _reported(instruments, _POWER):
        found.append(
            "The analyser does not report its ports' power offsets or its other channels. Check at "
            "the instrument that they keep within bench.max_power_dbm."
        )
    return found


def completed(before: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
    """A recording's instruments, where an older one lacks settings that are read today.

    It is taken to have had today's, except for those `in_effect`, which remain a difference.
    """
    assumed = {*UNPROCESSED, _POWER} - in_effect(processing_of(now)).keys()
    return {
        role: {key: value for key, value in now.get(role, {}).items() if key in assumed} | {**each}
        for role, each in before.items()
        if isinstance(each, Mapping)
    }


def _reported(instruments: Mapping[str, Any] | None, key: str) -> list[Any]:
    devices = (instruments or {}).values()
    return [each[key] for each in devices if isinstance(each, Mapping) and key in each]


def _plain(value: object) -> str | float:
    """A user's own driver may report anything."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else UNKNOWN
    return str(value)


def same(old: Any, new: Any, tolerance: float = _TOLERANCE_S) -> bool:
    """Of words in any letter case, or of numbers or vectors."""
    if isinstance(old, str) or isinstance(new, str):
        return str(old).strip().lower() == str(new).strip().lower()
    return bool(np.allclose(old, new, rtol=0, atol=tolerance))
