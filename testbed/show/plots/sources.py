"""What the plots take: results, or a recording that is estimated again."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from testbed.config import Config, load_config
from testbed.errors import InputError
from testbed.results.result import Result
from testbed.runs.review import open_recording, scored_replay
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, for_twin, from_file

Source = Result | Iterable[Result] | str | os.PathLike[str]
ConfigSource = Config | str | os.PathLike[str] | None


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
    if config is None:
        return Opened(results, None)
    if not isinstance(config, Config):
        if Path(config).suffix.lower() == ".ristb":
            return Opened(results, *open_recording(Path(config), (), calibration))
        config = load_config(os.fspath(config))
    if calibration is False or (first := next(results, None)) is None:
        return Opened(results, config)
    chosen = None if calibration is None else from_file(calibration)
    if chosen is None and first.capture.truth and first.capture.truth.gains:
        chosen = for_twin(config, lambda _: None)  # as `run` does, which has given any notice
    return Opened(chain([first], results), config, chosen.content if chosen else None)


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
