"""Estimating a recording's captures again."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TypeVar

from estimator import EstimatorError, Frame
from testbed.config.effects import Use, tell_idle
from testbed.config.plausibility import warnings
from testbed.results.result import Result, Results
from testbed.runs.estimation.bulk import locate_all
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import recorded_config
from testbed.runs.executors import Executor
from testbed.store.calibration.identity import kind_of
from testbed.store.calibration.missing import warned
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, bench_notices, for_replay, from_file
from testbed.store.recording import Recording, StoredFix
from testbed.store.recording.wiring import captures_under
from testbed.text.terminal import notice

Item = TypeVar("Item")


def replay(
    path: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    *,
    calibration: Choice = None,
    on_notice: Callable[[str], None] = notice,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Estimate a recording's captures again, under the config that it stores.

    A capture that cannot be used gives a "no_fix" result. A recording in which no frame can work
    with the config is refused by this call. A class of your own that the recording names is run
    only if `overrides` name it again; otherwise the built-in method is used, with a notice.

    Args:
        path: the recording, a .ristb file from a run or an import.
        overrides: config keys to change, each as "section.key=value".
        calibration: a file to use in place of the one that the recording stores; False for none.
        on_notice: told of each damaged record and of a cut-off end; prints to standard error
            unless replaced.
        workers, scheduler: estimate on so many local processes, or on the Dask cluster at this
            address. The results and their order stay the same.
    """
    return chained(replay_each([Path(path)], overrides, on_notice, workers, scheduler, calibration))


def replay_each(
    paths: Sequence[Path],
    overrides: Sequence[str],
    on_notice: Callable[[str], None],
    workers: int | None,
    scheduler: str | None,
    calibration: Choice = None,
    command: str = "replay",
) -> Generator[Iterator[Result], None, None]:
    """`replay` for each recording in turn, on one executor. This call checks them all, and says
    which keys have no effect on `command`."""
    executor = Executor(
        1 if workers is None and scheduler is None else workers, scheduler, on_notice
    )
    given = None if calibration is None or calibration is False else from_file(calibration)
    opened, uses = [], []
    told: list[BenchCalibration] = []
    locator = code = None  # only `overrides` can name a class, so all recordings share it
    for path in paths:
        recording = Recording(path, on_notice=on_notice)
        config = recorded_config(recording, overrides, on_notice)
        for warning in warnings(config):
            on_notice(warning)
        chosen = None
        if calibration is not False:
            chosen = for_replay(recording, config, given, bool(overrides), on_notice)
        for message in () if chosen else bench_notices(None, recording.header.instruments):
            on_notice(f"{path}: {message}")
        settings = config, None if chosen is None else chosen.content
        locator = Locator(*settings, code)
        code = locator.code
        try:
            _require_usable_frame(path, locator)
        except EstimatorError as error:
            raise EstimatorError(f"{path}: {error}") from error
        opened.append((settings, recording, captures_under(config, recording, on_notice)))
        uses.append(Use(command, config, "data", recording.holds_power()))
        if chosen is not None and chosen.content not in told:
            told.append(chosen.content)
            (given or chosen).tell_verdict(on_notice)
    tell_idle(on_notice, *uses)
    # A prepared locator can be large, so only the last is kept, for the recordings that it fits.
    sources = (
        (
            locator
            if locator and (locator.config, locator.calibration) == settings
            else Locator(*settings, code),
            captures,
        )
        for settings, _, captures in opened
    )

    def with_standing_warnings() -> Generator[Iterator[Result], None, None]:
        with closing(locate_all(sources, executor)) as streams:
            for results, ((config, content), recording, _) in zip(streams, opened, strict=True):
                kind = kind_of(recording.header.target, recording.header.instruments)
                yield map(partial(warned, kind, content, config), results)

    return with_standing_warnings()


def chained(streams: Generator[Iterator[Result], None, None]) -> Results:
    with closing(streams):
        for results in streams:
            yield from results


def _require_usable_frame(path: Path, locator: Locator) -> None:
    """Tell a config that fits nothing from one bad capture. Mostly the first capture settles it."""
    refused: Frame | None = None
    first_error: EstimatorError | None = None
    for capture in Recording(path).captures():
        if capture.frame == refused:
            continue
        try:
            locator.prepare(capture.frame, capture.is_power)
        except EstimatorError as error:
            refused, first_error = capture.frame, first_error or error
        else:
            return
    if first_error is not None:
        raise first_error


def in_step(items: Iterator[Item], index_of: Callable[[Item], int]) -> Callable[[int], Item | None]:
    """A look-up by capture index, for indices that rise as the items' do. It holds one item."""
    held = next(items, None)

    def find(index: int) -> Item | None:
        nonlocal held
        while held is not None and index_of(held) < index:
            held = next(items, None)
        return held if held is not None and index_of(held) == index else None

    return find


def stored_fixes(path: Path) -> Callable[[int], StoredFix | None]:
    """`in_step` for a recording's fixes, which lag behind their captures in the file."""
    fixes = (record for record in Recording(path).records() if isinstance(record, StoredFix))
    return in_step(fixes, lambda fix: fix.capture)
