"""The page's sections of words: warnings, events, and how the recording came about."""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import tomli_w

from testbed.results.quantities import length
from testbed.results.summary import MOST_LISTED
from testbed.show.report.findings import Findings
from testbed.show.report.markup import Html, facts, listing, table, tag
from testbed.store.calibration.writer import calibration_text
from testbed.store.recording import Header


def date(unix_s: float) -> str:
    try:
        return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, OSError, ValueError):
        return "at an unknown time"


def warnings(findings: Findings) -> list[Html]:
    doubts, notes = findings.summary.doubts, findings.notes
    coded = [(each, each.code) for each in doubts.ranked()] + [
        (each, "") for each in notes.ranked()
    ]
    if not coded:
        return [tag("p", "None.")]
    rows = []
    for each, code in coded:
        span = f"{each.first}" if each.first == each.last else f"{each.first} to {each.last}"
        rows.append([f"{each.captures:,}", span, each.message, code])
    text = (
        "Doubts are counted by their code, and other warnings together if they differ only in "
        "their numbers. The first of each is shown."
    )
    if unlisted := doubts.unlisted + notes.unlisted:
        text += f" Another {unlisted:,} are not listed."
    return [tag("p", text), table(["count", "captures", "warning", "doubt"], rows, "prose")]


def events(findings: Findings) -> list[Html]:
    if not findings.events:
        return [tag("p", "None.")]
    rows = (
        [date(e.time_s), "" if e.capture is None else str(e.capture), f"{e.kind}: {e.message}"]
        for e in findings.events
    )
    parts = [table(["time", "capture", "event"], rows, "prose")]
    if (count := findings.contents.events) > len(findings.events):
        parts.insert(0, tag("p", f"The first and the last {MOST_LISTED} of {count:,}."))
    return parts


def ending(findings: Findings) -> str:
    if (end := findings.contents.end) is None:
        return "no end record: cut off, or still running"
    return ": ".join(filter(None, (f"{end.outcome}, {date(end.time_s)}", end.message)))


def agreement(findings: Findings) -> str:
    """Whether the page's fixes are those that the run gave."""
    found = findings.agreement
    if not found.compared:
        return "The recording stores no fixes to compare with."
    if not found.different:
        return f"The fixes estimated again equal the stored ones ({found.compared:,} compared)."
    text = (
        f"The fixes estimated again differ from the stored ones in {found.different:,} of "
        f"{found.compared:,} captures, and {found.other_status:,} have another status."
    )
    if found.moved_m.largest is not None:
        text += f" Positions moved by up to {length(found.moved_m.largest)}."
    return text


def calibration_used(findings: Findings) -> str:
    if findings.calibration is None:
        stored = findings.recording.header.calibration is not None
        return "none; the recording's own was left out" if stored else "none"
    return f"from {Path(findings.choice).name}" if findings.choice else "the recording's own"


def _pairs(items: object, between: str = " = ") -> str:
    if not isinstance(items, Mapping):
        return str(items)
    return ", ".join(f"{key}{between}{value}" for key, value in items.items())


def provenance(findings: Findings) -> list[Html]:
    header, contents = findings.recording.header, findings.contents
    names = "slots", "subcarriers", "BS antennas"
    damage = [f"{contents.damaged:,} skipped"] * bool(contents.damaged)
    damage += ["the end is cut off"] * contents.cut_off
    parts = [
        facts(
            [
                ("File", f"{findings.recording.path.name}, format {header.format_version}"),
                ("Created", date(header.created_s)),
                ("Source", header.source),
                ("Target", header.target or ""),
                ("Seed", "" if header.seed is None else str(header.seed)),
                ("Snapshots", _pairs(dict(zip(names, contents.shape or (), strict=False)))),
                ("Flags", _pairs(contents.flags, ": ")),
                ("Ended", ending(findings)),
                ("Damage", ", ".join(damage) or "none"),
                ("Recorded with", _pairs(header.versions, " ")),
                ("Reported with", _pairs(Header({}).versions, " ")),
                ("Changed keys", ", ".join(findings.overrides)),
                ("Calibration", calibration_used(findings)),
                ("Replay", agreement(findings)),
            ]
        )
    ]
    if findings.damage:
        rows = ([f"{d.offset:,}", f"{d.size:,}", d.reason] for d in findings.damage)
        parts += [tag("h3", "Damage"), table(["at byte", "bytes", "reason"], rows, "prose")]
    if header.instruments:
        listed = islice(header.instruments.items(), MOST_LISTED)
        pairs = ((str(role), _pairs(item)) for role, item in listed)
        parts += [tag("h3", "Instruments, as read back"), facts(pairs)]
    parts.append(listing("The config that was used", tomli_w.dumps(findings.config.to_dict())))
    if findings.calibration is not None:
        parts.append(listing("The calibration", calibration_text(findings.calibration)))
    return parts
