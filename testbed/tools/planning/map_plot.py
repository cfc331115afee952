"""The PEB map as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullFormatter

from estimator.geometry import Real
from testbed.config import Config
from testbed.show.plots.style import RED, figure_of, log_ticks
from testbed.tools.planning.blockage import USEFUL_M, BlockedMap
from testbed.tools.planning.coverage import Extent, Floor
from testbed.tools.planning.tables import Map

_NO_BOUND, _LOST = "0.85", "#F4B6A0"
# A few cells beside the surface's plane have huge bounds, and would use up the colours.
_TOP_PERCENTILE = 97


def _length(metres: float, _: object = None) -> str:
    scale, unit = (1, "m") if metres >= 1 else (1e2, "cm") if metres >= 0.01 else (1e3, "mm")
    return f"{metres * scale:.3g} {unit}"


def draw(config: Config, values: Map, extent_m: Extent | None) -> Figure:
    """`extent_m` frames traced places. A floor has its own."""
    if values.floor is None:
        return _draw_places(config, values.places_m, values.peb_m, extent_m)
    return _draw_floor(config, values.floor, values.peb_m, values.blocked)


def _draw_floor(config: Config, floor: Floor, peb_m: Real, blocked: BlockedMap | None) -> Figure:
    """The floor from above, with the bench on it; and below that, with the direct path blocked."""
    figure, (axes, *below) = _plan(floor.extent_m, 1 if blocked is None else 2)
    _draw_cells(axes, floor, peb_m)
    _add_bench(config, axes, floor.extent_m)
    axes.set_title(_title(f"at z = {floor.height_m:g} m", peb_m))
    gaps = [Patch(color=_NO_BOUND, label="no bound")] if np.isnan(peb_m).any() else []
    if blocked is not None:
        _draw_blocked(below[0], floor, blocked)
        _add_bench(config, below[0], floor.extent_m)
        gaps.append(Patch(color=_LOST, label=f"no sure fix within {_length(USEFUL_M)}"))
    _add_legend(axes, gaps)
    return figure


def _draw_blocked(axes: Axes, floor: Floor, blocked: BlockedMap) -> None:
    floor_cells = np.where(blocked.is_floor, 1.0, np.nan)
    axes.imshow(floor_cells, ListedColormap([_LOST]), origin="lower", extent=floor.extent_m)
    axes.set_facecolor(_NO_BOUND)
    outcome = f"a fix on {blocked.share or 0:.0%} of the floor"
    if blocked.share:
        _draw_cells(axes, floor, blocked.peb_m)
        outcome += f"; median {_length(float(np.nanmedian(blocked.peb_m)))}"
    axes.set_title(f"Behind a pillar, from reflections on {blocked.material}:\n{outcome}")


def _draw_cells(axes: Axes, floor: Floor, peb_m: Real) -> None:
    axes.set_facecolor(_NO_BOUND)
    image = axes.imshow(peb_m, "viridis_r", _scale(peb_m), origin="lower", extent=floor.extent_m)
    bar, levels = _colour_bar(figure_of(axes), image)
    if levels := [level for level in levels if level < np.nanmax(peb_m)]:
        lines = axes.contour(*floor.centres_m(), peb_m, levels, colors="white", linewidths=0.7)
        bar.add_lines(lines)


def _draw_places(config: Config, places_m: Real, peb_m: Real, extent_m: Extent | None) -> Figure:
    """Traced places (n, 3) from above, each in the colour of its bound."""
    if extent_m is None:
        points_m = np.array([*places_m, config.bs.centre_m, config.ris.position_m])[:, :2]
        margin_m = max(0.08 * np.ptp(points_m, axis=0).max(), 0.1)
        (west, south), (east, north) = points_m.min(0) - margin_m, points_m.max(0) + margin_m
        extent_m = west, east, south, north
    figure, (axes,) = _plan(extent_m)
    axes.set_aspect("equal")
    # Dots shrink as they get many, so that a grid of them does not overlap.
    size, has_bound = float(np.clip(30_000 / len(places_m), 4, 130)), ~np.isnan(peb_m)
    x, y, _ = places_m[has_bound].T
    dots = axes.scatter(x, y, size, peb_m[has_bound], cmap="viridis_r", norm=_scale(peb_m))
    _colour_bar(figure, dots)
    if not has_bound.all():
        x, y, _ = places_m[~has_bound].T
        axes.scatter(x, y, size / 2, "0.4", marker="x", label="blocked, or no bound")
    _add_bench(config, axes, extent_m)
    axes.set_title(_title(f"at {len(places_m):,} traced places", peb_m))
    _add_legend(axes, [])
    return figure


def _plan(extent_m: Extent, panels: int = 1) -> tuple[Figure, list[Axes]]:
    west, east, south, north = extent_m
    shape = np.clip((north - south) / (east - west), 0.3, 1.3)
    figure = Figure((7.5, 0.4 + panels * (1 + 5.6 * shape)), layout="compressed")
    return figure, list(figure.subplots(panels, squeeze=False)[:, 0])


def _scale(peb_m: Real) -> LogNorm:
    low = float(np.nanmin(peb_m))
    return LogNorm(low, max(float(np.nanpercentile(peb_m, _TOP_PERCENTILE)), 3 * low))


def _colour_bar(figure: Figure, coloured: ScalarMappable) -> tuple[Colorbar, list[float]]:
    low, high = coloured.get_clim()
    levels = [level for level in log_ticks(low, high).tick_values(low, high) if low < level < high]
    bar = figure.colorbar(coloured, extend="max", ticks=levels, format=FuncFormatter(_length))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return bar, levels


def _add_bench(config: Config, axes: Axes, extent_m: Extent) -> None:
    west, east, south, north = extent_m
    assert config.twin
    ris = config.layout().ris
    # On a traced place, the MS's marker would hide that place's colour.
    has_place = config.twin.traced is None
    for label, marker, colour, places_m in (
        ("RIS", "s", RED, [ris.position_m]),
        ("BS", "^", "white", [config.bs.centre_m]),
        ("MS in the config", "o", "white", [config.twin.position_m] if has_place else []),
        ("scatterer", "X", "white", [each.position_m for each in config.twin.scatterers]),
    ):
        if places_m:
            x, y, _ = zip(*places_m, strict=True)
            axes.scatter(x, y, 70, colour, marker=marker, edgecolors="black", label=label, zorder=4)
    reach_m = 0.07 * max(east - west, north - south)
    tip = ris.position_m[0] + reach_m * ris.normal[0], ris.position_m[1] + reach_m * ris.normal[1]
    axes.annotate("", tip, ris.position_m[:2], arrowprops={"arrowstyle": "->", "color": "black"})
    axes.set(xlim=(west, east), ylim=(south, north), xlabel="x (m)", ylabel="y (m)")


def _title(where: str, peb_m: Real) -> str:
    return f"Position error bound {where}; median {_length(float(np.nanmedian(peb_m)))}"


def _add_legend(axes: Axes, gaps: list[Patch]) -> None:
    handles, _ = axes.get_legend_handles_labels()
    axes.figure.legend(handles=handles + gaps, loc="outside lower center", ncols=5, frameon=False)
