"""What a user says of the files, where they do not say it themselves."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from testbed.config.keys import MAX_SEED
from testbed.errors import InputError
from testbed.text.tables.units import POWER, Unit, unit_named

Notify = Callable[[str], None]

CHOICES = {
    "profile_unit": ("states", "degrees", "radians", "hex", "coefficients"),
    "first_element": ("bottom-left", "bottom-right", "top-left", "top-right"),
    "scan": ("rows", "columns"),
    "power_unit": tuple(unit.name for unit in POWER),
}
_LARGEST = {"seed": MAX_SEED, "start_sample": 2**62}
PROFILE_HINTS = "profiles", "seed", "profile_unit", "first_element", "scan"


@dataclass(frozen=True)
class Hints:
    """The flags of `ristb import`, under the same names; its help describes them."""

    profiles: str | Path | None = None
    profile_unit: str | None = None
    first_element: str | None = None
    scan: str | None = None
    seed: int | None = None
    parameter: Sequence[str] | None = None
    match: str | None = None
    axes: Sequence[str] | None = None
    start_sample: int | None = None
    truth: str | Path | None = None
    power_unit: str | None = None

    def __post_init__(self) -> None:
        for name, largest in _LARGEST.items():
            if not 0 <= (number := getattr(self, name) or 0) <= largest:
                raise InputError(f"{flag(name)} is {number}. Give a number from 0 to {largest}.")
        for name, choices in CHOICES.items():
            if (given := getattr(self, name)) is None:
                continue
            if (word := re.sub("[\u00b5\u03bc]", "u", given.strip().lower())) not in choices:
                raise InputError(f"{flag(name)} is {given!r}. Choose from: {', '.join(choices)}.")
            object.__setattr__(self, name, word)

    @property
    def frame_from_config(self) -> bool:
        return self.profiles == "config" or (self.profiles is None and self.seed is not None)

    @property
    def unit_of_power(self) -> Unit | None:
        return unit_named(self.power_unit or "", POWER)

    def allow(self, kind: str, *names: str) -> None:
        """Refuse the flags that would do nothing for this `kind` of source."""
        for field in fields(self):
            used = field.name in (*PROFILE_HINTS, "truth", *names)
            if not used and getattr(self, field.name) is not None:
                raise InputError(f"{flag(field.name)} does not apply to {kind}. Leave it out.")
        if self.seed is not None and not self.frame_from_config:
            raise InputError("--seed draws the profiles, and --profiles gives them. Give one.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
