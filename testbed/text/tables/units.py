"""Every unit that a user's file may name: in a heading, after a number, or in an array's name.

Spellings are regular expressions over text as `column_key` gives it.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Unit:
    """`per` of it make `times` of its quantity's first unit.

    Either is 1, so that 250 cm is exactly 2.5 m, and 2.4 GHz exactly 2.4e9 Hz.
    """

    name: str
    synonyms: str = ""
    times: float = 1.0
    per: float = 1.0

    @property
    def spelling(self) -> str:
        return f"(?:{self.name}|{self.synonyms})" if self.synonyms else self.name

    def converted(self, values: Any) -> Any:
        return values * self.times / self.per


Quantity = tuple[Unit, ...]
"""The units of one quantity. Values are converted to the first."""

METRE = Unit("m", "met(?:er|re)s?")
DEGREE = Unit("deg", "deg(?:ree)?s?")
RADIAN = Unit("rad", "rad(?:ian)?s?", times=math.degrees(1))
DECIBEL, LINEAR = Unit("db"), Unit("linear", "lin")

LENGTH = (
    METRE,
    Unit("cm", f"centi{METRE.synonyms}", per=100.0),
    Unit("mm", f"milli{METRE.synonyms}", per=1000.0),
    Unit("dm", per=10.0),
    Unit("km", per=1e-3),
    Unit("ft", "feet|foot", per=1 / 0.3048),
    Unit("in", "inch|inches", per=1 / 0.0254),
)
ANGLE = DEGREE, RADIAN
TIME = (
    Unit("s", "secs?|seconds"),
    Unit("ms", "milliseconds", per=1e3),
    Unit("us", "\u03bcs|microseconds", per=1e6),
    Unit("ns", "nanoseconds", per=1e9),
    Unit("ps", per=1e12),
    Unit("min", "minutes", times=60.0),
)
FREQUENCY = tuple(
    Unit(f"{prefix}hz", times=1e3**power) for power, prefix in enumerate(["", *"kmgt"])
)
# A ratio of amplitudes. What a bare number is depends on the table, so its reader converts it.
MAGNITUDE = DECIBEL, LINEAR
# In milliwatts, and converted by `in_dbm`. The gain is unknown anyway, so dB over any reference
# pass as dBm, and "linear" is a power in any unit.
POWER = (
    Unit("dbm"),
    DECIBEL,
    Unit("dbw", times=1e3),
    Unit("w", "watts?", times=1e3),
    Unit("mw", "milliwatts?"),
    Unit("uw", "\u03bcw|microwatts?", per=1e3),
    Unit("nw", per=1e6),
    Unit("pw", per=1e9),
    LINEAR,
)
POWER_CHOICES = "dBm, dB, dBW, W, mW, uW, nW, pW or linear"
ANY_UNIT = *LENGTH, *ANGLE, *TIME, *FREQUENCY, *POWER

# No surface works below this, where half a wavelength is 150 m: a smaller number has another unit.
LOWEST_FREQUENCY_HZ = 1e6
# Angles that all stay below a turn in radians, rounded up, are hardly degrees.
TURN_RAD = 6.3

# Beyond any power that is received, and short of SCPI's 9.91e37 and of -999 for "no reading".
_MOST_DB = 400.0


def spellings(quantity: Quantity) -> str:
    return f"(?:{'|'.join(unit.spelling for unit in quantity)})"


def unit_named(word: str, quantity: Quantity = ANY_UNIT) -> Unit | None:
    return next((unit for unit in quantity if re.fullmatch(unit.spelling, word)), None)


def in_dbm(values: NDArray[Any], unit: Unit) -> NDArray[np.float64]:
    """`values` in a unit of `POWER`, as dBm. NaN stands for a missing reading.

    A linear 0 gives minus infinity. What no instrument can have measured counts as missing.

    Raises:
        ValueError: a linear power is negative.
    """
    levels, offset_db = np.asarray(values, np.float64), round(10 * math.log10(unit.converted(1)))
    if unit.name.startswith("db"):
        impossible = (abs(levels) > _MOST_DB) & (levels != -np.inf)
        return np.where(impossible, np.nan, levels + offset_db)
    if (levels < 0).any():
        raise ValueError(
            f"{levels[levels < 0][0]:g} is negative, which no linear power is. If these are dBm, "
            "give --power-unit dBm."
        )
    with np.errstate(divide="ignore"):
        return np.where(levels > 9e37, np.nan, 10 * np.log10(levels) + offset_db)
