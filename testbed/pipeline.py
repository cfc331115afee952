"""Runs and replays: each is a stream of results, one for each capture."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from estimator import EstimatorError, Frame
from testbed.bulk import locate_all
from testbed.config import Config, config_from_dict, load_config
from testbed.errors import InputError
from testbed.executors import Executor
from testbed.lab.connect import Target, connect
from testbed.locator import Locator
from testbed.loop import Loop, Results
from testbed.recording import Recording
from testbed.result import Result
from testbed.terminal import notice


def run(
    config: Config | str | os.PathLike[str] = "paper",
    *,
    captures: int | None = None,
    seed: int | None = None,
    record: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    target: Target = "auto",
    publish: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    on_notice: Callable[[str], None] = notice,
) -> Results:
    """Acquire captures and estimate each. Nothing starts until the first result is asked for.

    A config or frame that cannot work is refused by this call. Hardware then acquires ahead of
    the results, and the twin in step with them. Closing the generator early releases the bench
    and ends the recording.

    Args:
        config: a `Config`, a path, or the name of a shipped config.
        captures, seed: replace `run.captures` and `run.seed`.
        record: a recording to write. Each capture is on disk before its result is given.
        force: overwrite `record` if it exists.
        resume: continue `record` if it exists, until it holds `captures` in all.
        target: "auto" is the config's hardware, or the twin where it names none; "twin" is the
            twin in any case, and "twin-wire" the real drivers against emulated instruments.
        publish: a ZeroMQ address at which to stream the fixes.
        keys: the folder of CURVE keys, which any address but loopback needs.
        on_notice: told of each reconnect; prints to standard error unless replaced.
    """
    if not isinstance(config, Config):
        config = load_config(os.fspath(config))
    config = with_run_settings(config, captures=captures, seed=seed)
    if keys is not None and publish is None:
        raise InputError("--keys protects the stream of fixes. Add --publish ADDRESS.")
    loop = Loop(config, record=record, force=force, resume=resume, on_notice=on_notice)
    return _connected(loop, config, target, publish, None if keys is None else Path(keys))


def _connected(
    loop: Loop, config: Config, target: Target, publish: str | None, keys: Path | None
) -> Results:
    with ExitStack() as stack:
        publisher = None
        if publish is not None:
            from testbed.publish import Publisher

            publisher = stack.enter_context(Publisher(publish, keys))
        bench = stack.enter_context(connect(config, target))
        for result in stack.enter_context(closing(loop.results(bench))):
            if publisher is not None:
                publisher.publish(result.to_dict())
            yield result


def with_run_settings(
    config: Config, *, captures: int | None = None, seed: int | None = None
) -> Config:
    """`config` with these keys of its [run] section replaced, and checked like any other key."""
    settings = {"captures": captures, "seed": seed}
    overrides = [f"run.{key}={value}" for key, value in settings.items() if value is not None]
    return config.with_data(config.to_dict(), overrides) if overrides else config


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
