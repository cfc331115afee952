"""`ristb config`, `ristb info` and `ristb report`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from testbed.cli import options
from testbed.cli.options import argument, option
from testbed.config import shipped_configs
from testbed.config.keys import names_a_class
from testbed.config.loader import shipped_folder
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file, staged
from testbed.store.recording import Recording, Summary
from testbed.text.terminal import counted, notice, printable, utc_text


def config(
    name: Annotated[str | None, argument("[NAME]", "Without it, list the names.")] = None,
) -> None:
    """Print a shipped config or example, to copy and edit."""
    examples = sorted(
        p for p in shipped_folder("examples").iterdir() if p.suffix in (".py", ".toml")
    )
    shipped = shipped_configs() | {path.name: path for path in examples}
    if name is None:
        print("\n".join(shipped))
    elif path := shipped.get(name.lower()) or shipped.get(name.lower().removesuffix(".toml")):
        print(path.read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"No shipped config is named {name}. Choose from: {', '.join(shipped)}.")


def info(recording: options.RecordingPath, as_json: options.Json = False) -> None:
    """Check a recording, and say what it holds and how it was made."""
    opened = Recording(recording, notice)
    summary = opened.summary()
    if as_json:
        # `asdict` would rebuild the Counter from its pairs, and count those.
        facts = vars(opened.header) | vars(summary) | {"end": summary.end and asdict(summary.end)}
        print(options.json_line(facts))
    else:
        for label, text in _lines(opened, summary):
            print(printable(f"{label:<12}{text}"))
    if summary.damaged or summary.cut_off:
        for _ in opened.records():  # this pass gives a notice for each place
            pass


def _lines(recording: Recording, summary: Summary) -> list[tuple[str, str]]:
    header = recording.header
    lines = [
        ("File", f"{recording.path} (format version {header.format_version})"),
        ("Created", utc_text(header.created_s) or "unknown"),
        ("Source", header.source),
        ("Target", header.target or ""),
        ("Seed", "" if header.seed is None else str(header.seed)),
        ("Versions", ", ".join(f"{name} {number}" for name, number in header.versions.items())),
    ]
    lines += [
        ("Instrument", f"{role}: {_pairs(item)}") for role, item in header.instruments.items()
    ]
    lines += [
        ("Estimator", _own_estimator(header.config)),
        ("Calibration", "stored" if header.calibration else "none"),
        ("Captures", f"{summary.captures} ({summary.captures_with_truth} with truth)"),
    ]
    if summary.shape:
        sizes = map(counted, summary.shape, ("slot", "subcarrier", "BS antenna"))
        lines.append(("Power" if summary.is_power else "Snapshots", " x ".join(sizes)))
    damage = [f"{counted(summary.damaged, 'place')} skipped"] if summary.damaged else []
    damage += ["the end is cut off"] if summary.cut_off else []
    if summary.end is None:
        ended = "no end record: cut off, or still running"
    else:
        ended = ": ".join(filter(None, (summary.end.outcome, summary.end.message)))
    lines += [
        ("Flags", ", ".join(f"{flag} ({count})" for flag, count in sorted(summary.flags.items()))),
        ("Fixes", str(summary.fixes)),
        ("Events", str(summary.events)),
        ("Damage", ", ".join(damage) or "none"),
        ("Ended", ended),
    ]
    return [(label, text) for label, text in lines if text]


def _own_estimator(config: object) -> str:
    match config:
        case {"estimator": {"method": str(name)}} if names_a_class(name):
            return f"{name} (a replay uses the built-in method unless --set names it again)"
    return ""


def _pairs(item: object) -> str:
    if isinstance(item, dict):
        return ", ".join(f"{key} = {value}" for key, value in item.items())
    return str(item)


def report(
    recording: options.RecordingPath,
    out: Annotated[
        Path | None, option("--out F.html", "The page; beside the recording by default.")
    ] = None,
    capture: Annotated[
        int | None,
        option(
            "--capture K",
            "Whose spectra and profiles to show; the last with an ok fix by default.",
            min=0,
        ),
    ] = None,
    overrides: options.Overrides = None,
    calibration: options.Calibration = None,
    force: options.Force = False,
) -> None:
    """Write one self-contained HTML page about a recording."""
    Recording(recording)  # a bad one is refused before its name is used
    out = out or recording.with_suffix(".html")
    for source in recording, calibration:
        refuse_same_file(source, out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name a file that ends in .html, not {out}.")
    with staged(out, recording, force) as draft:
        from testbed.show.console.progress import capture_counter
        from testbed.show.report.findings import Findings
        from testbed.show.report.page import render

        findings = Findings(recording, overrides or (), calibration, capture, notice)
        with capture_counter(findings.contents.captures) as count:
            for _ in findings.estimate():
                count()
        draft.write_bytes(render(findings).encode("utf-8"))
    print(printable(f"The report is in {out}"))
