"""`ristb calibrate`."""

from pathlib import Path
from typing import Annotated

from testbed.cli.options import Force, Json, Overrides, argument, conclude, json_line, option
from testbed.show.console.calibration import calibration_lines
from testbed.text.terminal import notice, printable
from testbed.tools.calibrate.fit import fit_to_file


def calibrate(
    paths: Annotated[
        list[Path], argument("F.ristb...", "Recordings of one bench, with true positions.")
    ],
    out: Annotated[Path, option("--out C.toml", "The file to make.")],
    captures: Annotated[
        str | None,
        option(
            "--captures LIST",
            "Use only these indices of each recording, as in 0,4,10-19; 0-100:10 is every tenth.",
        ),
    ] = None,
    elements: Annotated[
        Path | None,
        option(
            "--elements MAP.toml",
            "Fit with the faulty elements that this file lists, and keep them. It is from "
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
    failure = None if written.reference.recommended else written.reference.verdict(str(out))
    if as_json:
        conclude(json_line(written.to_dict()), failure)
        return
    lines = calibration_lines(written)
    if failure:  # the report lists the causes
        failure = f"{out} was written, but is not recommended."
    else:
        lines += ["", printable(f"Wrote {out}. Give it to run or replay as --calibration.")]
    conclude("\n".join(lines), failure)
