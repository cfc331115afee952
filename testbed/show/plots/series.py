"""A run's results, reduced to what the plots need in a bounded amount of memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from drivers import Truth
from estimator import Fix, Layout, Scene
from estimator.fix import Angles
from estimator.geometry import ImageIndex, Ris, Vector
from estimator.model.rays import U, V
from estimator.search.spectra import scene_rays, surface_gain
from estimator.tracking.track import Track
from testbed.config import Config
from testbed.results.paths import image_tiles
from testbed.results.result import Result
from testbed.results.scoring import Score
from testbed.runs.estimation.crb import Bound, CaptureCrb
from testbed.store.calibration.model import BenchCalibration

# About a plot's width in pixels.
MOST_STRETCHES = 1000
# Beyond this many marks a vector image is larger and slower than a raster.
MOST_VECTOR_ROWS = 200


@dataclass(frozen=True, slots=True)
class Row:
    """One capture, without its snapshots.

    Attributes:
        bound: empty without the config or the true position.
        gain_db: of its profiles from the MS to the BS, over random ones.
        is_even: False for one that was kept only as the worst of its stretch.
        tiles: of the paths that fit a known room's walls, the strongest first.
        planned: the surface to which directions refer.
    """

    index: int
    fix: Fix
    score: Score
    truth: Truth
    track: Track | None
    track_score: Score
    bound: Bound
    gain_db: float | None
    is_even: bool
    tiles: tuple[ImageIndex, ...] = ()
    true_direction_deg: Angles | None = None
    planned: Ris | None = None

    @property
    def is_rejected(self) -> bool:
        """Whether there is a fix, and the track did not use it."""
        return bool(self.fix.position_m and self.track and self.track.state != "tracking")


class Series:
    """Every capture up to `MOST_STRETCHES`. Beyond that, each stretch's first and its worst.

    Attributes:
        count: how many results were added.
        stride: how many captures a stretch holds.
        layout: the last result's.
    """

    def __init__(
        self,
        config: Config | None = None,
        results: Iterable[Result] = (),
        calibration: BenchCalibration | None = None,
    ) -> None:
        self._bounder = None if config is None else CaptureCrb(config, calibration)
        self.count, self.stride = 0, 1
        self.layout: Layout | None = None
        self._closed: list[tuple[Row, Row]] = []
        self._open: tuple[Result, Result] | None = None
        for result in results:
            self.add(result)

    def add(self, result: Result) -> None:
        self.layout = result.layout
        if self._open and self.count % self.stride == 0:
            self._closed.append(self._reduced(*self._open))
            self._open = None
            if len(self._closed) == MOST_STRETCHES:
                pairs = zip(self._closed[::2], self._closed[1::2], strict=True)
                self._closed = [
                    (a[0], max(a[1], replace(b[1], is_even=False), key=_badness)) for a, b in pairs
                ]
                self.stride *= 2
        first, worst = self._open or (result, result)
        self._open = first, max(worst, result, key=_badness)
        self.count += 1

    def rows(self) -> list[Row]:
        """In the order in which they were added."""
        stretches = self._closed + ([self._reduced(*self._open)] if self._open else [])
        return [row for a, b in stretches for row in ((a,) if a is b else (a, b))]

    def _reduced(self, first: Result, worst: Result) -> tuple[Row, Row]:
        row = self._row(first, is_even=True)
        return row, row if worst is first else self._row(worst, is_even=False)

    def _row(self, result: Result, is_even: bool) -> Row:
        capture = result.capture
        truth = capture.truth or Truth()
        # Without an error to hold against it, a bound would only repeat the stated deviation.
        bounder = self._bounder if truth.position_m else None
        bound = bounder.of(capture, result.fix) if bounder else Bound()
        fix = replace(result.fix, paths=(), stages=(), warnings=())
        return Row(
            capture.index,
            fix,
            result.score,
            truth,
            result.track,
            result.track_score,
            bound,
            _gain_db(result),
            is_even,
            tuple(image_tiles(result.fix)),
            result.true_direction_deg,
            result.planned or result.layout.ris,
        )


def _badness(each: Result | Row) -> tuple[int, float]:
    if each.fix.status == "direction":
        return 1, each.score.angle_error_deg or 0.0
    if each.fix.position_m is None:
        return 2, 0.0
    if (error_m := each.score.position_error_m) is not None:
        return 0, error_m
    return 0, math.inf if each.fix.status == "suspect" else each.fix.position_std_m or 0.0


def whereabouts(result: Result) -> Vector | None:
    """Where the MS was, as well as it is known: by the truth, else the track, else the fix."""
    known = result.capture.truth, result.track, result.fix
    return next((each.position_m for each in known if each and each.position_m), None)


def _gain_db(result: Result) -> float | None:
    layout, profiles = result.layout, result.capture.frame.profiles
    position_m = whereabouts(result)
    if position_m is None or profiles.shape[1:] != (layout.ris.rows, layout.ris.columns):
        return None
    ray = scene_rays(layout, Scene(position_m))
    gain = surface_gain(layout, profiles, ray[U], ray[V], position_m).item()
    return float(10 * np.log10(max(gain, 1e-6)))
