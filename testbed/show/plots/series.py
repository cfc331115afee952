"""What the plots take: results or a recording, reduced to a bounded amount of memory."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from estimator import Fix, Layout, Scene
from estimator.geometry import ImageIndex, Vector
from estimator.model.rays import U, V
from estimator.search.spectra import scene_rays, surface_gain
from estimator.tracking.track import Track
from testbed.config import Config, load_config
from testbed.errors import InputError
from testbed.results.paths import image_indices
from testbed.results.record import CaptureRecord
from testbed.results.result import Result
from testbed.runs.estimation.crb import CaptureCrb
from testbed.runs.review import open_recording, scored_replay
from testbed.show.plots.style import BLUE, ORANGE, PURPLE, dots, rings
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, for_twin, from_file
from testbed.text.terminal import notice

# About a plot's width in pixels.
MOST_STRETCHES = 1000
_DRAWN_WITH = "bs", "ris", "ms", "estimator"
Source = Result | Iterable[Result] | str | os.PathLike[str]
ConfigSource = Config | str | os.PathLike[str] | None


@dataclass(frozen=True, kw_only=True)
class Row(CaptureRecord):
    """A capture's record, with what the plots draw of its scene.

    Attributes:
        fix: without its paths.
        gain_db: of its profiles from the MS to the BS, over random ones.
        images: the image-source indices of the paths that fit a known room, the strongest first.
        badness: by which a stretch's worst is chosen.
        is_even: False for one that was kept only as the worst of its stretch.
    """

    index: int
    fix: Fix
    track: Track | None
    gain_db: float | None
    images: list[ImageIndex]
    badness: tuple[int, float]
    is_even: bool

    @property
    def is_rejected(self) -> bool:
        """Whether there is a fix, and the track did not use it."""
        return bool(self.fix.position_m and self.track and self.track.state != "tracking")


def fix_marks(
    rows: Sequence[Row], by_status: str = "{} fix"
) -> Iterator[tuple[list[bool], str, dict[str, Any]]]:
    """For each kind of fix: which of the rows are such, its label and its look."""
    for status, colour, marker, larger in ("ok", BLUE, "o", 0), ("suspect", ORANGE, "X", 2):
        look = dots(len(rows), larger, color=colour, marker=marker)
        yield [row.status == status for row in rows], by_status.format(status), look
    reflected = [row.fix.from_reflections for row in rows]
    yield reflected, "from reflections", rings(len(rows), PURPLE, "D")
    yield [row.is_rejected for row in rows], "not in the track", rings(len(rows))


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
        self._crb = None if config is None else CaptureCrb(config, calibration)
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
                    (a[0], max(a[1], replace(b[1], is_even=False), key=lambda row: row.badness))
                    for a, b in pairs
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
        # Without an error to hold against it, a bound would only repeat the stated uncertainty.
        crb = self._crb if capture.truth and capture.truth.position_m else None
        fix = replace(result.fix, paths=(), stages=())
        return Row(
            **vars(
                CaptureRecord.of(
                    replace(result, fix=fix), crb.of(capture, result.fix) if crb else None
                )
            ),
            index=capture.index,
            fix=fix,
            track=result.track,
            gain_db=_gain_db(result),
            images=image_indices(result.fix),
            badness=_badness(result),
            is_even=is_even,
        )


def _badness(each: Result) -> tuple[int, float]:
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


@dataclass(frozen=True)
class Opened:
    """Results that can be read once, with what they were estimated under if that is known."""

    results: Iterator[Result]
    config: Config | None
    calibration: BenchCalibration | None = None


def open_source(source: Source, config: ConfigSource = None, calibration: Choice = None) -> Opened:
    if isinstance(source, str | os.PathLike):
        if config is not None:
            raise InputError(
                "A recording has its own config. Leave out `config`, or pass the results of "
                "testbed.replay(path, overrides) with it."
            )
        path = Path(source)
        replayed = scored_replay(path, (), calibration)
        return Opened(replayed, *open_recording(path, (), calibration))
    results = _checked(source if isinstance(source, Iterable) else [source])
    if config is None or (first := next(results, None)) is None:
        return Opened(results, None)
    return Opened(chain([first], results), *_settings(first, config, calibration))


def _settings(
    result: Result, config: ConfigSource, calibration: Choice
) -> tuple[Config | None, BenchCalibration | None]:
    """Those that are given, or else the result's own."""
    content = result.calibration
    if config is None:
        config = result.config
    elif not isinstance(config, Config) and Path(config).suffix.lower() == ".ristb":
        config, stored = open_recording(Path(config), (), calibration)
        content = content if result.config else stored
    else:
        config = config if isinstance(config, Config) else load_config(os.fspath(config))
        if not result.config and result.capture.truth and result.capture.truth.gains:
            chosen = for_twin(config, lambda _: None)  # as `run` does, which has given any notice
            content = chosen.content if chosen else None
    if calibration is not None:
        content = None if calibration is False else from_file(calibration).content
    if (
        (own := result.config)
        and config
        and (
            content != result.calibration
            or any(getattr(own, name) != getattr(config, name) for name in _DRAWN_WITH)
        )
    ):
        notice(
            "These results were estimated under another config or calibration than the plot is "
            "given. Leave out `config` and `calibration` to draw them as they were estimated."
        )
    return config, content


def open_one(
    source: Source, capture: int | None, config: ConfigSource, calibration: Choice
) -> tuple[Result, Config | None, BenchCalibration | None]:
    """One result and its settings, which the others in `source` need not share."""
    if isinstance(source, str | os.PathLike):
        result = pick(open_source(source, config, calibration).results, capture)
        return result, result.config, result.calibration
    result = pick(open_source(source).results, capture)
    return result, *_settings(result, config, calibration)


def _checked(results: Iterable[object]) -> Iterator[Result]:
    for result in results:
        if not isinstance(result, Result):
            raise InputError(
                "A plot takes results from testbed.run or testbed.replay, or a recording's path, "
                f"not {type(result).__name__}."
            )
        yield result


def is_better_example(result: Result, held: Result | None) -> bool:
    """The capture to show is the last "ok" one; else the last that found anything."""

    def rank(each: Result) -> tuple[bool, bool, bool]:
        fix = each.fix
        return fix.status == "ok", fix.position_m is not None, bool(fix.paths or fix.direction_deg)

    return held is None or rank(result) >= rank(held)


def pick(results: Iterable[Result], capture: int | None) -> Result:
    held = None
    for result in results:
        if result.capture.index == capture:
            return result
        if is_better_example(result, held):
            held = result
    if held is None:
        raise InputError("There are no results. A run can be read once; keep it as a list.")
    if capture is not None:
        raise InputError(f"No result is for capture {capture}. Choose another, or leave it out.")
    return held
