"""A calibration, and the elements' map, as plain lines."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from estimator.calibration.surface.faults import ElementMap
from estimator.geometry import Ris
from testbed.results.quantities import angle, fixed, length, point
from testbed.show.console.lines import labelled, wrapped
from testbed.store.calibration.correction import Correction
from testbed.store.calibration.identity import band_text
from testbed.store.calibration.model import NO_HELP, BenchCalibration, Reference

# More values would not fit a line, so their span is given.
_MOST_LISTED = 8
# Wider surfaces are drawn without spaces, to fit 80 columns for as long as can be.
_MOST_SPACED = 36


def calibration_lines(calibration: BenchCalibration) -> list[str]:
    """The fitted values, each point's left-out error before and after, notes and verdict."""
    reference = calibration.reference
    lines = [f"Fitted for {band_text(calibration.bench)}"]
    for label, text in _fitted(calibration):
        lines += labelled(label, text)
    lines += ["", *_errors(reference)]
    dropped = [
        f"The point ({point(each.position_m)}) m disagrees with the others and was dropped. "
        "Check its position, or measure it again."
        for each in reference.points
        if not each.used
    ]
    for note in (*dropped, *reference.notes):
        lines += ["", *wrapped(note)]
    if not reference.recommended:
        lines += ["", *wrapped(f"Not recommended: {NO_HELP}. The likely causes:")]
        for number, cause in enumerate(reference.causes, 1):
            lines += wrapped(f"  {number}. {cause}", indent=5)
    return lines


def _fitted(calibration: BenchCalibration) -> Iterator[tuple[str, str]]:
    correction, given = calibration.correction, calibration.bench.ris
    if not calibration.reference.is_of_power:
        yield "delay", f"{fixed(correction.delay_ns, 3)} ns"
    elif any(shift := (correction.feed.shift_across, correction.feed.shift_up)):
        yield (
            "feed",
            f"shifted by {fixed(shift[0], 4)} across and {fixed(shift[1], 4)} up, as cosines",
        )
    if (position_m := correction.ris.position_m) is not None:
        moved = length(math.dist(position_m, given.position_m))
        yield "surface at", f"({point(position_m)}) m, {moved} from the config's"
    normal, up = correction.ris.normal, correction.ris.up
    if normal or up:
        real = Ris(given.position_m, 1, 1, 1.0, 1.0, normal or given.normal, up or given.up)
        for name, new, old in ("normal", real.normal, given.normal), ("up", real.up, given.up):
            turned = math.degrees(math.atan2(np.linalg.norm(np.cross(new, old)), np.dot(new, old)))
            yield name, f"({point(new, 4)}), {turned:.2f} deg from the config's"
    for end, channels in ("BS", correction.bs), ("MS", correction.ms):
        for name, values, decimals, unit in (
            ("gains", channels.gains_db, 2, "dB"),
            ("phases", channels.phases_deg, 1, "deg"),
            ("delays", channels.delays_ns, 3, "ns"),
        ):
            if values:
                yield f"{end} {name}", f"{_listed(values, decimals)} {unit}"
    if response := correction.response:
        gains = _span([each.gain_db for each in response], 1)
        phases = _span(np.unwrap([each.phase_deg for each in response], period=360).tolist(), 0)
        yield "response", f"{gains} dB and {phases} deg, at {len(response)} frequencies"
    yield from _feed(correction)
    if walls := correction.room:
        low_m, high_m = walls.corners_m
        yield "room", f"from ({point(low_m)}) to ({point(high_m)}) m"
    coupling = [
        f"{fixed(gain.gain_db, 1)} dB at {fixed(gain.phase_deg, 0)} deg in a {name}"
        for name, gain in (
            ("row", correction.coupling.in_row),
            ("column", correction.coupling.in_column),
        )
        if gain is not None
    ]
    if coupling:
        yield "coupling", ", ".join(coupling)
    if faults := correction.elements:
        yield "elements", f"{len(faults)} of {given.rows * given.columns} are mapped as faulty"
    if profiles := correction.profiles:
        yield "profiles", f"{len(profiles)} are corrected; any others count as ideal"
    if correction.unexplained:  # one that is not recommended excuses no misfit, and stores 0
        yield (
            "unexplained",
            f"up to {float(f'{100 * correction.unexplained:.2g}'):g}% of the signal",
        )
    if (scale := correction.deviation_scale) != 1:
        yield (
            "sigmas",
            f"each fix's are multiplied by {fixed(scale, 2)}, to match the errors below",
        )


def _feed(correction: Correction) -> Iterator[tuple[str, str]]:
    if reflections := correction.feed.reflections:
        strongest = max(reflections, key=lambda each: each.gain_db)
        count = f"{len(reflections)} reflection{'s' * (len(reflections) > 1)}"
        level, detour = fixed(strongest.gain_db, 1), fixed(strongest.detour_m, 2)
        yield "feed", f"{count}; the strongest has {level} dB and a {detour} m detour"


def _listed(values: Sequence[float], decimals: int) -> str:
    if len(values) > _MOST_LISTED:
        return _span(values, decimals)
    return ", ".join(fixed(value, decimals) for value in values)


def _span(values: Sequence[float], decimals: int) -> str:
    return f"{fixed(min(values), decimals)} to {fixed(max(values), decimals)}"


def _errors(reference: Reference) -> Iterator[str]:
    def row(place: str, captures: object, before: str, after: str, remark: str = "") -> str:
        return f"  {place:<32}{captures:>8}{before:>11}{after:>11}  {remark}".rstrip()

    if reference.is_of_power:
        yield "Direction errors, of the lobe at the known place; after is under a calibration"
        yield "fitted to the other points"
        errors = [(each.error_before_deg, each.error_after_deg) for each in reference.points]
        size: Callable[[float | None], str] = angle
        medians = (reference.median_error_before_deg, reference.median_error_after_deg)
    else:
        yield "Position errors; after is under a calibration fitted to the other points"
        errors = [(each.error_before_m, each.error_after_m) for each in reference.points]
        size, medians = length, (reference.median_error_before_m, reference.median_error_after_m)
    yield row("point (m)", "captures", "before", "after")
    for each, (before, after) in zip(reference.points, errors, strict=True):
        remark = "" if each.used else "dropped"
        yield row(point(each.position_m), each.captures, size(before), size(after), remark)
    yield row("median of those used", "", *map(size, medians))
    if not reference.is_of_power:
        yield row("bound, from the noise alone", "", "", length(reference.bound_m))


def element_map_lines(found: ElementMap) -> list[str]:
    """The surface from the front, with row 0 at the bottom."""
    marks = np.select([found.dead, found.faulty, found.unsure], ["X", "!", "?"], ".")
    rows, columns = marks.shape
    gap = " " * (columns <= _MOST_SPACED)
    ruler = "".join(f"{column:<{5 * (1 + len(gap))}}" for column in range(0, columns, 5))
    return [
        "Seen from the front:  . sound   X dead   ! weak or out of phase   ? unsure",
        *(f"{row:>5}  {gap.join(marks[row])}" for row in reversed(range(rows))),
        f"{'':7}{ruler}".rstrip(),
    ]
