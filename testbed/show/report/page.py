"""The whole page: its summary, and its sections in order."""

from collections.abc import Iterator, Sequence
from importlib.resources import files

from testbed.results.quantities import length, pace, ratio, rounded
from testbed.results.record import ANGLE_NAMES, MISS_DEG
from testbed.results.summary import RunSummary
from testbed.show.plots.series import Row
from testbed.show.report import figures, provenance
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
        "Direction": figures.direction(findings, rows),
        "Accuracy": figures.accuracy(rows),
        "Spectra": figures.spectra(findings),
        "Motion": figures.motion(findings),
        "Readings": figures.readings(findings),
        "Profiles": figures.profiles(findings, rows),
        "Warnings": provenance.warnings(findings),
        "Events": provenance.events(findings),
        "Provenance": provenance.provenance(findings),
    }
    sections = {title: parts for title, parts in sections.items() if parts}
    method = f"{findings.config.estimator.method} method"
    if findings.summary.powers:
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
    contents, found = findings.contents, findings.agreement
    if not contents.captures:
        yield "This recording holds no whole capture."
    if contents.end is None or contents.end.outcome != "completed":
        yield f"The run did not complete ({provenance.ending(findings)})."
    if contents.damaged:
        yield f"The file is damaged. Places skipped: {contents.damaged:,}."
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


def _direction_figures(summary: RunSummary) -> Iterator[tuple[str, str, str]]:
    for name, errors in zip(ANGLE_NAMES, summary.angles, strict=True):
        if errors.error.count:
            detail = f"median; RMSE {rounded(errors.error.rms, '°')}"
            yield f"{name.capitalize()} error", rounded(errors.error.median, "°"), detail
    if (stated := summary.direction.std).count:
        yield "Standard deviation", rounded(stated.median, "°"), "as stated: median, of both angles"
    misses = f"{summary.unwarned_misses:,} without one are over {MISS_DEG:g}° off"
    yield "With a rival", f"{summary.rivals:,}", misses if summary.direction.error.count else ""


def _figures(findings: Findings, rows: Sequence[Row]) -> Iterator[tuple[str, str, str]]:
    """A label, a value and a detail for each card."""
    summary, states = findings.summary, findings.summary.track_states
    counts = (f"{count:,} {status}" for status, count in summary.status_counts.items())
    yield "Captures", f"{summary.captures:,}", ", ".join(counts).replace("_", " ")
    if count := summary.from_reflections:
        yield "From reflections", f"{count:,}", "direct path blocked or weak"
    if summary.is_about_directions:
        yield from _direction_figures(summary)
    # Bounds are slow, so only the plotted captures have them.
    plotted = RunSummary((row for row in rows if row.is_even), is_exact=True).position
    if (errors := summary.position.error).count:
        spread = [f"worst {length(errors.largest)}"]
        if plotted.error.count:
            spread.insert(0, f"median {length(plotted.error.median)}")
        unbroken = (each.replace(" ", "\N{NO-BREAK SPACE}") for each in spread)
        yield "Position RMSE", length(errors.rms), ", ".join(unbroken)
    if count := plotted.over_bound.count:
        detail = f"RMS, of {count:,}{' sampled' * (findings.series.stride > 1)} with a bound"
        yield "Error / bound", ratio(plotted.over_bound.rms), detail
    elif (stated := summary.position.std).count:
        yield "Standard deviation", length(stated.rms), "as stated: root mean square"
    if states:
        detail = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
        if summary.track_error_m.count:
            yield "Track RMSE", length(summary.track_error_m.rms), detail
        else:
            yield "Tracked", f"{states['tracking'] / states.total():.0%}", detail
    if (errors := summary.orientation.error).count:
        yield "Orientation RMSE", rounded(errors.rms, "°"), f"of {errors.count:,} scored"
    if count := summary.velocity_error_m_s.count:
        yield "Velocity RMSE", pace(summary.velocity_error_m_s.rms), f"of {count:,} scored"
    if summary.snr_db.count:
        yield "SNR", f"{summary.snr_db.mean:z.1f} dB", "mean of the estimates"
