"""`ristb run` and `ristb replay`."""

import json
import sys
from collections.abc import Iterable
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from testbed import console, pipeline
from testbed.cli.options import (
    ConfigSource,
    Force,
    Json,
    OnTwin,
    OnTwinWire,
    Overrides,
    Scheduler,
    Seed,
    Workers,
    chosen_target,
)
from testbed.config import load_config
from testbed.loop import released
from testbed.recording import Recording
from testbed.result import Result
from testbed.terminal import notice


def run(
    source: ConfigSource = "paper",
    captures: Annotated[
        int | None,
        typer.Option("--captures", metavar="N", min=1, help="How many to take (run.captures)."),
    ] = None,
    seed: Seed = None,
    record: Annotated[
        Path | None,
        typer.Option("--record", metavar="F.ristb", help="Record every capture and fix."),
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the recording, up to N captures in all.")
    ] = False,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    publish: Annotated[
        str | None,
        typer.Option("--publish", metavar="ADDRESS", help="Stream the fixes over ZeroMQ."),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option("--keys", metavar="DIR", help="CURVE keys, to publish beyond loopback."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Acquire captures and locate the mobile in each."""
    config = load_config(source, overrides or ())
    config = pipeline.with_run_settings(config, captures=captures, seed=seed)
    target = chosen_target(twin, twin_wire)
    results = pipeline.run(
        config, record=record, force=force, resume=resume, target=target, publish=publish, keys=keys
    )
    with released(results):
        if as_json:
            _print_json(results)
        else:
            rehearsal = "" if target == "auto" else f" --{target}"
            title = f"run {Path(source).name}{rehearsal}, seed {config.run.seed}"
            console.show(results, title, lambda: config.run.captures)


def replay(
    paths: Annotated[
        list[Path], typer.Argument(metavar="F.ristb...", help="One or more recordings.")
    ],
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Estimate recordings' captures again."""
    streams = pipeline.replay_each(paths, overrides or (), notice, workers, scheduler)
    with closing(streams):
        for path, results in zip(paths, streams, strict=True):
            if not as_json:
                console.show(results, f"replay {path.name}", Recording(path).count)
            elif len(paths) > 1:
                _print_json(results, recording=str(path))
            else:
                _print_json(results)


def _print_json(results: Iterable[Result], **more: str) -> None:
    output = sys.stdout
    # What a user's driver prints must not end up among the JSON.
    with redirect_stdout(sys.stderr), released(results):
        for result in results:
            print(json.dumps(more | result.to_dict(), allow_nan=False), file=output, flush=True)
