"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.errors import InputError
from testbed.formats.output import FIGURE_FORMATS

if TYPE_CHECKING:
    from testbed.bench.connect import Target
    from testbed.store.calibration.selection import Choice

Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Override a config key, as in twin.snr_db=10. May be repeated.",
        show_default=False,
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]
Json = Annotated[
    bool, typer.Option("--json", help="Print JSON, one object per line, and nothing else.")
]
ConfigSource = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped config.")
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="S", min=0, help="Seed of the frame and the twin (run.seed)."),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        help="Local processes. A study or a map takes all cores by default, and a replay one.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address."
    ),
]
OnTwin = Annotated[
    bool, typer.Option("--twin", help="Rehearse on the twin, in place of the config's hardware.")
]
OnTwinWire = Annotated[
    bool,
    typer.Option(
        "--twin-wire",
        help="Rehearse through the built-in drivers, against emulated instruments on "
        "loopback. They replace your own, with a notice. A config without instruments "
        "uses an emulated remote bench.",
    ),
]
CalibrationPath = Annotated[
    Path | None,
    typer.Option(
        "--calibration",
        metavar="C.toml",
        help="Apply this file from `ristb calibrate`, in place of the twin's or the recording's.",
    ),
]
NoCalibration = Annotated[
    bool,
    typer.Option("--no-calibration", help="Leave out the twin's or the recording's calibration."),
]


def chosen_calibration(path: Path | None, without: bool) -> "Choice":
    """What --calibration and --no-calibration ask for."""
    if path is not None and without:
        raise InputError("--calibration and --no-calibration exclude each other. Give one.")
    return False if without else path


def chosen_target(twin: bool, twin_wire: bool) -> "Target":
    """What --twin and --twin-wire ask for."""
    if twin and twin_wire:
        raise InputError("--twin and --twin-wire exclude each other. Give one.")
    return "twin" if twin else "twin-wire" if twin_wire else "auto"


def figure_format(text: str, subject: str) -> str:
    """A format's name or a file's suffix, as Matplotlib names the format."""
    kind = text.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(f"{subject} must be png, pdf or svg, not {text!r}.")
    return kind
