"""Runs and replays: each is a stream of results, one for each capture."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from drivers import Bench
from estimator import EstimatorError, Frame
from testbed.acquisition import acquire
from testbed.benches import make_bench
from testbed.bulk import locate_all
from testbed.config import Config, config_from_dict, load_config
from testbed.executors import Executor
from testbed.frames import build_frame
from testbed.locator import Locator
from testbed.recording import Header, Recording, RecordingWriter
from testbed.result import Result
from testbed.terminal import notice

Results = Generator[Result, None, None]


def run(
    config: Config | str | os.PathLike[str] = "paper",
    *,
    captures: int | None = None,
    seed: int | None = None,
    record: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Results:
    """Acquire captures and estimate each, as the results are asked for.

    A config or frame that cannot work is refused by this call, before the bench is opened or a
    file is made. Closing the generator early releases the bench and ends the recording.

    Args:
        config: a `Config`, a path, or the name of a shipped config.
        captures, seed: replace `run.captures` and `run.seed`.
        record: a recording to write. Each capture is on disk before its result is given.
        force: overwrite `record` if it exists.
    """
    if not isinstance(config, Config):
        config = load_config(os.fspath(config))
    config = with_run_settings(config, captures=captures, seed=seed)
    frame = build_frame(config, config.run.seed)
    locator = Locator(config)
    locator.prepare(frame)
    bench = make_bench(config, config.run.seed)
    return _acquired(config, frame, bench, locator, None if record is None else Path(record), force)


def with_run_settings(
    config: Config, *, captures: int | None = None, seed: int | None = None
) -> Config:
    """`config` with these keys of its [run] section replaced, and checked like any other key."""
    settings = {"captures": captures, "seed": seed}
    overrides = [f"run.{key}={value}" for key, value in settings.items() if value is not None]
    return config.with_data(config.to_dict(), overrides) if overrides else config


def _acquired(
    config: Config, frame: Frame, bench: Bench, locator: Locator, record: Path | None, force: bool
) -> Results:
    with ExitStack() as stack:
        # Before `open`, which may fail with some of the devices already connected.
        stack.callback(bench.close)
        info = bench.open()
        writer = None
        if record is not None:
            header = Header(
                config=config.to_dict(), seed=config.run.seed, instruments=dict(info.instruments)
            )
            writer = stack.enter_context(RecordingWriter(record, header, force))
        for index in range(config.run.captures):
            capture = acquire(bench, frame, info.frequencies_hz, index)
            if writer is not None:
                writer.write_capture(capture)
            result = locator.locate(capture)
            if writer is not None:
                writer.write_fix(index, result.to_dict())
            yield result


def replay(
    path: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    *,
    on_notice: Callable[[str], None] = notice,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Estimate a recording's captures again, under the config that it stores.

    A capture that cannot be used gives a "no_fix" result. A recording in which no frame can work
    with the config is refused by this call.

    Args:
        overrides: config keys to change, each as "section.key=value".
        on_notice: told of each damaged record and of a cut-off end; prints to standard error
            unless replaced.
        workers, scheduler: estimate on so many local processes, or on the Dask cluster at this
            address. The results and their order stay the same.
    """
    return _chained(replay_each([Path(path)], overrides, on_notice, workers, scheduler))


def replay_each(
    paths: Sequence[Path],
    overrides: Sequence[str],
    on_notice: Callable[[str], None],
    workers: int | None,
    scheduler: str | None,
) -> Generator[Iterator[Result], None, None]:
    """`replay` for each recording in turn, on one executor. This call checks them all."""
    executor = Executor(1 if workers is None and scheduler is None else workers, scheduler)
    opened = []
    locator = None
    for path in paths:
        recording = Recording(path, on_notice=on_notice)
        config = config_from_dict(recording.header.config, os.fspath(path), overrides)
        locator = Locator(config)
        try:
            _require_usable_frame(path, locator)
        except EstimatorError as error:
            raise EstimatorError(f"{path}: {error}") from error
        opened.append((config, recording))
    # A prepared locator can be large, so only the last is kept, for the recordings that it fits.
    sources = (
        (locator if locator and locator.config == config else Locator(config), recording.captures())
        for config, recording in opened
    )
    return locate_all(sources, executor)


def _chained(streams: Generator[Iterator[Result], None, None]) -> Results:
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
            locator.prepare(capture.frame)
        except EstimatorError as error:
            refused, first_error = capture.frame, first_error or error
        else:
            return
    if first_error is not None:
        raise first_error
