"""`ristb check`."""

import os
import time
from pathlib import Path
from typing import Annotated

from testbed.cli import options
from testbed.cli.options import argument, option
from testbed.config.loader import find_config
from testbed.errors import InputError, TestbedError
from testbed.formats.output import require_creatable, staged
from testbed.tools.checks.check import check as run_check
from testbed.tools.checks.check import is_recording
from testbed.tools.checks.outcome import junit_xml


def check(
    source: Annotated[
        str,
        argument(
            "CONFIG_OR_RECORDING", "A TOML file, the name of a shipped config, or a .ristb file."
        ),
    ] = "paper",
    overrides: options.Overrides = None,
    junit: Annotated[
        Path | None,
        option(
            "--junit F.xml",
            "Write JUnit XML: a test case for each limit, and an error named `run` if the "
            "run broke off.",
        ),
    ] = None,
    captures: Annotated[
        int | None, option("--captures N", "How many to take (run.captures).", min=1)
    ] = None,
    seed: options.Seed = None,
    record: Annotated[
        Path | None, option("--record F.ristb", "Record the run that is checked.")
    ] = None,
    force: options.Force = False,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    as_json: options.Json = False,
) -> None:
    """Hold a run or a recording to the limits in [check].

    A miss gives status 1. `--set check.KEY=VALUE` changes a limit, also for a recording, and `--set
    'check={min_fix_rate=1}'` replaces them all. --captures, --seed, --record, --twin and
    --twin-wire are not for a recording.
    """
    started_s = time.monotonic()
    if junit is not None:
        if record is not None and os.path.realpath(record) == os.path.realpath(junit):
            raise InputError(f"--junit and --record both name {junit}. Give each its own file.")
        guards = Path(source) if is_recording(source) else find_config(source), force, calibration
        require_creatable(junit, *guards)
    with options.own_output():
        outcome = run_check(
            source,
            overrides or (),
            captures=captures,
            seed=seed,
            record=record,
            force=force,
            target=target,
            calibration=calibration,
        )
    missed = ", ".join(verdict.key for verdict in outcome.verdicts if not verdict.passed)
    failure = None if outcome.passed else outcome.error or f"these limits were missed: {missed}."
    if junit is not None:
        try:
            with staged(junit, *guards) as draft:
                draft.write_bytes(junit_xml(outcome, time.monotonic() - started_s))
        except TestbedError as error:
            failure = "\n".join(filter(None, (failure, str(error))))
    options.conclude(options.json_line(outcome.to_dict()) if as_json else str(outcome), failure)
