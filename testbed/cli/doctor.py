"""`ristb doctor`."""

import sys
import textwrap
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from testbed.bench.connect import is_twin
from testbed.bench.setup import set_up
from testbed.cli.aim import json_line, typed_position
from testbed.cli.map_files import MapFiles
from testbed.cli.options import (
    CalibrationPath,
    ConfigSource,
    Force,
    Json,
    NoCalibration,
    OnTwin,
    OnTwinWire,
    Overrides,
    chosen_calibration,
    chosen_target,
)
from testbed.config import load_config
from testbed.errors import InputError, TestbedError
from testbed.runs.frames.codebooks import codebook
from testbed.show.console.calibration import element_map_lines
from testbed.text.terminal import notice, printable
from testbed.tools.doctor import Finding, examine
from testbed.tools.doctor.element_sweep import require_testable
from testbed.tools.doctor.elements import NEEDS_PLACE, SurfaceTest, examine_surface

# The width of the status and the check's name in `_text`.
_INDENT = " " * 22


def doctor(
    source: ConfigSource = "paper",
    overrides: Overrides = None,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    elements: Annotated[
        bool,
        typer.Option(
            "--elements",
            help="Test the surface instead: each element, the wiring and the phase step.",
        ),
    ] = False,
    at: Annotated[
        str | None,
        typer.Option(
            "--at",
            metavar="X,Y,Z",
            help="With --elements: the MS's place, in metres. A twin knows its own.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot", metavar="MAP.png", help="With --elements: draw the map, as png, pdf or svg."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="C.toml",
            help="With --elements: write the map as a calibration, added to the one in use if any.",
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Check that a bench is fit for a run, with RF on.

    It connects to the bench and measures. A positioner is asked where it is, and not moved. A
    failed check gives status 1. Under --elements, that is a miswired surface, one with over a
    quarter of its elements faulty, or no usable signal.
    """
    config = load_config(source, overrides or ())
    target = chosen_target(twin, twin_wire)
    if not elements and (at is not None or plot or out):
        raise InputError("--at, --plot and --out go with --elements. Add it.")
    place_m = None if at is None else typed_position(at)
    if elements:
        require_testable(config, place_m)
        if place_m is None and not is_twin(config, target) and config.surface is not None:
            raise InputError(NEEDS_PLACE)
    else:
        codebook(config)  # one that does not fit would fail several checks, with RF on
    choice = chosen_calibration(calibration, no_calibration)
    # The elements' test needs no calibration, so it does not miss the twin's.
    setup = set_up(config, target, choice, notice, quiet_calibration=elements and not choice)
    files = MapFiles(plot, out, Path(source), force)
    # Nothing is printed until RF is off again, since printing may block.
    with setup.connect() as bench, redirect_stdout(sys.stderr):
        test = (
            examine_surface(setup, bench, place_m)
            if elements
            else SurfaceTest(examine(setup, bench))
        )
    findings = [*test.findings, *files.write(test, setup)]
    findings.sort(key=lambda finding: finding.check == "shutdown")
    failed = [finding for finding in findings if finding.status == "failed"]
    try:
        for finding in findings:
            print(json_line(asdict(finding)) if as_json else _text(finding), flush=True)
        if test.map is not None and not as_json:
            print("", *element_map_lines(test.map), sep="\n", flush=True)
    except BrokenPipeError:
        if not failed:
            raise
    if failed:
        names = ", ".join(finding.check for finding in failed)
        unsafe = f"\n{failed[-1].message}" if failed[-1].check == "shutdown" else ""
        raise TestbedError(f"these checks failed: {names}. Mend them and try again.{unsafe}")


def _text(finding: Finding) -> str:
    status = finding.status.upper() if finding.status == "failed" else finding.status
    # A name that is too long for its column gets a line of its own.
    gap = " " if len(finding.check) <= 13 else "\n"
    text = f"{status:<8}{finding.check:<13}{gap}{finding.message}\n{finding.remedy or ''}"
    return "\n".join(
        textwrap.fill(
            printable(line),
            80,
            initial_indent=_INDENT if number else "",
            subsequent_indent=_INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for number, line in enumerate(text.splitlines())
    )
