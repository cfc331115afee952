"""The page's parts for directions, and for captures of power alone."""

from collections.abc import Iterator, Sequence
from functools import partial

from testbed.results.directions import ANGLE_NAMES
from testbed.results.quantities import angles, rounded
from testbed.results.scoring import MISS_DEG
from testbed.show.plots.direction_errors import (
    draw_cdf,
    draw_over_azimuth,
    draw_over_captures,
    of_rows,
)
from testbed.show.plots.power import draw_power
from testbed.show.plots.series import Row
from testbed.show.report.findings import Findings
from testbed.show.report.markup import Html, panel, panels, tag


def _has_power(findings: Findings) -> bool:
    return findings.example is not None and findings.example.capture.power_dbm is not None


def _matter(findings: Findings) -> bool:
    return _has_power(findings) or findings.totals.statuses["direction"] > 0


def cards(findings: Findings) -> Iterator[tuple[str, str, str]]:
    """A label, a value and a detail for each."""
    totals = findings.totals.directions
    if not _matter(findings):
        return
    tallies = totals.azimuth_error_deg, totals.elevation_error_deg
    for name, errors in zip(ANGLE_NAMES, tallies, strict=True):
        if errors.count:
            detail = f"median; RMSE {rounded(errors.rms, '°')}"
            yield f"{name.capitalize()} error", rounded(errors.median, "°"), detail
    if totals.std_deg.count:
        yield "Stated deviation", rounded(totals.std_deg.median, "°"), "median, of both angles"
    misses = f"{totals.unwarned_misses:,} without one are over {MISS_DEG:g}° off"
    yield "With a rival", f"{totals.rivals:,}", misses if totals.error_deg.count else ""


def section(findings: Findings, rows: Sequence[Row]) -> list[Html]:
    if not _matter(findings):
        return []
    text = (
        "Azimuth is 0 at the surface's normal and grows with the column index. Elevation is above "
        "the horizontal. A rival is another direction that fits nearly as well, such as a one-bit "
        "surface's mirror beam; errors are those of the first choice."
    )
    images = [panel(partial(draw_over_captures, rows=rows))]
    if errors := of_rows(rows):
        even = of_rows([row for row in rows if row.is_even])
        images.append(panel(partial(draw_over_azimuth, errors=errors)))
        images.append(panel(partial(draw_cdf, errors=even)))
    return [tag("p", text), panels(images)]


def readings(findings: Findings) -> list[Html]:
    if (result := findings.example) is None or not _has_power(findings):
        return []
    found = result.fix.direction_deg
    text = f"Capture {result.capture.index}: {angles(found, '°') if found else 'no direction'}. "
    text += (
        "Each reading is held against |gain x response + background|² plus a floor, as fitted to "
        "all of them. Scatter at the high readings shows what the model misses of the surface; the "
        "low ones are mostly noise. Values beyond the axes are drawn at their edge."
    ) * bool(found)
    draw = partial(
        draw_power, result=result, config=findings.config, calibration=findings.calibration
    )
    return [tag("p", text), panels([panel(draw)])]
