"""Cramer-Rao bounds as plain lines, and a map's as columns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from estimator import Bounds
from estimator.crb.power import PowerBounds
from estimator.geometry import Real
from testbed.results.paths import path_name
from testbed.results.quantities import PATH_COLUMNS, fixed, length, pace, path_values, rounded
from testbed.results.result import degrees
from testbed.show.console.lines import wrapped
from testbed.tools.planning.blockage import USEFUL_M, BlockedMap
from testbed.tools.planning.coverage import Floor
from testbed.tools.planning.speed import HighestSpeed
from testbed.tools.planning.wavefront import PlaneWaveCost


@dataclass(frozen=True, eq=False)
class Map:
    """The bounds (...) at `places_m` (..., 3), the cells of a `floor` or traced places."""

    places_m: Real
    peb_m: Real
    floor: Floor | None = None
    blocked: BlockedMap | None = None

    def columns(self) -> dict[str, list[float | None]]:
        """An item for each place; None where there is no bound."""
        blocked_m = self.blocked.peb_m if self.blocked else np.full_like(self.peb_m, np.nan)
        names = "x_m", "y_m", "z_m", "peb_m", "blocked_peb_m"
        arrays = *self.places_m.reshape(-1, 3).T, self.peb_m, blocked_m
        return {
            name: [each if math.isfinite(each) else None for each in values.ravel().tolist()]
            for name, values in zip(names, arrays, strict=True)
        }

    def to_dict(self) -> dict[str, object]:
        return {**self.columns(), "blocked_share": self.blocked.share if self.blocked else None}


def bounds_lines(bounds: Bounds, cost: PlaneWaveCost, highest: HighestSpeed) -> list[str]:
    """The least RMSE of any unbiased estimator, for the pose and for each path's parameters."""
    lines = [
        f"Position error bound (PEB)      {length(bounds.peb_m)}",
        f"Orientation error bound (OEB)   {rounded(degrees(bounds.oeb_rad), ' deg')}",
        f"Scatterer PEB                   {length(bounds.scatterer_peb_m)}",
        *[f"Velocity error bound            {pace(bounds.veb_m_s)}"] * bool(bounds.veb_m_s),
        "",
        _row("path", "", [*PATH_COLUMNS, "gain"]),
    ]
    for i, path in enumerate(bounds.paths):
        values = [fixed(value, 3) for value in path_values(path)]
        stds = [rounded(std) for std in path_values(path.std)]
        gain = None if path.gain is None else abs(path.gain)
        gain_std = None
        if path.std and path.std.gain_real is not None and path.std.gain_imag is not None:
            gain_std = abs(complex(path.std.gain_real, path.std.gain_imag))
        lines.append(_row(path_name(i, len(bounds.paths)), "true", [*values, rounded(gain)]))
        lines.append(_row("", "bound", [*stds, rounded(gain_std)]))
    wavefront = f"Wavefront: {cost.message.rstrip('.')}. {cost.advice or ''}"
    for note in (wavefront, f"Highest speed: {highest}", *bounds.notes):
        lines += ["", *wrapped(note)]
    return lines


def blocked_lines(blocked: BlockedMap) -> list[str]:
    """How much of a map keeps its fix with the direct path blocked."""
    if blocked.share is None:
        return ["", "No cell of the map is within room.corners_m."]
    text = (
        f"Behind a pillar, reflections on {blocked.material} give a fix within {length(USEFUL_M)} "
        f"on {blocked.share:.0%} of the floor"
    )
    if blocked.share:
        median = length(float(np.nanmedian(blocked.peb_m)))
        text += f", with a median standard deviation of {median}"
    return ["", *wrapped(f"{text}.")]


def power_bounds_lines(bounds: PowerBounds) -> list[str]:
    """The same from power alone."""
    azimuth, elevation = (rounded(each, " deg") for each in bounds.direction_std_deg)
    return [
        f"Azimuth error bound             {azimuth}",
        f"Elevation error bound           {elevation}",
        f"Position error bound (PEB)      {length(bounds.peb_m)}",
        "",
        *wrapped(
            "From power alone, with the gain and the background unknown, and within the right "
            "lobe. Only the wave's curvature or ms.height_m gives a distance, and a fix has a "
            "position only where that would hold on a real surface."
        ),
    ]


def _row(name: str, kind: str, cells: Iterable[str]) -> str:
    widths = 11, 16, 16, 14, 10
    return f"{name:<7}{kind:<5}" + "".join(map(str.rjust, cells, widths))
