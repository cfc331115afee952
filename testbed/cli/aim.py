"""`ristb steer`, `ristb watch` and `ristb pattern`.

A place is a point in the room (`--at`) or a direction from the surface (`--towards`). Azimuth is 0
at the normal and grows with the column index, and elevation is above the horizontal; only for a
surface on the floor or the ceiling does it grow with the row index. Both count from the surface as
the config plans it, as in a fix, with or without a calibration.

Powers are means over the band and the BS's antennas, in dB of the samples' unit: on an analyser,
that is |S21| squared. Only the MS's middle antenna sends. Each profile is measured with its
opposite, so half their difference is the part that follows the profile, and half their sum is the
static part. A power that is lost in the noise is a dash, or null in JSON.

On a bench that measures power alone, powers are in dBm and there are no delay profiles. The mean
power of a pair is the sum of the two parts, and random profiles show the static one. So a part is
lost sooner: at best 10 dB below the power under random profiles, or 4 dB in `watch`. A static
part that is as far above that power as the noise is below it hides it, and with it the gain.

| Command | JSON keys |
|---|---|
| `steer`, for each reading | `reading`, `time_s`, `direction_deg`, `distance_m`, `received_db`, `flags`; and from before the hold `surface_db`, `random_db`, `static_db`, `gain_db`, `model_gain_db` |
| `watch`, for each reading | `reading`, `time_s`, `received_db`, `noise_db`, `lengths_m`, `flags`; `surface` and `static`, each with `power_db`, `held_db`, `peak_m`, `expected_m`, `floor_db`, `profile_db`, `held_profile_db` |
| `pattern`, once | `cut`, `ms_deg`, `angles_deg`, `measured_db`, `model_db`, `noise_db`, `flags`, `warnings`; `measured` and `model`, each with `peak_deg`, `peak_offset_deg`, `peak_db`, `width_deg`, `side_lobe_db`, `side_lobe_deg` |
"""  # noqa: E501

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from estimator.geometry import Vector, vector
from testbed.bench.setup import set_up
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
    figure_format,
)
from testbed.config import load_config
from testbed.config.loading import find_config
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file, staged
from testbed.results.result import strict_json
from testbed.show import console
from testbed.text.terminal import notice, printable
from testbed.text.typed import number_option, readings
from testbed.tools.aiming.beam import holding
from testbed.tools.aiming.bench import Aim, AimedBench, Length
from testbed.tools.aiming.delay_screen import show_live
from testbed.tools.aiming.lines import aim_text, beam_lines, link_lines, pattern_lines
from testbed.tools.aiming.link import watching
from testbed.tools.aiming.pattern import Cut, measure_pattern, swept_angles

# As in a config: far beyond any bench, and distances keep a wavelength's precision.
_MAX_COORDINATE_M = 1e8


def _number(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, parser=number_option, help=text)


At = Annotated[
    str | None,
    typer.Option("--at", metavar="X,Y,Z", help="The MS's position, in metres as in the config."),
]
Towards = Annotated[
    str | None,
    typer.Option(
        "--towards",
        metavar="AZ,EL",
        help="In place of --at: azimuth and elevation from the surface, in degrees.",
    ),
]
Seconds = Annotated[
    float | None, _number("--seconds", "S", "End after this time; by default at Ctrl-C.")
]
Readings = Annotated[
    int | None, typer.Option("--readings", metavar="N", min=1, help="End after this many readings.")
]
Interval = Annotated[float, _number("--interval", "S", "The least time between readings.")]


def steer(
    source: ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    seconds: Seconds = None,
    count: Readings = None,
    interval_s: Interval = 1.0,
    overrides: Overrides = None,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    as_json: Json = False,
) -> None:
    """Steer a beam at a point or in a direction, and hold it.

    It first measures the beam's gain over 32 random profiles. Then the surface keeps the beam, with
    RF on, and each reading gives the received power. On the twin, the beam points at the MS unless
    you say otherwise.
    """
    length = _length(interval_s, seconds, count)
    bench, name = _bench(source, overrides, twin, twin_wire, calibration, no_calibration)
    aim = _required_aim(bench, at, towards, "where to steer")
    heading = [f"ristb steer {name}", f"Beam at {aim_text(aim)}"]
    held = holding(bench, aim, length)
    if as_json:
        _print_each(held, lambda reading: [json_line(asdict(reading) | asdict(aim))], [])
    else:
        _print_each(held, beam_lines, heading)


def watch(
    source: ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    seconds: Seconds = None,
    count: Readings = None,
    interval_s: Interval = 0.25,
    overrides: Overrides = None,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    as_json: Json = False,
) -> None:
    """Show the received power and the delay profile live.

    Aim the antennas so that the part that follows the profile rises, and the static part falls.
    With --at or --towards the surface steers at the MS, and --at also marks the path lengths that
    the geometry expects. Otherwise it takes four random profiles, the same in each reading.

    A terminal of 80 by 23 or more gets both delay profiles with a peak hold, and anything else a
    line for each reading. Without a calibration, the cables add to every length.
    """
    length = _length(interval_s, seconds, count)
    bench, name = _bench(source, overrides, twin, twin_wire, calibration, no_calibration)
    aim = _given_aim(bench, at, towards)
    under = f"Random profiles. No path over the surface is below {bench.layout.feed_m:.2f} m."
    heading = [f"ristb watch {name}", f"Beam at {aim_text(aim)}" if aim else under]
    watched = watching(bench, aim, length)
    if as_json:
        _print_each(watched, lambda reading: [json_line(asdict(reading))], [])
    elif terminal := console.drawable_terminal():
        show_live(terminal, watched, heading)
    else:
        _print_each(watched, link_lines, heading)


def pattern(
    source: ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    cut: Annotated[
        Cut, typer.Option("--cut", case_sensitive=False, help="The angle to sweep.")
    ] = "azimuth",
    first_deg: Annotated[float, _number("--from", "DEG", "The first angle.")] = -80.0,
    last_deg: Annotated[float, _number("--to", "DEG", "The last angle.")] = 80.0,
    step_deg: Annotated[float, _number("--step", "DEG", "From one angle to the next.")] = 1.0,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="F.png",
            help="Draw the pattern as png, pdf or svg, and write its levels to F.csv.",
        ),
    ] = None,
    force: Force = False,
    overrides: Overrides = None,
    twin: OnTwin = False,
    twin_wire: OnTwinWire = False,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    as_json: Json = False,
) -> None:
    """Measure a beam pattern, and compare it with the model's.

    The MS stands still, at --at or --towards; on the twin, its place is known. The beam is swept
    through it, with two slots for each of at most 1,801 angles, and the static part is removed.
    It prints the peak's offset from the MS, the half-power width and the highest side lobe.

    The model is the estimator's, for the direct path under the same profiles. An echo of the MS
    is a side lobe that only the measurement has.
    """
    angles_deg = swept_angles(first_deg, last_deg, step_deg)
    kind = None if out is None else figure_format(out.suffix, "The suffix of --out")
    bench, name = _bench(source, overrides, twin, twin_wire, calibration, no_calibration)
    ms = _required_aim(bench, at, towards, "where the MS stands")
    title = f"ristb pattern {name}"
    paths = [] if out is None else [out, out.with_suffix(".csv")]
    with ExitStack() as stack:
        for path in paths if calibration else ():
            refuse_same_file(Path(calibration or ""), path)
        # Before RF goes on, so that a name that cannot be used costs no measurement.
        drafts = [stack.enter_context(staged(p, find_config(source), force)) for p in paths]
        with redirect_stdout(sys.stderr):
            found = measure_pattern(bench, ms, cut, angles_deg)
        if kind is not None:
            from testbed.show.plots.style import save
            from testbed.tools.aiming.pattern_plot import draw

            save(draw(found, title), drafts[0], kind)
            found.write_csv(drafts[1])
    if as_json:
        print(json_line(found.to_dict()))
        return
    print("\n".join([title, f"MS at {aim_text(ms)}", *pattern_lines(found)]))
    if paths:
        print(printable(f"Wrote {paths[0]} and {paths[1]}."))


def _bench(
    source: str,
    overrides: list[str] | None,
    twin: bool,
    twin_wire: bool,
    calibration: Path | None,
    no_calibration: bool,
) -> tuple[AimedBench, str]:
    """The bench, and its name for a title."""
    config = load_config(source, overrides or ())
    target = chosen_target(twin, twin_wire)
    setup = set_up(config, target, chosen_calibration(calibration, no_calibration), notice)
    rehearsal = "" if target == "auto" else f" --{target}"
    return AimedBench(setup, notice), printable(Path(source).name + rehearsal)


def _length(interval_s: float, seconds: float | None, count: int | None) -> Length:
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--seconds must be a time above zero, not {seconds:g}.")
    if not 0 <= interval_s < math.inf:
        raise InputError(f"--interval must be a time of zero or more, not {interval_s:g}.")
    return Length(interval_s, seconds, count)


def _given_aim(bench: AimedBench, at: str | None, towards: str | None) -> Aim | None:
    if at is not None and towards is not None:
        raise InputError("--at and --towards exclude each other. Give one.")
    if at is not None:
        return bench.aim_at(typed_position(at))
    if towards is not None:
        form = "azimuth and elevation in degrees, each between -90 and 90, as in 20,-5"
        azimuth_deg, elevation_deg = _typed("--towards", towards, 2, 90, form)
        return Aim((azimuth_deg, elevation_deg))
    return None


def _required_aim(bench: AimedBench, at: str | None, towards: str | None, what: str) -> Aim:
    if (aim := _given_aim(bench, at, towards) or bench.twins_aim()) is None:
        raise InputError(f"Say {what}: --at X,Y,Z in metres, or --towards AZ,EL in degrees.")
    return aim


def typed_position(text: str) -> Vector:
    """The value of --at."""
    form = "three numbers, X,Y,Z in metres, as in 3.2,3.7,1.1"
    return vector(_typed("--at", text, 3, _MAX_COORDINATE_M, form))


def _typed(flag: str, text: str, count: int, limit: float, form: str) -> tuple[float, ...]:
    found = [values for values in readings(text, [count]) if max(map(abs, values)) < limit]
    if len(found) > 1:
        raise InputError(f"{flag} {text} has several readings. Part the numbers with semicolons.")
    if not found:
        raise InputError(f"{flag} must be {form}; not {text[:80]!r}.")
    return found[0]


def json_line(values: dict[str, Any]) -> str:
    return json.dumps(strict_json(values), allow_nan=False)


def _print_each(
    source: AbstractContextManager[Iterator[Any]],
    lines_of: Callable[[Any], list[str]],
    heading: list[str],
) -> None:
    output = sys.stdout
    # What a user's driver prints must not end up among the readings.
    with redirect_stdout(sys.stderr), source as taken:
        for reading in taken:
            print("\n".join(heading + lines_of(reading)), file=output, flush=True)
            heading = []
