"""Values that are within their key's range, and yet off by orders of magnitude.

Keys are in metres, hertz, seconds and degrees. A value that is off by orders of magnitude gets a
message before anything runs, with the likely unit:

    lab.toml: ris.row_spacing_m = 13 is 212 wavelengths at 4.9 GHz. The key is in metres;
    if you mean mm, write 0.013

A value with which no bench can work is refused:

- a carrier or `band_hz` below 1 MHz, and such a `design_hz` if there is a phase slope;
- a bandwidth below 10 kHz, with several subcarriers, plane waves and no `ms.height_m`;
- `radio.sample_rate_hz` below 10 kHz;
- a spacing on the surface above 16 wavelengths, or without `[signal]` above 2 m;
- an antenna spacing above both 100 wavelengths and 2 m; at the BS, only if the array is longer
  than its distance from the surface;
- an MS beyond both 1 km and 10 c/Δf, for a subcarrier spacing Δf;
- a cable's or a channel's delay above 1 ms.

A value that an unusual bench may really have gets a warning, and the command goes on:

| Value | Warning |
|---|---|
| carrier, `band_hz`, `design_hz` | below 30 MHz; a carrier above 3 THz |
| bandwidth, with several subcarriers | below 100 kHz |
| the surface's spacings | below 0.01 or above 4 wavelengths; without `[signal]`, above 0.5 m |
| antenna spacings | below 0.01 or above 16 wavelengths |
| `bs.antenna_offsets_m` | the same for its nearest two; a mean above the array's length |
| positions | over 1 km from the surface, a satellite BS apart |
| positions at heights from 100 m | over both 100 m and c/Δf from the surface |
| cable and channel delays | above 10 µs |
| clock offsets, `radio.delay_s` | above 10 ms |
| the cyclic prefix | above 1 ms |
| the surface's settling, `slot_s` | above 2 s |
| a switch's settling | above 0.9 s |
| timeouts, a waypoint's duration | above 900 s |

There are also warnings for speeds, `track.interval_s`, `ms.height_m`, the room's size, the
clutter's reach, the mounting's offset, an orientation in radians, and a limit in `[check]` that is
longer than the MS's distance.

A recording opens whatever config it stores: `replay` only warns, and `--set` can correct the value.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Vector
from testbed.config.messages import listed_problems
from testbed.config.model import Sections
from testbed.config.suggestions import Value, spelt, unit_advice, unit_of
from testbed.config.twin import PlaceSection, ScattererSection
from testbed.errors import InputError
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ

# Radio surfaces work from VHF to terahertz.
_LOW_HZ, _HIGH_HZ = 30e6, 3e12
# The first resolves 30 km. The second is below NB-IoT's 180 kHz, the narrowest cellular band.
_NARROWEST_HZ, _NARROW_HZ = 1e4, 1e5
# Spacings in wavelengths. Elements that are switched in groups may lie a few apart; at 16, a
# surface has over thirty grating lobes along that axis, and the search grows with their number.
_DENSE, _SPARSE, _SPARSEST = 0.01, 4.0, 16.0
# Two antennas on a car's roof may be this many apart, but hardly also more than the 2 m below.
_SPARSEST_ANTENNAS, _WIDEST_M = 100.0, 2.0
# A metre in millimetres, and in centimetres. Beyond the last, a BS is a satellite.
_FAR_M, _HIGH_M, _ORBIT_M = 1e3, 1e2, 3e5
# The size of a small lab: the least that a scene is taken to be when a unit is guessed.
_LAB_M = 3.0

# By the end of a key's dotted name: unusual above the first, and impossible above the second.
_CEILINGS: dict[str, tuple[float, float]] = {
    # 2 km and 200 km of cable.
    "cable_delay_s": (1e-5, 1e-3),
    "channels.delays_s": (1e-5, 1e-3),
    "channels.delay_std_s": (1e-5, 1e-3),
    # Clocks that were merely set over a network agree to milliseconds.
    "clock_offset_s": (1e-2, math.inf),
    "clock_spread_s": (1e-2, math.inf),
    "radio.delay_s": (1e-2, math.inf),
    "cyclic_prefix_s": (1e-3, math.inf),
    # Liquid crystals and motors may take a second or two, and relays tens of milliseconds.
    "surface.settle_s": (2.0, math.inf),
    "switch.settle_s": (0.9, math.inf),
    "oscillator.slot_s": (2.0, math.inf),
    "timeout_s": (900.0, math.inf),
    "duration_s": (900.0, math.inf),
    # Faster than a train.
    "speed_m_s": (170.0, math.inf),
    "mounting.offset_m": (0.9, math.inf),
}
# One wrong unit may touch many keys, and the first few make the point.
_MOST_SHOWN = 6


@dataclass(frozen=True)
class Doubt:
    """About one key. With a value that `is_impossible`, no result would be of use."""

    key: str
    sentence: str
    is_impossible: bool = False


def doubts(config: Sections) -> list[Doubt]:
    """Those about `config`, the impossible values first."""
    found = [*_frequencies(config), *_positions(config), *_ceilings(config), *_others(config)]
    # Against a carrier in the wrong unit, every spacing would look wrong.
    if all(doubt.key != "signal.carrier_hz" for doubt in found):
        found += [*_spacings(config), *_listed_antennas(config)]
    return sorted(found, key=lambda doubt: not doubt.is_impossible)


def warnings(config: Sections) -> list[str]:
    """A notice for each of the first few doubts."""
    return [f"warning: {config.origin}: {each.sentence}" for each in doubts(config)[:_MOST_SHOWN]]


def refuse_impossible(config: Sections, excused: Collection[Doubt] = ()) -> None:
    """Raise an `InputError` that lists every doubt, if any value is impossible."""
    found = [doubt for doubt in doubts(config) if doubt not in excused]
    if any(doubt.is_impossible for doubt in found):
        raise InputError(listed_problems(config.origin, [doubt.sentence for doubt in found]))


def _doubt(
    key: str, value: Value, why: str, is_impossible: bool = False, usual: float | None = None
) -> Doubt:
    advice = unit_advice(key, value, usual) or f"The key is in {unit_of(key)}; check its exponent"
    return Doubt(key, f"{key} = {spelt(value)} {why}. {advice}", is_impossible)


def _frequencies(config: Sections) -> Iterator[Doubt]:
    low = "is far below any surface's band"
    if (signal := config.signal) is not None:
        carrier_hz, width_hz = signal.carrier_hz, signal.width_hz
        if carrier_hz < _LOW_HZ:
            yield _doubt("signal.carrier_hz", carrier_hz, low, carrier_hz < LOWEST_FREQUENCY_HZ)
        elif carrier_hz > _HIGH_HZ:
            yield _doubt("signal.carrier_hz", carrier_hz, "is above the radio spectrum")
        # The width of a lone tone means nothing.
        if width_hz < _NARROW_HZ and signal.subcarriers > 1:
            needs_delay = config.estimator.wavefront == "plane" and config.ms.height_m is None
            why = f"resolves nothing finer than {SPEED_OF_LIGHT_M_S / width_hz / 1e3:,.0f} km"
            is_impossible = needs_delay and width_hz < _NARROWEST_HZ
            yield _doubt("signal.bandwidth_hz", width_hz, why, is_impossible)
    # A low first edge may stand for none.
    if (band_hz := config.estimator.band_hz) and max(band_hz) < _LOW_HZ:
        yield _doubt("estimator.band_hz", band_hz, low, max(band_hz) < LOWEST_FREQUENCY_HZ)
    elements = config.twin.elements if config.twin else None
    if elements and elements.design_hz and elements.design_hz < _LOW_HZ:
        matters = elements.design_hz < LOWEST_FREQUENCY_HZ and elements.phase_slope_deg_per_ghz != 0
        yield _doubt("twin.elements.design_hz", elements.design_hz, low, matters)
    if config.radio and (rate_hz := config.radio.sample_rate_hz) < _NARROWEST_HZ:
        yield _doubt("radio.sample_rate_hz", rate_hz, "is slower than any radio samples", True)


def _spacings(config: Sections) -> Iterator[Doubt]:
    ris, bs, ms = config.ris, config.bs, config.ms
    for key, spacing_m, count in (
        ("ris.row_spacing_m", ris.row_spacing_m, ris.rows),
        ("ris.column_spacing_m", ris.column_spacing_m, ris.columns),
        ("bs.spacing_m", bs.spacing_m, max(bs.rows or 1, bs.columns or bs.antennas)),
        ("bs.row_spacing_m", bs.row_spacing_m, bs.rows or 1),
        ("bs.column_spacing_m", bs.column_spacing_m, bs.columns or 1),
        ("ms.spacing_m", ms.spacing_m, ms.antennas),
    ):
        if spacing_m is None or count == 1:
            continue
        is_surface = key.startswith("ris.")
        if config.signal is None:  # the file to import will give the carrier
            if spacing_m > (_WIDEST_M / 4 if is_surface else _WIDEST_M):
                why = f"makes an array {spacing_m * count:,.0f} m long"
                yield _doubt(key, spacing_m, why, is_surface and spacing_m > _WIDEST_M)
            continue
        wavelength_m = SPEED_OF_LIGHT_M_S / config.signal.carrier_hz
        waves = spacing_m / wavelength_m
        is_impossible = waves > _SPARSEST
        if not is_surface:
            is_impossible = waves > _SPARSEST_ANTENNAS and spacing_m > _WIDEST_M
        if key.startswith("bs."):  # its antennas may be spread over a site, but not beyond it
            is_impossible &= spacing_m * (count - 1) > math.dist(bs.position_m, ris.position_m)
        amount = f"{waves:,.0f}" if waves > 1 else f"{waves:.1g}"
        why = f"is {amount} wavelengths at {config.signal.carrier_hz / 1e9:g} GHz"
        if waves > _SPARSE and spacing_m in (0.25, 0.5):
            advice = f"if you mean wavelengths, write {spacing_m * wavelength_m:.4g}"
            sentence = f"{key} = {spacing_m:g} {why}. The key is in metres; {advice}"
            yield Doubt(key, sentence, is_impossible)
        elif not _DENSE <= waves <= (_SPARSE if is_surface else _SPARSEST):
            yield _doubt(key, spacing_m, why, is_impossible, wavelength_m / 2)


def _listed_antennas(config: Sections) -> Iterator[Doubt]:
    """The limits of a spacing, held against the two antennas that are nearest to each other."""
    bs, key = config.bs, "bs.antenna_offsets_m"
    if bs.antenna_offsets_m is None or bs.antennas == 1:
        return
    points_m = np.array(bs.antenna_offsets_m)
    gaps_m = [np.linalg.norm(points_m[:i] - points_m[i], axis=1) for i in range(1, bs.antennas)]
    nearest_m, span_m = float(min(map(np.min, gaps_m))), float(max(map(np.max, gaps_m)))
    least_m, usual_m, most_m = 0.0, _WIDEST_M, math.inf
    if config.signal is not None:
        wavelength_m = SPEED_OF_LIGHT_M_S / config.signal.carrier_hz
        least_m, usual_m = _DENSE * wavelength_m, _SPARSEST * wavelength_m
        most_m = max(_SPARSEST_ANTENNAS * wavelength_m, _WIDEST_M)
    if not least_m <= nearest_m <= usual_m:
        is_too_long = span_m > math.dist(bs.position_m, config.ris.position_m)
        why = f"has its nearest two antennas {nearest_m:.3g} m apart"
        sentence = f"{key} {why}. The key is in metres, not in mm, cm or wavelengths"
        yield Doubt(key, sentence, nearest_m > most_m and is_too_long)
    # Offsets from any point of the array itself have a mean within its span.
    elif (aside_m := math.dist(bs.centre_m, bs.position_m)) > span_m and any(bs.position_m):
        why = f"puts the array's centre {aside_m:.3g} m from bs.position_m"
        advice = "If these are positions in the room, set bs.position_m = [0, 0, 0]"
        yield Doubt(key, f"{key} {why}. {advice}")


def _placed(config: Sections) -> Iterator[tuple[str, list[tuple[str, Vector]]]]:
    """The positions in groups, of which the first doubt stands for all."""
    yield "bs", [("bs.position_m", config.bs.centre_m)]
    if (twin := config.twin) is None:
        return
    lists: dict[str, tuple[PlaceSection | ScattererSection, ...]] = {
        "places": twin.places,
        "waypoints": twin.waypoints,
        "scatterers": twin.scatterers,
    }
    named = {
        name: [(f"twin.{name}.{i}.position_m", each.position_m) for i, each in enumerate(items)]
        for name, items in lists.items()
    }
    own = [("twin.position_m", twin.position_m)] if twin.position_m else []
    yield "ms", [*named["places"], *named["waypoints"], *own]
    yield "scatterer", named["scatterers"]


def _positions(config: Sections) -> Iterator[Doubt]:
    ris_m, signal = config.ris.position_m, config.signal
    # Path lengths that differ by this much give the same samples.
    repeat_m = math.inf
    if signal is not None and signal.subcarriers > 1:
        repeat_m = SPEED_OF_LIGHT_M_S * signal.subcarriers / signal.width_hz
    groups = list(_placed(config))
    # The nearest of the other things says how large the scene is meant to be.
    nearest_m = min(math.dist(points[0][1], ris_m) for _, points in groups if points)
    scene_m = max(nearest_m, _LAB_M) if nearest_m < _HIGH_M else _LAB_M
    blamed: dict[str, Doubt] = {}
    for kind, points in groups:
        for name, point_m in points:
            distance_m = math.dist(point_m, ris_m)
            is_aloft = max(abs(point_m[2]), abs(ris_m[2])) >= _HIGH_M
            is_far = distance_m > (min(max(repeat_m, _HIGH_M), _FAR_M) if is_aloft else _FAR_M)
            if not is_far or (kind == "bs" and distance_m > _ORBIT_M):
                continue
            # The BS's distance is known, so only the MS's has to be told from the samples.
            is_impossible = kind == "ms" and distance_m > max(_FAR_M, 10 * repeat_m)
            key, value_m, other = name, point_m, "the surface"
            if math.hypot(*ris_m) > 10 * math.hypot(*point_m):
                key, value_m, other = "ris.position_m", ris_m, name
            why = f"is {distance_m:,.0f} m from {other}"
            if is_impossible:
                why += f", and the band tells distances apart only up to {repeat_m:,.0f} m"
            if key not in blamed or is_impossible:
                blamed[key] = _doubt(key, value_m, why, is_impossible, scene_m)
            break
    yield from blamed.values()
    height_m = config.ms.height_m
    if height_m is not None and (rise_m := abs(height_m - ris_m[2])) > _HIGH_M and not blamed:
        why = f"is {rise_m:,.0f} m from the surface's height"
        yield _doubt("ms.height_m", height_m, why, rise_m > max(_FAR_M, 10 * repeat_m), 1.5)


def _numbers(value: Any, key: str = "") -> Iterator[tuple[str, Value]]:
    """Each number or list of numbers in nested tables, under its dotted key."""
    if isinstance(value, dict):
        for name, item in value.items():
            if name != "options":  # a user's own driver has its own units
                yield from _numbers(item, f"{key}.{name}" if key else name)
    elif isinstance(value[0] if isinstance(value, tuple) and value else value, float):
        yield key, value
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _numbers(item, f"{key}.{index}")


def _ceilings(config: Sections) -> Iterator[Doubt]:
    data = config.model_dump(exclude={"study": True, "ris": True, "twin": {"places"}})
    for key, value in _numbers(data):
        size = max(map(abs, value)) if isinstance(value, tuple) else abs(value)
        for ending, (unusual, impossible) in _CEILINGS.items():
            if key.endswith(ending) and size > unusual:
                yield _doubt(key, value, "is far more than usual", size > impossible)


def _others(config: Sections) -> Iterator[Doubt]:
    track, twin = config.track, config.twin
    if track and track.interval_s >= 10 and (step_m := track.interval_s * track.speed_m_s) >= 40:
        why = f"lets the MS move {step_m:,.0f} m from one capture to the next"
        yield _doubt("track.interval_s", track.interval_s, why)
    if twin is None:
        return
    if twin.room is not None:
        first_m, second_m = twin.room.corners_m
        if (height_m := abs(first_m[2] - second_m[2])) > _HIGH_M:
            corner_m = max(first_m, second_m, key=lambda each: math.hypot(*each))
            key = f"twin.room.corners_m.{twin.room.corners_m.index(corner_m)}"
            advice = unit_advice("corners_m", corner_m, 8.0) or "The key is in metres"
            yield Doubt(key, f"twin.room.corners_m makes a room {height_m:,.0f} m high. {advice}")
    reach_m = twin.background.clutter_reach_m if twin.background else None
    # A table of traced paths is not open here, so its places may be anywhere.
    distance_m = math.dist(twin.position_m, config.ris.position_m) if twin.position_m else math.inf
    if reach_m and reach_m > max(_FAR_M, 100 * distance_m):
        why = "is far beyond the scene"
        yield _doubt("twin.background.clutter_reach_m", reach_m, why, usual=10.0)
    # Nobody points an array to within a few degrees of the zenith, and gives that in fractions.
    angles_deg = twin.orientation_deg
    if angles_deg and max(map(abs, angles_deg)) <= 2 * math.pi and angles_deg[1] % 0.5:
        yield _doubt("twin.orientation_deg", angles_deg, "looks like radians", usual=100.0)
    for key, limit_m in (config.check.model_dump() if config.check else {}).items():
        if key.endswith("_m") and limit_m and limit_m > distance_m:
            why = f"is more than the MS's {distance_m:.3g} m from the surface"
            yield _doubt(f"check.{key}", limit_m, why, usual=0.05)
