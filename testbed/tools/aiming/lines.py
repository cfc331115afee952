"""What `steer` and `pattern` print, and the plain lines of `watch`."""

from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable
from testbed.tools.aiming.beam import BeamReading
from testbed.tools.aiming.bench import Aim
from testbed.tools.aiming.link import LinkReading, Trace
from testbed.tools.aiming.pairs import RANDOM_PAIRS
from testbed.tools.aiming.pattern import Pattern

# A beam that is this far below the model's has half its power elsewhere.
_SHORTFALL_DB = 3.0


def figure(value: float | None, unit: str, form: str = ".1f") -> str:
    """A value with its unit, or a dash."""
    return "-" if value is None else f"{value:{form}} {unit}"


def flagged(flags: tuple[str, ...]) -> str:
    return printable("".join(f"  {flag}" for flag in flags))


def aim_text(aim: Aim) -> str:
    azimuth_deg, elevation_deg = aim.direction_deg
    away = "" if aim.distance_m is None else f", {aim.distance_m:.2f} m away"
    return f"azimuth {azimuth_deg:.1f} deg, elevation {elevation_deg:.1f} deg{away}"


def beam_lines(reading: BeamReading) -> list[str]:
    """The received power, and before the first one what the beam gains."""
    received = f"{reading.time_s:8.1f} s  received {figure(reading.received_db, 'dB')}"
    if reading.reading:
        return [received + flagged(reading.flags)]
    gain_db, model_db = reading.gain_db, reading.model_gain_db
    rows = [
        ("under the beam", reading.surface_db, "of what follows the profile"),
        ("under random profiles", reading.random_db, f"the mean of {RANDOM_PAIRS}"),
        ("gain", gain_db, f"the model gives {figure(model_db, 'dB')} for an MS there"),
        ("static part", reading.static_db, "whatever the profile"),
    ]
    lines = [
        f"  {name:<22}{figure(value, 'dB'):>9}  {'lost in the noise' if value is None else note}"
        for name, value, note in rows
    ]
    if gain_db is not None and model_db is not None and gain_db < model_db - _SHORTFALL_DB:
        lines += wrapped(
            "The gain is well below the model's. The MS may stand elsewhere, or echoes may raise "
            "the power under random profiles. `ristb pattern` shows where the beam points."
        )
    return [*lines, received + flagged(reading.flags)]


def link_lines(reading: LinkReading) -> list[str]:
    """One row of a table, and before the first one the headings."""

    def cells(trace: Trace) -> str:
        values = (trace.power_db, ".1f"), (trace.held_db, ".1f"), (trace.peak_m, ".2f")
        return "".join(f"{figure(value, '', form).strip():>8}" for value, form in values)

    received = figure(reading.received_db, "").strip()
    row = f"{reading.time_s:8.1f}{received:>10}  {cells(reading.surface)}  {cells(reading.static)}"
    if reading.reading:
        return [row + flagged(reading.flags)]
    lines = []
    if reading.surface.expected_m is not None:
        lines.append(
            f"  The geometry expects {figure(reading.surface.expected_m, 'm', '.2f')} by way of "
            f"the surface, and {figure(reading.static.expected_m, 'm', '.2f')} straight."
        )
    units = f"  {'dB':>8}{'held dB':>8}{'peak m':>8}"
    lines.append(f"{'time':>8}{'received':>10}  {'follows the profile':>24}  {'static':>24}")
    return [*lines, f"{'s':>8}{'dB':>10}{units}{units}", row + flagged(reading.flags)]


def pattern_lines(pattern: Pattern) -> list[str]:
    """The measured figures beside the model's."""
    rows = [
        (f"peak {pattern.cut}", "peak_deg", "deg", ".1f"),
        ("offset from the MS", "peak_offset_deg", "deg", "+.1f"),
        ("half-power width", "width_deg", "deg", ".1f"),
        ("highest side lobe", "side_lobe_db", "dB", ".1f"),
        ("  at", "side_lobe_deg", "deg", ".1f"),
    ]
    lines = [f"{'measured':>34}{'model':>12}"]
    for name, key, unit, form in rows:
        values = (getattr(each, key) for each in (pattern.measured, pattern.model))
        lines.append(f"  {name:<20}" + "".join(f"{figure(v, unit, form):>12}" for v in values))
    lines.append(f"  {'peak power':<20}{figure(pattern.measured.peak_db, 'dB'):>12}")
    lines.append(f"  {'noise floor':<20}{figure(pattern.noise_db, 'dB'):>12}")
    return lines + [line for warning in pattern.warnings() for line in wrapped(warning)]
