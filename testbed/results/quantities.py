"""Numbers as people read them, in ASCII. An unknown value is a dash."""

import math

from estimator import Path
from estimator.fix import Angles, PathStd
from estimator.geometry import Vector
from testbed.results.record import ANGLE_NAMES
from testbed.results.result import degrees

UNKNOWN = "-"
PATH_COLUMNS = ("delay ns", "departure deg", "zenith deg", "azimuth deg")


def rounded(value: float | None, unit: str = "") -> str:
    """Two significant digits, or a whole number where that is longer."""
    if value is None:
        return UNKNOWN
    value = float(f"{value:.2g}") if abs(value) < 10 else value
    if value == 0:
        return f"0{unit}"
    if not 1e-4 <= abs(value) < 1e5:
        return f"{value:.1e}{unit}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(abs(value))))}f}{unit}"


def length(value_m: float | None) -> str:
    """A distance, in the unit that suits its size."""
    if value_m is None or value_m >= 0.995:
        return rounded(value_m, " m")
    return rounded(100 * value_m, " cm") if value_m >= 0.00995 else rounded(1e3 * value_m, " mm")


def angle(value_deg: float | None) -> str:
    return rounded(value_deg, " deg")


def pace(value_m_s: float | None) -> str:
    return UNKNOWN if value_m_s is None else f"{length(value_m_s)}/s"


def ratio(value: float | None, most_decimal: float = 10) -> str:
    """With two decimals, below `most_decimal`."""
    return fixed(value, 2) if (value or 0) < most_decimal else rounded(value)


def speed(velocity_m_s: Vector | None) -> str:
    return UNKNOWN if velocity_m_s is None else f"{fixed(math.hypot(*velocity_m_s), 2)} m/s"


def fixed(value: float | None, decimals: int) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:z.{decimals}f}" if abs(value) < 1e5 else f"{value:.0e}"


def point(position_m: Vector, decimals: int = 3) -> str:
    return ", ".join(fixed(value, decimals) for value in position_m)


def angles(direction_deg: Angles, unit: str) -> str:
    """Those of azimuth and elevation that are known."""
    pairs = zip(ANGLE_NAMES, direction_deg, strict=True)
    return ", ".join(f"{name} {fixed(each, 1)}{unit}" for name, each in pairs if each is not None)


def path_values(values: Path | PathStd | None) -> list[float | None]:
    """A path's parameters, or their standard deviations, in the units of `PATH_COLUMNS`."""
    if values is None:
        return [None] * len(PATH_COLUMNS)
    delay_ns = None if values.delay_s is None else 1e9 * values.delay_s
    return [delay_ns, *map(degrees, (values.aod_rad, values.elevation_rad, values.azimuth_rad))]
