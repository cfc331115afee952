"""The report's plots, for notebooks and scripts.

Each function takes a `source`: one result or any number from `testbed.run` or `testbed.replay`, or
a recording's path, which is estimated again. It draws on `ax`, or else on a figure of its own, and
returns the figure. Pyplot is not used, and Matplotlib's settings are left alone.

Results carry the config and the calibration that they were estimated under, and others give a
notice. So `config` is needed only to ask a plot of errors for its bounds, or for a `Result` that
you made yourself. It is a `Config`, its name or its path, or a recording; `calibration` is as for
`run`. A recording as `source` takes no `config`, and is estimated under `calibration`.

A plot of one capture takes its index as `capture`. By default that is the last with an "ok" fix, or
else the last that found anything.
"""

from io import BytesIO
from typing import Literal, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.errors import InputError
from testbed.show.plots.accuracy import (
    Quantity,
    draw_cdf,
    draw_errors,
    draw_over_azimuth,
    draw_over_captures,
)
from testbed.show.plots.doppler import draw_delay_doppler
from testbed.show.plots.paths import Kind, PathPlots, draw_power
from testbed.show.plots.places import View, draw_scene
from testbed.show.plots.series import ConfigSource, Series, Source, open_one, open_source, pick
from testbed.show.plots.style import figure_of
from testbed.show.plots.surface import draw_beams, draw_gain, draw_phases
from testbed.store.calibration.selection import Choice

__all__ = [
    "beams",
    "delay_doppler",
    "direction_error",
    "errors",
    "gain",
    "power_fit",
    "profiles",
    "scene",
    "spectrum",
]

_NEEDS_CONFIG = (
    "needs the config of its results. Pass config=, as the run's config or as the recording's path."
)
DirectionView = Literal["azimuth", "cdf", "captures"]


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows plain figures only once pyplot has been used."""
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _axes(ax: Axes | None) -> Axes:
    return _NotebookFigure((5.6, 5), layout="constrained").subplots() if ax is None else ax


def _require_choice(name: str, value: str, kind: object) -> None:
    if value not in get_args(kind):
        choices = ", ".join(map(repr, get_args(kind)))
        raise InputError(f"`{name}` must be one of {choices}, not {value!r}.")


def scene(source: Source, view: View = "top", *, ax: Axes | None = None) -> Figure:
    """The bench, the truth, the fixes and the track, with 95% ellipses.

    A known room is drawn with one capture's strongest paths, by way of its walls. That is the last
    "ok" one from reflections, if there is one; pass a single result to choose another.

    Args:
        view: "top"; "side"; "zoom", around the MS; or "offsets", the estimates less the truth.
    """
    _require_choice("view", view, View)
    series = Series(None, open_source(source).results)
    draw_scene(ax := _axes(ax), series.rows(), series.layout, view)
    return figure_of(ax)


def errors(
    source: Source,
    quantity: Quantity = "position",
    *,
    config: ConfigSource = None,
    ax: Axes | None = None,
) -> Figure:
    """The error in a `quantity`, "position", "orientation" or "velocity", over the captures.

    It is held against the Cramer-Rao bound, given the true positions and the config, and
    otherwise against the standard deviation that each fix states. Except on a twin, the bound rests
    on the fitted gains and noise.
    """
    _require_choice("quantity", quantity, Quantity)
    opened = open_source(source, config)
    rows = Series(opened.config, opened.results, opened.calibration).rows()
    draw_errors(ax := _axes(ax), rows, quantity)
    return figure_of(ax)


def direction_error(
    source: Source,
    view: DirectionView = "azimuth",
    *,
    config: ConfigSource = None,
    calibration: Choice = None,
    ax: Axes | None = None,
) -> Figure:
    """The errors in azimuth and elevation, from power alone or from coherent captures.

    Args:
        view: "azimuth", against the true one; "cdf", beside the bounds or the stated standard
            deviations; or "captures", the directions with their rivals, which needs no truth.
        config: of the results, for a twin's bounds.
    """
    _require_choice("view", view, DirectionView)
    opened = open_source(source, config, calibration)
    series = Series(opened.config if view == "cdf" else None, opened.results, opened.calibration)
    draw = {"azimuth": draw_over_azimuth, "cdf": draw_cdf, "captures": draw_over_captures}[view]
    draw(ax := _axes(ax), series.rows())
    return figure_of(ax)


def power_fit(
    source: Source,
    *,
    capture: int | None = None,
    config: ConfigSource = None,
    calibration: Choice = None,
    ax: Axes | None = None,
) -> Figure:
    """One capture of power alone: each reading against the model's fit."""
    result, used, content = open_one(source, capture, config, calibration)
    if used is None:
        raise InputError(f"A fit {_NEEDS_CONFIG}")
    draw_power(ax := _axes(ax), result, used, content)
    return figure_of(ax)


def spectrum(
    source: Source,
    kind: Kind = "delay",
    *,
    capture: int | None = None,
    path: int = 0,
    config: ConfigSource = None,
    calibration: Choice = None,
    ax: Axes | None = None,
) -> Figure:
    """One capture's power over "delay", "arrival" or "departure", with the paths marked.

    The level is the share of the capture's energy, in dB, that one path there would explain, after
    the config's band, background and calibration. Each path is drawn with the others subtracted.
    Angles at the surface are the arcsines of the direction cosines along its columns and rows.
    Under spherical waves the scan is focused on the path's source, and understates the power far
    from it.

    Args:
        kind: "delay", "departure" from the MS, or "arrival" at the surface.
        path: whose map of arrivals to draw, as an index into `fix.paths`.
    """
    _require_choice("kind", kind, Kind)
    result, used, content = open_one(source, capture, config, calibration)
    if used is None:
        raise InputError(f"A spectrum {_NEEDS_CONFIG}")
    plots = PathPlots(result, used, content)
    if path not in range(len(plots.names)):
        raise InputError(f"`path` must be from 0 to {len(plots.names) - 1} here, not {path!r}.")
    plots.draw(ax := _axes(ax), kind, path)
    return figure_of(ax)


def delay_doppler(
    source: Source,
    *,
    capture: int | None = None,
    config: ConfigSource = None,
    calibration: Choice = None,
    ax: Axes | None = None,
) -> Figure:
    """The power over delay and Doppler shift of what changes in one capture with slot times.

    What stands still is taken out. Around a moving MS, each path that bypasses the surface is a
    spot within the shifts that its speed allows, and a walker is a spot of their own. The profiles
    spread the surface's paths over all shifts. It is between the first antenna of each end; MS
    antennas that take turns repeat the picture along the shifts.
    """
    result, used, content = open_one(source, capture, config, calibration)
    if used is None:
        raise InputError(f"A spectrum {_NEEDS_CONFIG}")
    draw_delay_doppler(ax := _axes(ax), result, used, content)
    return figure_of(ax)


def profiles(source: Source, *, capture: int | None = None, ax: Axes | None = None) -> Figure:
    """The phases of up to 36 of a capture's distinct profiles, each as seen from the front."""
    result = pick(open_source(source).results, capture)
    draw_phases(ax := _axes(ax), result)
    return figure_of(ax)


def beams(source: Source, *, capture: int | None = None, ax: Axes | None = None) -> Figure:
    """Where one capture's profiles point: their mean gain to the BS from each direction."""
    result = pick(open_source(source).results, capture)
    draw_beams(ax := _axes(ax), result)
    return figure_of(ax)


def gain(source: Source, *, ax: Axes | None = None) -> Figure:
    """The profiles' mean gain from the MS to the BS, over the captures."""
    rows = Series(None, open_source(source).results).rows()
    draw_gain(ax := _axes(ax), rows)
    return figure_of(ax)
