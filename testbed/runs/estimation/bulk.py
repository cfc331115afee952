"""Estimating many captures on an executor. The results come back to this process, in order."""

import json
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache

from estimator import Fix, Layout
from estimator.geometry import Ris
from testbed.config import Config, config_from_dict
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own_code import OwnCode
from testbed.runs.estimation.tracker import followed
from testbed.runs.executors import Executor
from testbed.store.calibration.model import calibration_from_dict

# A worker's task ends at either. Round figures: enough work to outweigh sending it, and little
# enough that the tasks in flight take little memory.
_BATCH_CAPTURES = 16
_BATCH_BYTES = 2 << 20

Source = tuple[Locator, Iterable[Capture]]
_Answer = tuple[Fix, Layout, Ris | None]


@dataclass(frozen=True)
class _Batch:
    settings_json: str
    code: OwnCode | None
    captures: list[Capture]
    is_last: bool


def locate_all(
    sources: Iterable[Source], executor: Executor
) -> Generator[Iterator[Result], None, None]:
    """For each source in turn, its results. Each must be read to its end before the next.

    All sources share one set of workers, which read ahead across the sources' ends. Each source has
    a track of its own, which is made here.
    """
    if executor.is_serial:
        for locator, captures in sources:
            yield followed(locator.config, map(locator.locate, captures))
        return

    # Captures wait here for their fixes, so that no snapshots travel back.
    sent: deque[tuple[Config, _Batch]] = deque()

    def tasks() -> Iterator[_Batch]:
        for config, batch in _batches(sources):
            sent.append((config, batch))
            yield replace(batch, captures=[replace(each, truth=None) for each in batch.captures])

    def results(answer: list[_Answer]) -> Iterator[Result]:
        while True:
            _, batch = sent.popleft()
            for capture, (fix, layout, planned) in zip(batch.captures, answer, strict=True):
                yield Result(capture, fix, layout, planned=planned)
            if batch.is_last:
                return
            answer = next(answers)

    with closing(executor.map(_locate_batch, tasks())) as answers:
        for first in answers:
            yield followed(sent[0][0], results(first))


def _batches(sources: Iterable[Source]) -> Iterator[tuple[Config, _Batch]]:
    for locator, captures in sources:
        calibration = None if locator.calibration is None else locator.calibration.to_dict()
        settings_json = json.dumps([locator.config.to_dict(), calibration])
        held: list[Capture] = []
        size = 0
        for capture in captures:
            held.append(capture)
            size += capture.snapshots.nbytes
            if len(held) == 1 or capture.frame is not held[-2].frame:
                size += capture.frame.profiles.nbytes
            if len(held) == _BATCH_CAPTURES or size >= _BATCH_BYTES:
                yield locator.config, _Batch(settings_json, locator.code, held, is_last=False)
                held, size = [], 0
        yield locator.config, _Batch(settings_json, locator.code, held, is_last=True)


@lru_cache(maxsize=1)
def _locator(settings_json: str, code: OwnCode | None) -> Locator:
    """Kept between a worker's batches, so that it prepares for a frame only once."""
    config, calibration = json.loads(settings_json)
    return Locator(
        config_from_dict(config, "the recording's config"),
        None if calibration is None else calibration_from_dict(calibration, "the calibration"),
        code,
    )


def _locate_batch(batch: _Batch) -> list[_Answer]:
    results = map(_locator(batch.settings_json, batch.code).locate, batch.captures)
    return [(result.fix, result.layout, result.planned) for result in results]
