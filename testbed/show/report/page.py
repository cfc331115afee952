"""The whole page: its summary, and its sections in order."""

from collections.abc import Iterator, Sequence
from importlib.resources import files

import numpy as np

from testbed.results.quantities import length, rounded
from testbed.show.plots.accuracy import curves
from testbed.show.plots.series import Row
from testbed.show.report import directions, figures, provenance
from testbed.show.report.findings import Findings
from testbed.show.report.markup import Html, join, tag
from testbed.store.calibration.missing import STANDING_WARNINGS

# The browser itself then refuses scripts and anything from the network.
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
# Another machine's arithmetic moves a fix by far less.
_SAME_PLACE_M = 1e-4


def render(findings: Findings) -> str:
    name, header = findings.recording.path.name, findings.recording.header
    rows = findings.series.rows()
    sections = {
        "Scene": figures.scene(findings, rows),
        "Direction": directions.section(findings, rows),
        "Accuracy": figures.accuracy(rows),
        "Spectra": figures.spectra(findings),
        "Readings": directions.readings(findings),
        "Profiles": figures.profiles(findings, rows),
        "Warnings": provenance.warnings(findings),
        "Events": provenance.events(findings),
        "Provenance": provenance.provenance(findings),
    }
    sections = {title: parts for title, parts in sections.items() if parts}
    method = f"{findings.config.estimator.method} method"
    if findings.example and findings.example.capture.power_dbm is not None:
        method = "power alone" + f", {method}" * findings.config.estimator.is_own
    origin = filter(None, (header.source, provenance.date(header.created_s), method))
    body = [
        tag("h1", name),
        tag("p", " · ".join(origin)),
        tag("nav", *(tag("a", title, href=f"#{title.lower()}") for title in sections)),
        *(tag("p", text, class_="alert") for text in _alerts(findings)),
        tag("div", *(_card(*each) for each in _figures(findings, rows)), class_="cards"),
        *(
            tag("section", tag("h2", title), *parts, id=title.lower())
            for title, parts in sections.items()
        ),
    ]
    style = Html(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{name}: ristb report"), tag("style", style))
    whole = tag("html", head, tag("body", *(join([each, Html("\n")]) for each in body)), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"


def _alerts(findings: Findings) -> Iterator[str]:
    """What a reader must know before trusting the figures."""
    summary, found = findings.summary, findings.agreement
    if not summary.captures:
        yield "This recording holds no whole capture."
    if summary.end is None or summary.end.outcome != "completed":
        yield f"The run did not complete ({provenance.ending(findings)})."
    if summary.damaged:
        yield f"The file is damaged. Places skipped: {summary.damaged:,}."
    if findings.unused_class:
        yield (
            f"This run's own estimator, {findings.unused_class}, was not run for this page. The "
            "fixes here are the built-in method's."
        )
    if findings.overrides:
        yield f"Estimated with changed keys: {', '.join(findings.overrides)}."
    if findings.choice is not None:
        yield f"Calibration: {provenance.calibration_used(findings)}."
    if findings.lacking:
        yield STANDING_WARNINGS[findings.lacking]
    if found.other_status or (found.moved_m.largest or 0) > _SAME_PLACE_M:
        yield provenance.agreement(findings)


def _card(label: str, value: str, detail: str) -> Html:
    return tag("div", tag("span", label), tag("strong", value), tag("small", detail))


def _figures(findings: Findings, rows: Sequence[Row]) -> Iterator[tuple[str, str, str]]:
    totals, states = findings.totals, findings.track_states
    counts = [(totals.statuses[each], each) for each in ("ok", "suspect", "direction", "no_fix")]
    statuses = ", ".join(f"{count:,} {each.replace('_', ' ')}" for count, each in counts if count)
    yield "Captures", f"{totals.captures:,}", statuses
    if count := totals.from_reflections:
        yield "From reflections", f"{count:,}", "direct path blocked or weak"
    yield from directions.cards(findings)
    position = curves([row for row in rows if row.is_even], "position")
    sampled = " sampled" * (findings.series.stride > 1)
    if (errors := totals.position_error_m).count:
        spread = [f"worst {length(errors.largest)}"]
        if np.isfinite(position.error).any():
            spread.insert(0, f"median {length(float(np.nanmedian(position.error)))}")
        unbroken = (each.replace(" ", "\N{NO-BREAK SPACE}") for each in spread)
        yield "Position RMSE", length(errors.rms), ", ".join(unbroken)
    if (both := np.isfinite(position.error) & (position.bound > 0)).any():
        ratio = np.sqrt(np.mean((position.error[both] / position.bound[both]) ** 2))
        detail = f"RMS, of {both.sum():,}{sampled} with a bound"
        yield "Error / bound", f"{ratio:.2f}" if ratio < 10 else rounded(ratio), detail
    elif totals.position_std_m.count:
        yield "Stated deviation", length(totals.position_std_m.rms), "root mean square"
    if states:
        detail = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
        if findings.track_error_m.count:
            yield "Track RMSE", length(findings.track_error_m.rms), detail
        else:
            yield "Tracked", f"{states['tracking'] / states.total():.0%}", detail
    if (errors := totals.orientation_error_deg).count:
        yield "Orientation RMSE", rounded(errors.rms, "°"), f"of {errors.count:,} scored"
    if findings.snr_db.count:
        yield "SNR", f"{findings.snr_db.mean:z.1f} dB", "mean of the estimates"
