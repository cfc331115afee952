"""`ristb calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import Force, Json, Overrides
from testbed.errors import TestbedError
from testbed.show.console.calibration import calibration_lines
from testbed.text.terminal import notice, printable
from testbed.tools.calibrate.fit import fit_to_file


def calibrate(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="F.ristb...", help="Recordings of one bench, with true positions."),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="C.toml", help="The file to make.")],
    captures: Annotated[
        str | None,
        typer.Option(
            "--captures",
            metavar="LIST",
            help="Use only these indices of each recording, as in 0,4,10-19; 0-100:10 is every "
            "tenth.",
        ),
    ] = None,
    elements: Annotated[
        Path | None,
        typer.Option(
            "--elements",
            metavar="MAP.toml",
            help="Fit with the faulty elements that this file lists, and keep them. It is from "
            "`ristb doctor --elements --out`, or an earlier calibration.",
        ),
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit the bench's offsets from captures at known positions.

    It uses every capture with a true position: up to 2,000, and 1 GiB. Captures of power alone
    give the surface's turn and the feed's shift, judged by direction errors. The first recording's
    `[estimator]` holds, and a calibration that a recording stores plays no part. --json prints the
    file's content in place of the report. A file that is written but not recommended gives status
    1.
    """
    written = fit_to_file(paths, out, overrides or (), captures, force, notice, elements)
    reference = written.reference
    if as_json:
        lines = [json.dumps(written.to_dict(), allow_nan=False)]
    else:
        lines = calibration_lines(written)
        if reference.recommended:
            lines += ["", printable(f"Wrote {out}. Give it to run or replay as --calibration.")]
    try:
        print("\n".join(lines), flush=True)
    except BrokenPipeError:
        # A reader that has gone must not turn the verdict into a recommendation.
        if reference.recommended:
            raise
    if not reference.recommended:
        raise TestbedError(
            reference.verdict(str(out))
            if as_json  # only the report lists the causes
            else f"{out} was written, but is not recommended."
        )
