"""A study's figures: the pose, and the channel parameters stage by stage."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from estimator.geometry import Real
from testbed.results.statistics import OUTLIER_BOUNDS
from testbed.show.plots.style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, label_log_axis, literal
from testbed.tools.study.plan import Plan, describe, value_text
from testbed.tools.study.tables import Table
from testbed.tools.study.trial import DIRECTION, FINAL, path_quantity

# Each colour has a marker of its own for print.
_BLUE, _RED = {"color": BLUE, "marker": "o"}, {"color": RED, "marker": "s"}
_GREEN, _PINK = {"color": GREEN, "marker": "v"}, {"color": PURPLE, "marker": "*"}
_METHODS = {"robust": _BLUE, "paper": _RED}
# For users' classes, in turn.
_OWN = [_GREEN, _PINK] + [
    {"color": color, "marker": marker}
    for color, marker in zip(
        (ORANGE, SKY, "#882255", "#999933", "#332288", "#777777"), "D^Ph<>", strict=True
    )
]
_STAGES = {"dcs_somp": ("DCS-SOMP", _PINK), "coarse": ("coarse", _RED), "sage": ("SAGE", _GREEN)}
_BOUND = {"color": "black", "linestyle": "--", "linewidth": 1.2, "zorder": 3}
_MEDIAN = {"linestyle": ":", "marker": "", "linewidth": 1.3}
_MISSING = {"linestyle": "-.", "marker": "x", "linewidth": 0.9}

_POSE = {
    "position_m": ("MS position", "m"),
    "scatterers_m": ("Scatterer position", "m"),
    "orientation_deg": ("MS orientation", "°"),
    "velocity_m_s": ("MS velocity", "m/s"),
    DIRECTION[0]: ("MS azimuth", "°"),
    DIRECTION[1]: ("MS elevation", "°"),
}
_PARAMETERS = {
    "gain_real": ("Gain, real part", 1.0),
    "gain_imag": ("Gain, imaginary part", 1.0),
    "delay_s": ("Delay (ns)", 1e9),
    "aod_deg": ("Departure angle (°)", 1.0),
    "elevation_deg": ("Zenith angle at the RIS (°)", 1.0),
    "azimuth_deg": ("Azimuth at the RIS (°)", 1.0),
}
_DRAWN_PATHS = 4
# More labels would overlap.
_MAX_TICKS = 12


class Curves:
    """One series of a study, along its first key."""

    def __init__(self, plan: Plan, summary: Table, series: int) -> None:
        points = plan.series[series]
        values = [point.values[0] if plan.keys else "" for point in points]
        rows = summary[series * len(points) : (series + 1) * len(points)]
        self._numeric = all(type(value) in (int, float) for value in values)
        order = sorted(range(len(values)), key=lambda i: values[i] if self._numeric else i)
        self._values: list[Any] = [values[i] for i in order]
        self._rows = [rows[i] for i in order]
        self._x = self._values if self._numeric else list(range(len(values)))
        self._key = plan.keys[0] if plan.keys else ""
        self.methods = plan.methods
        self.measures = list(dict.fromkeys(key for row in rows for key in row))
        others = describe(plan.keys[1:], points[0].values[1:])
        trials = f"{plan.trials:,} trial{'s' * (plan.trials != 1)} a point"
        self.caption = literal(", ".join(filter(None, (textwrap.shorten(others, 70), trials))))

    def column(self, measure: tuple[str, str, str], name: str) -> Real:
        return np.array([getattr(row.get(measure), name, None) for row in self._rows], float)

    def style(self, *styles: dict[str, Any]) -> dict[str, Any]:
        style: dict[str, Any] = {"markersize": 4.5, "linewidth": 1.4, "markerfacecolor": "none"}
        for each in styles:
            style |= each
        if not self._numeric or len(self._x) == 1:
            # Nothing lies between choices, and a lone point has no line to be seen by.
            marker = style.get("marker") or ("_" if style["color"] == "black" else ".")
            style |= {"linestyle": "", "marker": marker, "markersize": 12 if marker == "_" else 6}
        return style

    def plot(self, axes: Axes, y: Real, *styles: dict[str, Any]) -> None:
        axes.plot(self._x, y, **self.style(*styles))

    def errors(self, axes: Axes, measure: tuple[str, str, str], style: Any, scale: float) -> None:
        self.plot(axes, scale * self.column(measure, "rmse"), style)
        self.plot(axes, scale * self.column(measure, "median_error"), style, _MEDIAN)

    def rates(self, axes: Axes, measure: tuple[str, str, str], style: Any) -> None:
        self.plot(axes, 100 * self.column(measure, "outlier_rate"), style)
        missing = self.column(measure, "missing") / self.column(measure, "trials")
        if (missing > 0).any():
            self.plot(axes, 100 * missing, style, _MISSING)
        top = max(np.nan_to_num(line.get_ydata()).max() for line in axes.lines)
        axes.set_ylim(-0.06 * max(top, 5), 1.08 * max(top, 5))

    def finish(self, grid: Any) -> None:
        for axes in grid.flat:
            axes.grid(color="0.9", linewidth=0.7)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=8.5)
        for axes in grid[-1]:
            axes.set_xlabel("SNR (dB)" if self._key == "twin.snr_db" else literal(self._key))
            if self._numeric and self._x[0] > 0 and self._x[-1] >= 30 * self._x[0]:
                axes.set_xscale("linear" if "_db" in self._key else "log")
            if not self._numeric:
                step = math.ceil(len(self._x) / _MAX_TICKS)
                labels = [literal(textwrap.shorten(value_text(v), 30)) for v in self._values]
                slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 24 else {}
                axes.set_xticks(self._x[::step], labels[::step], **slant)
                axes.set_xlim(-0.5, len(self._x) - 0.5)
            elif len(self._x) <= _MAX_TICKS and len(set(np.diff(self._x).round(9))) <= 1:
                axes.set_xticks(self._x, [f"{value:g}" for value in self._x])


def _logarithmic(axes: Axes) -> None:
    values = np.concatenate([[], *(np.asarray(line.get_ydata()) for line in axes.lines)])
    values = values[values > 0]
    if not len(values):
        axes.text(0.5, 0.5, "none", color="0.5", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.set_yscale("log")
    label_log_axis(axes.yaxis, *axes.set_ylim(values.min() / 1.5, values.max() * 1.5))
    axes.yaxis.set_minor_locator(LogLocator(subs=(1,)))


def _legend(figure: Figure, curves: Curves, entries: dict[str, Any], bound: str) -> None:
    grey = {"color": "0.35"}
    entries = entries | {bound: _BOUND, "median error": grey | _MEDIAN}
    entries["no estimate"] = grey | _MISSING
    handles = [Line2D([], [], **curves.style(style)) for style in entries.values()]
    # A class's name can be long. An inch holds some twelve letters, and a handle takes seven.
    fitting = int(12 * figure.get_figwidth() / (7 + max(map(len, entries))))
    fits = sum(7 + len(label) for label in entries) <= 14 * figure.get_figwidth()
    columns = len(entries) if fits else max(fitting, 1)
    figure.legend(handles, entries, loc="outside lower center", ncols=columns, frameon=False)


def pose(curves: Curves) -> Figure:
    """For each quantity of the pose: RMSE, its ratio to the bound, and misses."""
    quantities = [name for name in _POSE if any(key[1] == name for key in curves.measures)]
    figure = Figure((max(7.5, 3.6 * len(quantities)), 7), layout="constrained")
    grid = figure.subplots(3, len(quantities), sharex=True, squeeze=False, height_ratios=(5, 2, 2))
    own = iter(_OWN)
    styles = {method: _METHODS.get(method) or next(own) for method in curves.methods}
    for quantity, (top, middle, bottom) in zip(quantities, grid.T, strict=True):
        for method in reversed(curves.methods):
            measure = method, quantity, FINAL
            curves.errors(top, measure, styles[method], 1.0)
            curves.plot(middle, curves.column(measure, "rms_ratio"), styles[method])
            curves.rates(bottom, measure, styles[method])
        bound = curves.column((curves.methods[0], quantity, FINAL), "bound")
        curves.plot(top, bound, _BOUND)
        curves.plot(middle, np.where(np.isnan(bound), math.nan, 1.0), _BOUND)
        title, unit = _POSE[quantity]
        top.set(title=title, ylabel=f"RMSE ({unit})")
        _logarithmic(top)
        _logarithmic(middle)
    grid[1, 0].set_ylabel("RMS of\nerror / bound")
    grid[2, 0].set_ylabel(f"Beyond {OUTLIER_BOUNDS}\nbounds (%)")
    curves.finish(grid)
    figure.align_ylabels()
    figure.suptitle(f"Pose: {curves.caption}")
    _legend(figure, curves, {literal(method): styles[method] for method in styles}, "bound")
    return figure


def channel(curves: Curves, method: str) -> Figure:
    """For each path and parameter: the RMSE after each stage, over the last stage's misses."""
    measures = [key for key in curves.measures if key[0] == method and key[2] != FINAL]
    present = {quantity for _, quantity, _ in measures}
    cells = [(q, n) for q in range(_DRAWN_PATHS) for n in _PARAMETERS]
    cells = [cell for cell in cells if path_quantity(*cell) in present] or cells[:1]
    paths, names = (list(dict.fromkeys(part)) for part in zip(*cells, strict=True))
    figure = Figure((max(8, 2.75 * len(names)), 1 + 3.7 * len(paths)), layout="constrained")
    grid = figure.subplots(
        2 * len(paths), len(names), sharex=True, squeeze=False, height_ratios=(3, 1) * len(paths)
    )
    entries: dict[str, Any] = {}
    for row, q in enumerate(paths):
        for name, top, bottom in zip(names, grid[2 * row], grid[2 * row + 1], strict=True):
            title, scale = _PARAMETERS[name]
            stages = [key for key in measures if key[1] == path_quantity(q, name)]
            for measure in stages:
                label, style = _STAGES.get(measure[2], (measure[2], _BLUE))
                entries[label] = style
                curves.errors(top, measure, style, scale)
            if stages:
                curves.plot(top, scale * curves.column(stages[-1], "bound"), _BOUND)
                curves.rates(bottom, stages[-1], style)
            top.set_title(title, fontsize=11)
            _logarithmic(top)
        grid[2 * row, 0].set_ylabel(f"Scatterer {q}: RMSE" if q else "Direct path: RMSE")
        grid[2 * row + 1, 0].set_ylabel(f"Beyond {OUTLIER_BOUNDS}\nbounds (%)")
    curves.finish(grid)
    figure.align_ylabels()
    figure.suptitle(f"Channel parameters, {method} method: {curves.caption}")
    known = {label: style for label, style in _STAGES.values() if label in entries}
    _legend(figure, curves, known | entries, "CRB")
    return figure
