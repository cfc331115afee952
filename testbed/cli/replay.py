"""`ristb replay`."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Annotated

from testbed.cli import options
from testbed.cli.options import argument
from testbed.results.result import Result
from testbed.runs import playback
from testbed.runs.ending import released
from testbed.store.recording import Recording
from testbed.text.terminal import notice


def replay(
    paths: Annotated[list[Path], argument("F.ristb...", "One or more recordings.")],
    overrides: options.Overrides = None,
    calibration: options.Calibration = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Estimate recordings' captures again.

    Each is estimated under the config and the calibration that it stores. On the same machine and
    versions, a replay gives the run's own results exactly, `elapsed_ms` apart; to that end the
    estimator runs with one BLAS thread. Every file is checked before the first result.

    With --workers or --scheduler the results are the same, in the order of the files and their
    captures. Captures go to the workers in batches of up to 16 captures or 2 MiB, a few at a time.
    So memory does not grow with the recordings, and a cluster's workers need no access to the
    files. Workers take about a second to start, so they pay on long recordings, large captures and
    the `paper` method.
    """
    streams = playback.replay_each(paths, overrides or (), notice, workers, scheduler, calibration)
    with closing(streams):
        for path, results in zip(paths, streams, strict=True):
            if not as_json:
                from testbed.show import console

                console.show(results, f"replay {path.name}", Recording(path).count)
            elif len(paths) > 1:
                print_json(results, recording=str(path))
            else:
                print_json(results)


def print_json(results: Iterable[Result], **more: str) -> None:
    with options.own_output() as write, released(results):
        for result in results:
            write(options.json_line(more | result.to_dict()))
