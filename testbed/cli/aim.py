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

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from testbed.bench.setup import set_up
from testbed.cli import options
from testbed.cli.options import option
from testbed.config import load_config
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.config.loader import find_config
from testbed.errors import InputError, TestbedError
from testbed.formats.output import require_creatable, staged
from testbed.show import console
from testbed.text.terminal import notice, printable
from testbed.text.typed import number_option
from testbed.tools.aiming.beam import holding
from testbed.tools.aiming.bench import Aim, AimedBench, Length
from testbed.tools.aiming.delay_screen import show_live
from testbed.tools.aiming.lines import aim_text, beam_lines, link_lines, pattern_lines
from testbed.tools.aiming.link import watching
from testbed.tools.aiming.pattern import Cut, measure_pattern, swept_angles


def _number(spelling: str, text: str) -> Any:
    return option(spelling, text, parser=number_option)


At = Annotated[str | None, option("--at X,Y,Z", "The MS's position, in metres as in the config.")]
Towards = Annotated[
    str | None,
    option(
        "--towards AZ,EL", "In place of --at: azimuth and elevation from the surface, in degrees."
    ),
]
Seconds = Annotated[
    float | None, _number("--seconds S", "End after this time; by default at Ctrl-C.")
]
Readings = Annotated[int | None, option("--readings N", "End after this many readings.", min=1)]
Interval = Annotated[float, _number("--interval S", "The least time between readings.")]


def steer(
    source: options.ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    seconds: Seconds = None,
    count: Readings = None,
    interval_s: Interval = 1.0,
    overrides: options.Overrides = None,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    as_json: options.Json = False,
) -> None:
    """Steer a beam at a point or in a direction, and hold it.

    It first measures the beam's gain over 32 random profiles. Then the surface keeps the beam, with
    RF on, and each reading gives the received power. On the twin, the beam points at the MS unless
    you say otherwise.
    """
    length = _length(interval_s, seconds, count)
    bench, name = _bench(source, overrides, target, calibration)
    aim = _required_aim(bench, at, towards, "where to steer")
    heading = [f"ristb steer {name}", f"Beam at {aim_text(aim)}"]
    held = holding(bench, aim, length)
    if as_json:
        _print_each(held, lambda reading: [options.json_line(asdict(reading) | asdict(aim))], [])
    else:
        _print_each(held, beam_lines, heading)


def watch(
    source: options.ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    seconds: Seconds = None,
    count: Readings = None,
    interval_s: Interval = 0.25,
    overrides: options.Overrides = None,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    as_json: options.Json = False,
) -> None:
    """Show the received power and the delay profile live.

    Aim the antennas so that the part that follows the profile rises, and the static part falls.
    With --at or --towards the surface steers at the MS, and --at also marks the path lengths that
    the geometry expects. Otherwise it takes four random profiles, the same in each reading.

    A terminal of 80 by 23 or more gets both delay profiles with a peak hold, and anything else a
    line for each reading. Without a calibration, the cables add to every length.
    """
    length = _length(interval_s, seconds, count)
    bench, name = _bench(source, overrides, target, calibration)
    aim = _given_aim(bench, at, towards)
    under = f"Random profiles. No path over the surface is below {bench.layout.feed_m:.2f} m."
    heading = [f"ristb watch {name}", f"Beam at {aim_text(aim)}" if aim else under]
    watched = watching(bench, aim, length)
    if as_json:
        _print_each(watched, lambda reading: [options.json_line(asdict(reading))], [])
    elif terminal := console.drawable_terminal():
        show_live(terminal, watched, heading)
    else:
        _print_each(watched, link_lines, heading)


def pattern(
    source: options.ConfigSource = "paper",
    at: At = None,
    towards: Towards = None,
    cut: Annotated[Cut, option("--cut", "The angle to sweep.", case_sensitive=False)] = "azimuth",
    first_deg: Annotated[float, _number("--from DEG", "The first angle.")] = -80.0,
    last_deg: Annotated[float, _number("--to DEG", "The last angle.")] = 80.0,
    step_deg: Annotated[float, _number("--step DEG", "From one angle to the next.")] = 1.0,
    out: Annotated[
        Path | None,
        option(
            "--out F.png", "Draw the pattern as png, pdf or svg, and write its levels to F.csv."
        ),
    ] = None,
    force: options.Force = False,
    overrides: options.Overrides = None,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    as_json: options.Json = False,
) -> None:
    """Measure a beam pattern, and compare it with the model's.

    The MS stands still, at --at or --towards; on the twin, its place is known. The beam is swept
    through it, with two slots for each of at most 1,801 angles, and the static part is removed.
    It prints the peak's offset from the MS, the half-power width and the highest side lobe.

    The model is the estimator's, for the direct path under the same profiles. An echo of the MS
    is a side lobe that only the measurement has. If the files cannot be written, the levels are
    printed instead, and the status is 1.
    """
    angles_deg = swept_angles(first_deg, last_deg, step_deg)
    kind = None if out is None else options.figure_format(out.suffix, "The suffix of --out")
    bench, name = _bench(source, overrides, target, calibration)
    ms = _required_aim(bench, at, towards, "where the MS stands")
    title = f"ristb pattern {name}"
    paths = [] if out is None else [out, out.with_suffix(".csv")]
    guards = find_config(source), force, calibration
    for path in paths:
        require_creatable(path, *guards)
    with options.own_output():
        found = measure_pattern(bench, ms, cut, angles_deg)
    lines, failure = [title, f"MS at {aim_text(ms)}", *pattern_lines(found)], None
    if kind is not None:
        try:
            with staged(paths[0], *guards) as figure:
                # Matplotlib's first import writes to the disk too.
                from testbed.show.plots.style import save
                from testbed.tools.aiming.pattern_plot import draw

                save(draw(found, title), figure, kind)
                with staged(paths[1], *guards) as table:
                    table.write_bytes(found.csv_text().encode())
            lines.append(printable(f"Wrote {paths[0]} and {paths[1]}."))
        except TestbedError as error:
            failure = f"{error} The levels are on standard output instead."
            lines += ["", found.csv_text().rstrip()]
    options.conclude(options.json_line(found.to_dict()) if as_json else "\n".join(lines), failure)


def _bench(
    source: str,
    overrides: options.Overrides,
    target: options.Target,
    calibration: options.Calibration,
) -> tuple[AimedBench, str]:
    """The bench, and its name for a title."""
    config = load_config(source, overrides or ())
    # The three commands use the same keys.
    tell_idle(notice, Use("steer", config, target, unused=replaced_by(calibration=calibration)))
    setup = set_up(config, target, calibration, notice)
    return AimedBench(setup, notice), options.bench_name(source, target)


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
        return bench.aim_at(options.typed_position(at))
    if towards is not None:
        form = "azimuth and elevation in degrees, each between -90 and 90, as in 20,-5"
        angles_deg = options.typed_numbers(
            "--towards", towards, 2, form, lambda a: max(map(abs, a)) < 90
        )
        return Aim((angles_deg[0], angles_deg[1]))
    return None


def _required_aim(bench: AimedBench, at: str | None, towards: str | None, what: str) -> Aim:
    if (aim := _given_aim(bench, at, towards) or bench.twins_aim()) is None:
        raise InputError(f"Say {what}: --at X,Y,Z in metres, or --towards AZ,EL in degrees.")
    return aim


def _print_each(
    source: AbstractContextManager[Iterator[Any]],
    lines_of: Callable[[Any], list[str]],
    heading: list[str],
) -> None:
    with options.own_output() as write, source as taken:
        for reading in taken:
            write("\n".join(heading + lines_of(reading)))
            heading = []
