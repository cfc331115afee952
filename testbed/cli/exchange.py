"""`ristb import`, `ristb export` and `ristb truth`."""

import math
from pathlib import Path
from typing import Annotated

from testbed.cli.options import Force, Overrides, RecordingPath, argument, option
from testbed.config import load_config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file
from testbed.text.kinds import refuse_other_kind
from testbed.text.tables.units import POWER_CHOICES
from testbed.text.terminal import counted, notice, printable
from testbed.text.typed import readings
from testbed.tools.exchange import Hints, export_captures, import_captures
from testbed.tools.exchange.mocap import Alignment, add_truth


def import_(
    source: Annotated[
        Path,
        argument(
            None,
            "An .npz or .mat file, a CSV table of received powers, a folder of Touchstone or "
            "analyser CSV files, a folder of such folders, or a SigMF recording.",
            show_default=False,
        ),
    ],
    config: Annotated[
        str, option("--config CONFIG", "The bench's config: a path or a shipped name.")
    ],
    out: Annotated[Path, option("--out F.ristb", "The recording to make.")],
    overrides: Overrides = None,
    force: Force = False,
    profiles: Annotated[
        str | None,
        option(
            "--profiles FILE",
            "The profiles, as CSV, .npz or .mat, in place of the source's; or 'config' for "
            "the pilots and profiles of the config's frame.",
        ),
    ] = None,
    profile_unit: Annotated[
        str | None,
        option(
            "--profile-unit UNIT", "Of the profiles: states, degrees, radians, hex or coefficients."
        ),
    ] = None,
    first_element: Annotated[
        str | None,
        option(
            "--first-element CORNER",
            "Where a profile starts, seen from the front: top-left, top-right, bottom-left or "
            "bottom-right.",
        ),
    ] = None,
    scan: Annotated[
        str | None, option("--scan rows|columns", "What follows one another in a profile.")
    ] = None,
    seed: Annotated[
        int | None, option("--seed S", "Use the config's frame, with this seed.")
    ] = None,
    parameter: Annotated[
        list[str] | None, option("--parameter S21[,S31]", "The S-parameter of each BS antenna.")
    ] = None,
    match: Annotated[
        str | None,
        option("--match PATTERN", "Take only the sweeps with such names, as in 'p*.s2p'."),
    ] = None,
    axes: Annotated[
        list[str] | None,
        option(
            "--axes ARRAY=AXIS,...",
            "An array's axes as stored, as in profiles=rows,columns,slots. May be repeated.",
        ),
    ] = None,
    start_sample: Annotated[
        int | None,
        option("--start-sample N", "The receiver's sample count when an IQ recording starts."),
    ] = None,
    truth: Annotated[
        str | None,
        option("--truth FILE|X,Y,Z", "Where the MS was: a CSV file, or one position in metres."),
    ] = None,
    power_unit: Annotated[
        str | None, option("--power-unit UNIT", f"Of received power: {POWER_CHOICES}.")
    ] = None,
) -> None:
    """Make a recording from data measured elsewhere."""
    refuse_same_file(Path(config), out)
    refuse_other_kind(source, "measured data", ["data", "folder", "table"])
    loaded = load_config(config, overrides or ())
    hints = Hints(
        profiles=profiles,
        profile_unit=profile_unit,
        first_element=first_element,
        scan=scan,
        seed=seed,
        parameter=parameter or None,
        match=match,
        axes=axes or None,
        start_sample=start_sample,
        truth=truth,
        power_unit=power_unit,
    )
    count = import_captures(source, loaded, out, force, hints=hints, on_notice=notice)
    print(printable(f"Imported {counted(count, 'capture')} to {out}"))


def export(
    recording: RecordingPath,
    out: Annotated[Path, option("--out FILE", "F.npz or F.mat for captures, F.csv for fixes.")],
    calibration: Annotated[
        Path | None,
        option(
            "--calibration C.toml",
            "Correct the snapshots and the geometry with this file from `ristb calibrate`. "
            "Name the recording itself for the one that it stores.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write a recording's captures and geometry for NumPy or MATLAB, or its fixes as CSV."""
    count = export_captures(recording, out, force, calibration=calibration, on_notice=notice)
    print(printable(f"Exported {counted(count, 'capture')} to {out}"))


def truth(
    source: Annotated[Path, argument("F.ristb", "A recording of a run.")],
    track: Annotated[Path, argument("TRACK.csv", "The motion-capture system's export.")],
    out: Annotated[Path, option("--out G.ristb", "The recording to make.")],
    offset_s: Annotated[
        float | None,
        option(
            "--offset-s S",
            "Added to the file's times. A file without dates needs it: its times then count "
            "from the start of the first capture.",
        ),
    ] = None,
    max_gap_s: Annotated[
        float | None,
        option(
            "--max-gap-s S",
            "Interpolate between frames up to this far apart. By default any dropped frame "
            "is a gap, and so is a step of over 2.5 usual ones.",
            min=0,
        ),
    ] = None,
    body: Annotated[
        str | None, option("--body NAME", "The MS's rigid body or marker, among several.")
    ] = None,
    axes: Annotated[
        str | None,
        option(
            "--axes A,B,C",
            "The file's axes that are the room's x, y and z, as in x,-z,y where y is up.",
        ),
    ] = None,
    origin_m: Annotated[
        str, option("--origin-m X,Y,Z", "The tracker's origin in the room.")
    ] = "0,0,0",
    array_axis: Annotated[
        str | None,
        option(
            "--array-axis A",
            "The body's axis along which the MS's antenna index grows, as in -y. With it, "
            "quaternions give the true orientation.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Copy a recording, with true positions from motion capture.

    Each capture gets the position at the middle of its time, in place of any truth that it had.
    One with slot times gets that at their mean, and the velocity.
    One that falls in a gap, or outside the file's time, gets none. The original is not changed.
    """
    if not all(math.isfinite(each or 0.0) for each in (offset_s, max_gap_s)):
        raise InputError("--offset-s and --max-gap-s take a finite number of seconds.")
    if len(origins := readings(origin_m, range(3, 4))) != 1:
        raise InputError(f"--origin-m must be x y z, as in 2.5,-1,0; not {quoted(origin_m)}.")
    alignment = Alignment(offset_s, max_gap_s, axes, tuple(origins[0]), body, array_axis)
    matched = add_truth(source, track, out, alignment, force, notice)
    print(printable(f"Wrote {out}: {matched}"))
