"""What the commands share: their options, and how they print."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from estimator.geometry import Vector, vector
from testbed.config.keys import MAX_COORDINATE_M
from testbed.errors import InputError, TestbedError
from testbed.formats.output import FIGURE_FORMATS
from testbed.results.result import strict_json
from testbed.text.terminal import printable
from testbed.text.typed import readings


def option(spelling: str, text: str, **settings: Any) -> Any:
    """An option as the manual spells it, such as "--out F.png", with its help text."""
    flag, _, metavar = spelling.partition(" ")
    return typer.Option(flag, metavar=metavar or None, help=text, **settings)


def argument(metavar: str | None, text: str, **settings: Any) -> Any:
    return typer.Argument(metavar=metavar, help=text, **settings)


RecordingPath = Annotated[Path, argument("F.ristb", "A recording.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    option(
        "--set SECTION.KEY=VALUE",
        "Override a config key, as in twin.snr_db=10. May be repeated.",
        show_default=False,
    ),
]
Force = Annotated[bool, option("--force", "Overwrite the file if it exists.")]
Json = Annotated[bool, option("--json", "Print JSON, one object per line, and nothing else.")]
ConfigSource = Annotated[str, argument("CONFIG", "A TOML file, or the name of a shipped config.")]
Seed = Annotated[
    int | None, option("--seed S", "Seed of the frame and the twin (run.seed).", min=0)
]
Workers = Annotated[
    int | None,
    option(
        "--workers N",
        "Local processes. A study or a map takes all cores by default, and a replay one.",
    ),
]
Scheduler = Annotated[
    str | None, option("--scheduler ADDRESS", "Work on the Dask cluster at this address.")
]
OnTwin = Annotated[
    bool, option("--twin", "Rehearse on the twin, in place of the config's hardware.")
]
OnTwinWire = Annotated[
    bool,
    option(
        "--twin-wire",
        "Rehearse through the built-in drivers, against emulated instruments on "
        "loopback. They replace your own, with a notice. A config without instruments "
        "uses an emulated remote bench.",
    ),
]
CalibrationPath = Annotated[
    Path | None,
    option(
        "--calibration C.toml",
        "Apply this file from `ristb calibrate`, in place of the twin's or the recording's.",
    ),
]
NoCalibration = Annotated[
    bool, option("--no-calibration", "Leave out the twin's or the recording's calibration.")
]


def chosen_calibration(
    calibration: CalibrationPath = None, no_calibration: NoCalibration = False
) -> Path | Literal[False] | None:
    if calibration is not None and no_calibration:
        raise InputError("--calibration and --no-calibration exclude each other. Give one.")
    return False if no_calibration else calibration


def _target(twin: OnTwin = False, twin_wire: OnTwinWire = False) -> str:
    if twin and twin_wire:
        raise InputError("--twin and --twin-wire exclude each other. Give one.")
    return "twin" if twin else "twin-wire" if twin_wire else "auto"


# A parameter that is annotated with a function stands for that function's options, and gets its
# result: see `commands.with_shared_options`.
Calibration = Annotated[Path | Literal[False] | None, chosen_calibration]
Target = Annotated[Literal["auto", "twin", "twin-wire"], _target]


def bench_name(source: str, target: Target) -> str:
    """For a title: the config's name, and the flag of a rehearsal."""
    return printable(Path(source).name + ("" if target == "auto" else f" --{target}"))


def typed_numbers(
    flag: str, text: str, count: int, form: str, is_sound: Callable[[Any], bool]
) -> tuple[float, ...]:
    """The one list of `count` numbers that an option's value spells, which `form` describes."""
    found = [*filter(is_sound, readings(text, [count]))]
    if len(found) > 1:
        raise InputError(f"{flag} {text} has several readings. Part the numbers with semicolons.")
    if not found:
        raise InputError(f"{flag} must be {form}; not {text[:80]!r}.")
    return found[0]


def typed_position(text: str) -> Vector:
    """The value of --at."""
    form = "three numbers, X,Y,Z in metres, as in 3.2,3.7,1.1"
    return vector(typed_numbers("--at", text, 3, form, is_in_range))


def is_in_range(coordinates_m: tuple[float, ...]) -> bool:
    return max(map(abs, coordinates_m)) <= MAX_COORDINATE_M


def figure_format(text: str, subject: str) -> str:
    """A format's name or a file's suffix, as Matplotlib names the format."""
    kind = text.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(f"{subject} must be png, pdf or svg, not {text!r}.")
    return kind


def json_line(values: Any) -> str:
    return json.dumps(strict_json(values), allow_nan=False)


@contextmanager
def own_output() -> Iterator[Callable[[str], None]]:
    """Gives the only way to standard output, so that what a user's driver prints stays out."""
    write = partial(print, file=sys.stdout, flush=True)
    with redirect_stdout(sys.stderr):
        yield write


def conclude(text: str, failure: str | None) -> None:
    """Print an outcome, and fail if there is a `failure`, even if the reader has gone."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        if not failure:
            raise
    if failure:
        raise TestbedError(failure)
