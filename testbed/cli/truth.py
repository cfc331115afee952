"""`ristb truth`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import Force
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.text.terminal import notice, printable
from testbed.text.typed import readings
from testbed.tools.exchange.mocap import Alignment, add_truth


def truth(
    source: Annotated[Path, typer.Argument(metavar="F.ristb", help="A recording of a run.")],
    track: Annotated[
        Path, typer.Argument(metavar="TRACK.csv", help="The motion-capture system's export.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="G.ristb", help="The recording to make.")],
    offset_s: Annotated[
        float | None,
        typer.Option(
            "--offset-s",
            metavar="S",
            help="Added to the file's times. A file without dates needs it: its times then count "
            "from the start of the first capture.",
        ),
    ] = None,
    max_gap_s: Annotated[
        float | None,
        typer.Option(
            "--max-gap-s",
            metavar="S",
            min=0,
            help="Interpolate between frames up to this far apart. By default any dropped frame "
            "is a gap, and so is a step of over 2.5 usual ones.",
        ),
    ] = None,
    body: Annotated[
        str | None,
        typer.Option(
            "--body", metavar="NAME", help="The MS's rigid body or marker, among several."
        ),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            "--axes",
            metavar="A,B,C",
            help="The file's axes that are the room's x, y and z, as in x,-z,y where y is up.",
        ),
    ] = None,
    origin_m: Annotated[
        str,
        typer.Option("--origin-m", metavar="X,Y,Z", help="The tracker's origin in the room."),
    ] = "0,0,0",
    array_axis: Annotated[
        str | None,
        typer.Option(
            "--array-axis",
            metavar="A",
            help="The body's axis along which the MS's antenna index grows, as in -y. With it, "
            "quaternions give the true orientation.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Copy a recording, with true positions from motion capture.

    Each capture gets the position at the middle of its time, in place of any truth that it had.
    One that falls in a gap, or outside the file's time, gets none. The original is not changed.
    """
    if not all(math.isfinite(each or 0.0) for each in (offset_s, max_gap_s)):
        raise InputError("--offset-s and --max-gap-s take a finite number of seconds.")
    if len(origins := readings(origin_m, range(3, 4))) != 1:
        raise InputError(f"--origin-m must be x y z, as in 2.5,-1,0; not {quoted(origin_m)}.")
    alignment = Alignment(offset_s, max_gap_s, axes, tuple(origins[0]), body, array_axis)
    matched = add_truth(source, track, out, alignment, force, notice)
    print(printable(f"Wrote {out}: {matched}"))
