"""A capture against its fix: its spectra with the found and true paths, or its power readings."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from estimator import EstimatorError, Scene
from estimator.crb.images import image_rays
from estimator.geometry import DIRECT, SPEED_OF_LIGHT_M_S, Real
from estimator.methods.power.prediction import fitted_power_dbm
from estimator.model.rays import DEPARTURE, RANGE, Pose, U, V
from estimator.model.signal import SignalModel
from estimator.search.spectra import Spectra, scene_rays
from testbed.config import Config
from testbed.results.paths import has_direct, leading, left_out, path_names
from testbed.results.result import Result
from testbed.runs.estimation.locator import bench_for
from testbed.show.plots.style import (
    BLUE,
    COLOURS,
    angle_axis,
    cosines,
    decibels,
    dots,
    draw_disc,
    draw_grid,
    legend_below,
    say_instead,
)
from testbed.store.calibration.model import BenchCalibration

Kind = Literal["delay", "arrival", "departure"]

_LEVEL = "share of the energy (dB)"
# Chosen by eye: a map's range of colours, and how far a curve's axis reaches below its peaks.
_MAP_SPAN_DB, _DEPTH_DB = 15, 25
# With more curves than this, all but their crests are drawn faintly.
_MOST_PLAIN_CURVES, _CREST_DB = 3, 8
# Delay cells shown beside the paths, and more points than a plot has pixels.
_MARGIN_CELLS, _MOST_POINTS = 7, 4001
# Below this under the highest reading lie only nulls, which would stretch the axes.
_SPAN_DB = 40.0


class PathPlots:
    """The spectra of one result.

    Attributes:
        names: of the cuts of `spectra`.
        shown: the cuts that get a curve. Each of the others gets a dot.
        true: (4, paths), the true rays; NaN for what is unknown.

    Raises:
        EstimatorError: the capture cannot be used.
    """

    def __init__(self, result: Result, config: Config, calibration: BenchCalibration | None):
        capture, fix = result.capture, result.fix
        if capture.is_power:
            raise EstimatorError(
                "power alone has no spectra; testbed.plots.power_fit shows its fit"
            )
        layout, fitted = bench_for(config, calibration, capture.frame)
        model = self._model = SignalModel(layout, capture.frame, config.options(), fitted)
        self.spectra = Spectra(model, capture.snapshots, fix)
        self.names = path_names(fix) or ["strongest cell"]
        self.shown = leading(fix) or [0]
        self._weaker_label = left_out(fix, len(self.shown))
        self.true = np.zeros((4, 0))
        if (truth := capture.truth) and truth.position_m:
            scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m or ())
            self.true = scene_rays(model.layout, scene)
            is_there = np.ones(self.true.shape[1], bool)  # a blocked ray is not
            if truth.gains and len(truth.gains) == len(is_there):
                is_there = np.array(truth.gains) != 0
            is_there[0] &= has_direct(fix)
            self.true = self.true[:, is_there]
            indices = [fix.paths[index].tile for index in leading(fix)]
            images = [image for image in indices if image not in (None, DIRECT)]
            if images and (room := model.layout.room) is not None:
                rays = image_rays(model.layout, room, Pose.of(scene), np.array(images))
                if scene.orientation_deg is None:
                    rays[DEPARTURE] = math.nan
                self.true = np.hstack([self.true, rays])
            if model.options.clock == "unknown":
                offset_s = math.nan if fix.clock_offset_s is None else fix.clock_offset_s
                self.true[RANGE] += SPEED_OF_LIGHT_M_S * offset_s

    def shows(self, kind: Kind) -> bool:
        """Whether the frame can show that kind of spectrum."""
        needs = {"delay": [RANGE], "arrival": [U, V], "departure": [DEPARTURE]}[kind]
        return bool(self._model.observable[needs].any())

    @property
    def has_maps(self) -> bool:
        """Whether each path's arrival needs a map of its own."""
        return bool(self._model.observable[[U, V]].all())

    def draw(self, axes: Axes, kind: Kind, cut: int = 0) -> None:
        titles = {"delay": "Delay", "arrival": "Arrival at the surface"}
        axes.set_title(titles.get(kind, "Departure from the MS"))
        if not self.shows(kind):
            say_instead(axes, f"This frame cannot show the {kind}.")
        elif kind == "delay":
            self._draw_delay(axes)
        elif kind == "departure":
            self._draw_angle(axes, DEPARTURE)
        elif self.has_maps:
            self._draw_map(axes, cut)
        else:
            self._draw_angle(axes, U if self._model.observable[U] else V)

    def _cosines(self, coordinate: int, most: int) -> Real:
        return cosines(1 / self._model.cells[coordinate], most)

    def _draw_delay(self, axes: Axes) -> None:
        model, spectra = self._model, self.spectra
        period_m, cell_m = model.periods[RANGE], model.cells[RANGE]
        cuts_m, true_m = spectra.rays[RANGE], self.true[RANGE][np.isfinite(self.true[RANGE])]
        if model.range_wraps:
            # The band cannot tell delays a period apart, so each is shown nearest to the paths.
            true_m = true_m - period_m * np.round((true_m - cuts_m.mean()) / period_m)
        marks_m = np.concatenate([cuts_m, true_m])
        spare_m = (period_m - np.ptp(marks_m)) / 2
        margin_m = max(cell_m, min(_MARGIN_CELLS * cell_m, spare_m))
        # No path is shorter than the known hop; a few cells show the flank of the first one.
        low_m = max(marks_m.min() - margin_m, min(marks_m.min() - 2 * cell_m, 0))
        high_m = marks_m.max() + margin_m
        count = min(math.ceil(12 * (high_m - low_m) / cell_m), _MOST_POINTS)
        ranges_m = np.union1d(np.linspace(low_m, high_m, count), cuts_m)

        def to_ns(values_m: Real) -> Real:
            return 1e9 * (values_m + model.layout.feed_m) / SPEED_OF_LIGHT_M_S

        whole = decibels(spectra.delay_profile(ranges_m))
        axes.fill_between(to_ns(ranges_m), whole, -400, color="0.88", lw=0, label="whole capture")
        lowest_db = float(np.median(whole))
        if spectra.found.size:
            rest = decibels(spectra.delay_profile(ranges_m, residual=True))
            axes.plot(to_ns(ranges_m), rest, color="0.45", lw=0.9, label="left unexplained")
            lowest_db = float(np.median(rest))
        levels = [decibels(spectra.delay(cut, ranges_m)) for cut in self.shown]
        found_ns = to_ns(spectra.found[RANGE])
        self._draw_cuts(axes, to_ns(ranges_m), levels, found_ns, to_ns(true_m))
        bottom_db, top_db = axes.get_ylim()
        bottom_db = max(min(bottom_db, lowest_db - 4), bottom_db - _DEPTH_DB)
        axes.set(xlabel="delay (ns)", ylim=(bottom_db, max(top_db, whole.max() + 3)))
        legend_below(axes)

    def _draw_angle(self, axes: Axes, coordinate: int) -> None:
        spectra, levels = self.spectra, []
        grid = np.union1d(self._cosines(coordinate, _MOST_POINTS), spectra.rays[coordinate])
        for cut in self.shown:
            ray = spectra.rays[:, cut]
            if coordinate == DEPARTURE:
                power = spectra.departure(cut, grid)
            elif coordinate == U:
                power = spectra.arrival(cut, grid, ray[[V]])
            else:
                power = spectra.arrival(cut, ray[[U]], grid)
            levels.append(decibels(power.ravel()))
        self._draw_cuts(axes, grid, levels, spectra.found[coordinate], self.true[coordinate])
        angle_axis(axes.xaxis, coordinate)
        legend_below(axes)

    def _draw_cuts(
        self, axes: Axes, grid: Real, levels: list[Real], found: Real, true: Real
    ) -> None:
        """`levels` are those of the shown cuts, and `found` has a place for every path."""
        for number, (cut, level) in enumerate(zip(self.shown, levels, strict=True)):
            label = self.names[cut] if number < len(COLOURS) else None
            colour = COLOURS[number % len(COLOURS)]
            if len(levels) > _MOST_PLAIN_CURVES:
                axes.plot(grid, level, color=colour, lw=0.6, alpha=0.25)
                level = np.where(level > level.max() - _CREST_DB, level, math.nan)
            axes.plot(grid, level, color=colour, lw=1.2, label=label)
        marks = [
            (found[cut], np.interp(found[cut], grid, level))
            for cut, level in zip(self.shown, levels, strict=True)
            if found.size and math.isfinite(found[cut])
        ]
        if marks:
            axes.plot(*np.transpose(marks), "o", color="black", mfc="none", ms=8, label="found")
        known = np.flatnonzero(np.isfinite(found)).tolist()
        if weaker := [cut for cut in known if cut not in self.shown]:
            # All of a path's spectra pass through its own ray, so any of them gives its level.
            powers = [self.spectra.delay(cut, self.spectra.rays[RANGE, [cut]]) for cut in weaker]
            weaker_db = decibels(np.concatenate(powers))
            axes.plot(found[weaker], weaker_db, ".", color="black", ms=4, label=self._weaker_label)
        for number, place in enumerate(true[np.isfinite(true)]):
            axes.axvline(place, color="black", ls=":", lw=1, label=None if number else "true")
        peaks_db = [level.max() for level in levels]
        span_db = max(min(peaks_db), max(peaks_db) - 60) - _DEPTH_DB, max(peaks_db) + 4
        axes.set(xlim=(grid[0], grid[-1]), ylim=span_db, ylabel=_LEVEL)

    def _draw_map(self, axes: Axes, cut: int) -> None:
        spectra = self.spectra
        across, up = self._cosines(U, 401), self._cosines(V, 401)
        levels = decibels(spectra.arrival(cut, across, up))
        top_db = levels[np.hypot(*np.meshgrid(across, up)) <= 1].max()
        draw_disc(axes, levels, (top_db - _MAP_SPAN_DB, top_db), _LEVEL)
        axes.set_title(f"Arrival at the surface: {self.names[cut]}")
        if spectra.found.size:
            place = spectra.found[[U, V], cut]
            axes.plot(*place, "o", color="red", mfc="none", ms=13, mew=1.6, label="found")
        if self.true.size:
            places = self.true[[U, V]]
            axes.plot(*places, "P", color="white", mec="black", mew=0.7, ms=7, label="true paths")
        legend_below(axes)


def draw_power(
    axes: Axes, result: Result, config: Config, calibration: BenchCalibration | None
) -> None:
    """Measured over fitted power; without a direction, the readings over their slots."""
    capture, measured = result.capture, result.capture.power_dbm
    axes.set_title(f"Capture {capture.index}: measured power")
    if measured is None or not np.isfinite(measured).any():
        return say_instead(axes, "This capture has no readings of power.")
    layout, correction = bench_for(config, calibration, capture.frame)
    is_read, look = np.isfinite(measured), dots(measured.size, color=BLUE, marker="o")
    axes.set_ylabel("measured (dBm)")
    draw_grid(axes)
    try:
        fitted = fitted_power_dbm(
            layout, capture.frame, measured, result.fix, config.options(), correction
        )
    except EstimatorError as error:
        axes.plot(is_read.nonzero()[0], measured[is_read], **look)
        axes.set_xlabel(f"slot (no fit: {error})")
        return None
    top = float(measured[is_read].max())
    low = max(float(measured[is_read].min()) - 3, top - _SPAN_DB)
    xs, ys = (np.maximum(each[is_read], low) for each in (fitted, measured))
    axes.plot(xs, ys, label="reading", **look)
    axes.plot([low, top + 2], [low, top + 2], color="0.35", lw=0.9, label="a perfect fit")
    axes.set(xlabel="fitted (dBm)", title=f"Capture {capture.index}: measured and fitted power")
    axes.set_aspect("equal", adjustable="datalim")
    return legend_below(axes)
