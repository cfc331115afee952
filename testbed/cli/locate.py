"""`ristb run` and `ristb replay`."""

import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from testbed import console, pipeline
from testbed.cli.options import ConfigSource, Force, Json, Overrides, Seed
from testbed.config import load_config
from testbed.recording import Recording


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
    as_json: Json = False,
) -> None:
    """Acquire captures and locate the mobile in each."""
    config = load_config(source, overrides or ())
    config = pipeline.with_run_settings(config, captures=captures, seed=seed)
    with closing(pipeline.run(config, record=record, force=force)) as results:
        if as_json:
            _print_json(results)
        else:
            title = f"run {Path(source).name}, seed {config.run.seed}"
            console.show(results, title, lambda: config.run.captures)


def replay(
    path: Annotated[Path, typer.Argument(metavar="F.ristb", help="A recording.")],
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Estimate a recording's captures again."""
    with closing(pipeline.replay(path, overrides or ())) as results:
        if as_json:
            _print_json(results)
        else:
            console.show(results, f"replay {path.name}", Recording(path).count)


def _print_json(results: pipeline.Results) -> None:
    for result in results:
        print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
