"""`ristb check`."""

import json
import os
import sys
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import (
    CalibrationPath,
    Force,
    Json,
    NoCalibration,
    OnTwin,
    OnTwinWire,
    Overrides,
    Seed,
    chosen_calibration,
    chosen_target,
)
from testbed.config.loading import find_config
from testbed.errors import InputError, TestbedError
from testbed.formats.output import refuse_same_file, staged
from testbed.tools.checks.check import check as run_check
from testbed.tools.checks.check import is_recording
from testbed.tools.checks.outcome import junit_xml


def check(
    source: Annotated[
        str,
        typer.Argument(
            metavar="CONFIG_OR_RECORDING",
            help="A TOML file, the name of a shipped config, or a .ristb file.",
        ),
    ] = "paper",
    overrides: Overrides = None,
    junit: Annotated[
        Path | None,
        typer.Option(
            "--junit",
            metavar="F.xml",
            help="Write JUnit XML: a test case for each limit, and an error named `run` if the "
            "run broke off.",
        ),
    ] = None,
    captures: Annotated[
        int | None,
        typer.Option("--captures", metavar="N", min=1, help="How many to take (run.captures)."),
    ] = None,
    seed: Seed = None,
    record: Annotated[
        Path | None,
        typer.Option("--record", metavar="F.ristb", help="Record the run that is checked."),
    ] = None,
    force: Force = False,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    as_json: Json = False,
) -> None:
    """Hold a run or a recording to the limits in [check].

    A miss gives status 1. `--set check.KEY=VALUE` changes a limit, also for a recording, and `--set
    'check={min_fix_rate=1}'` replaces them all. --captures, --seed, --record, --twin and
    --twin-wire are not for a recording.
    """
    target = chosen_target(twin, twin_wire)
    choice = chosen_calibration(calibration, no_calibration)
    started_s = time.monotonic()
    with ExitStack() as stack:
        draft = None
        if junit is not None:
            if record is not None and os.path.realpath(record) == os.path.realpath(junit):
                raise InputError(f"--junit and --record both name {junit}. Give each its own file.")
            if calibration is not None:
                refuse_same_file(calibration, junit)
            path = Path(source) if is_recording(source) else find_config(source)
            draft = stack.enter_context(staged(junit, path, force))
        # What a user's driver prints must not end up in the table or the JSON.
        with redirect_stdout(sys.stderr):
            outcome = run_check(
                source,
                overrides or (),
                captures=captures,
                seed=seed,
                record=record,
                force=force,
                target=target,
                calibration=choice,
            )
        if draft is not None:
            draft.write_bytes(junit_xml(outcome, time.monotonic() - started_s))
    try:
        print(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else outcome, flush=True)
    except BrokenPipeError:
        # A reader that has gone must not turn a miss into a pass.
        if outcome.passed:
            raise
    if not outcome.passed:
        missed = ", ".join(verdict.key for verdict in outcome.verdicts if not verdict.passed)
        raise TestbedError(outcome.error or f"these limits were missed: {missed}.")
