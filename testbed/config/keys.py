"""What a section is, and the type and range of each key that several sections have.

Error messages are derived from these declarations. The docstrings of a section and of its keys are
the manual's reference: after a change, run `python docs/generate.py`. A closing "Default: ..." says
what a key that is left out stands for.
"""

import re
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from sim.impairments import MAX_DECIBELS

MAX_SEED = 2**64 - 1
MAX_CAPTURES = 1_000_000_000
MAX_ANTENNAS = 4096
MAX_COORDINATE_M = 1e8
MAX_FREQUENCY_HZ = 1e14

# These ranges lie far beyond any bench, and only keep the arithmetic finite and the arrays small.
# `plausibility` judges whether a value is likely.
Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Spacing = Annotated[float, Field(gt=0, le=1000)]
WallStd = Annotated[float, Field(ge=1e-4, le=1)]
Speed = Annotated[float, Field(ge=1e-6, le=1e4)]
Angle = Annotated[float, Field(ge=-360, le=360)]
Phase = Annotated[float, Field(ge=-1e9, le=1e9)]
Frequency = Annotated[float, Field(ge=1, le=MAX_FREQUENCY_HZ)]
FilterWidth = Annotated[float, Field(ge=1, le=1e8)]
Delay = Annotated[float, Field(ge=-1, le=1)]
DelaySpread = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
Settle = Annotated[float, Field(ge=0, le=60)]
Decibels = Annotated[float, Field(ge=-MAX_DECIBELS, le=MAX_DECIBELS)]
Loss = Annotated[float, Field(ge=0, le=100)]
Power = Annotated[float, Field(ge=-150, le=60)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Elements = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
Bits = Annotated[int, Field(ge=1, le=16)]
Captures = Annotated[int, Field(ge=1, le=MAX_CAPTURES)]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED)]
BaudRate = Annotated[int, Field(ge=50, le=20_000_000)]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Wavefront = Literal["plane", "spherical"]
Clock = Literal["synchronised", "unknown"]
Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]
Scan = Literal["rows", "columns"]


def names_a_class(name: str) -> bool:
    """Whether a key has the form "module:Class" or "file.py:Class"."""
    return re.fullmatch(r".+:[^\W\d]\w*", name) is not None


def phasors(gains_db: ArrayLike, phases_deg: ArrayLike) -> tuple[complex, ...]:
    """Complex factors from their gains and phases, which broadcast to one axis."""
    magnitudes = 10 ** (np.asarray(gains_db, float) / 20)
    return tuple((magnitudes * np.exp(1j * np.radians(phases_deg))).tolist())


def _without_truth_values(items: Any) -> Any:
    if isinstance(items, list | tuple) and any(isinstance(item, bool) for item in items):
        raise ValueError
    return items


# For a list inside a list: keeps `true` from passing as the number 1.
NoTruthValues = BeforeValidator(_without_truth_values)


def _has_choices(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_has_choices, get_args(annotation)))


class Section(BaseModel):
    """A TOML table: frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        """Take choices in any letter case, and keep `true` from passing as the number 1."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        items = value if isinstance(value, list | tuple) else [value]
        if annotation not in (bool, tuple[Any, ...]) and any(
            isinstance(item, bool) for item in items
        ):
            raise ValueError
        if isinstance(value, str) and _has_choices(annotation):
            return value.strip().lower()
        if isinstance(value, list) and _has_choices(annotation):
            return [item.strip().lower() if isinstance(item, str) else item for item in value]
        return value
