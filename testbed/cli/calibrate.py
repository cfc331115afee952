"""`ristb calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from testbed.calibration import fitting
from testbed.calibration.model import calibration_from_dict
from testbed.cli.options import Force, Json, Overrides
from testbed.console.calibration import calibration_lines
from testbed.terminal import printable


def calibrate(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="F.ristb...", help="Recordings of one bench, with true positions."),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="C.toml", help="The file to make.")],
    captures: Annotated[
        str | None,
        typer.Option("--captures", metavar="LIST", help="Use only these, as in 0,4,10-19."),
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit the bench's offsets from captures at known positions."""
    written = fitting.calibrate(paths, out, overrides or (), captures=captures, force=force)
    if as_json:
        print(json.dumps(written, allow_nan=False))
    else:
        lines = calibration_lines(calibration_from_dict(written, str(out)))
        done = printable(f"Wrote {out}. Give it to run or replay as --calibration.")
        print("\n".join([*lines, "", done]))
