"""The commands that work on files: import, export, info and config."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.options import Force, Json, Overrides, chosen_calibration
from testbed.config import load_config, shipped_configs
from testbed.config.keys import names_a_class
from testbed.config.loading import shipped_folder
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file
from testbed.results.result import strict_json
from testbed.store.recording import Recording, Summary
from testbed.text.kinds import refuse_other_kind
from testbed.text.tables.units import POWER_CHOICES
from testbed.text.terminal import notice, printable
from testbed.tools.exchange import Hints, export_captures, import_captures

RecordingPath = Annotated[
    Path, typer.Argument(metavar="F.ristb", help="A recording.", show_default=False)
]


def _import_option(metavar: str, text: str, **limits: Any) -> Any:
    panel = "What the files do not say"
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, **limits)


def import_(
    source: Annotated[
        Path,
        typer.Argument(
            help="An .npz or .mat file, a CSV table of received powers, a folder of Touchstone or "
            "analyser CSV files, a folder of such folders, or a SigMF recording.",
            show_default=False,
        ),
    ],
    config: Annotated[
        str,
        typer.Option(
            "--config", metavar="CONFIG", help="The bench's config: a path or a shipped name."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="F.ristb", help="The recording to make.")],
    overrides: Overrides = None,
    force: Force = False,
    profiles: Annotated[
        str | None,
        _import_option(
            "FILE",
            "The profiles, as CSV, .npz or .mat, in place of the source's; or 'config' for "
            "the pilots and profiles of the config's frame.",
        ),
    ] = None,
    profile_unit: Annotated[
        str | None,
        _import_option("UNIT", "Of the profiles: states, degrees, radians, hex or coefficients."),
    ] = None,
    first_element: Annotated[
        str | None,
        _import_option(
            "CORNER",
            "Where a profile starts, seen from the front: top-left, top-right, bottom-left or "
            "bottom-right.",
        ),
    ] = None,
    scan: Annotated[
        str | None, _import_option("rows|columns", "What follows one another in a profile.")
    ] = None,
    seed: Annotated[
        int | None, _import_option("S", "Use the config's frame, with this seed.")
    ] = None,
    parameter: Annotated[
        list[str] | None, _import_option("S21[,S31]", "The S-parameter of each BS antenna.")
    ] = None,
    match: Annotated[
        str | None,
        _import_option("PATTERN", "Take only the sweeps with such names, as in 'p*.s2p'."),
    ] = None,
    axes: Annotated[
        list[str] | None,
        _import_option(
            "ARRAY=AXIS,...",
            "An array's axes as stored, as in profiles=rows,columns,slots. May be repeated.",
        ),
    ] = None,
    start_sample: Annotated[
        int | None,
        _import_option("N", "The receiver's sample count when an IQ recording starts."),
    ] = None,
    truth: Annotated[
        str | None,
        _import_option("FILE|X,Y,Z", "Where the MS was: a CSV file, or one position in metres."),
    ] = None,
    power_unit: Annotated[
        str | None, _import_option("UNIT", f"Of received power: {POWER_CHOICES}.")
    ] = None,
) -> None:
    """Make a recording from data measured elsewhere."""
    refuse_same_file(Path(config), out)
    refuse_other_kind(source, "measured data", ["data", "folder", "table"])
    loaded = load_config(config, overrides or ())
    hints = Hints(
        profiles=profiles,
        profile_unit=profile_unit,
        first_element=first_element,
        scan=scan,
        seed=seed,
        parameter=parameter or None,
        match=match,
        axes=axes or None,
        start_sample=start_sample,
        truth=truth,
        power_unit=power_unit,
    )
    count = import_captures(source, loaded, out, force, hints=hints, on_notice=notice)
    print(printable(f"Imported {_counted(count, 'capture')} to {out}"))


def export(
    recording: RecordingPath,
    out: Annotated[
        Path,
        typer.Option("--out", metavar="FILE", help="F.npz or F.mat for captures, F.csv for fixes."),
    ],
    calibration: Annotated[
        Path | None,
        typer.Option(
            "--calibration",
            metavar="C.toml",
            help="Correct the snapshots and the geometry with this file from `ristb calibrate`. "
            "Name the recording itself for the one that it stores.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write a recording's captures and geometry for NumPy or MATLAB, or its fixes as CSV."""
    if calibration != recording:
        chosen_calibration(calibration, without=False)  # which refuses a file of another kind
    count = export_captures(recording, out, force, calibration=calibration, on_notice=notice)
    print(printable(f"Exported {_counted(count, 'capture')} to {out}"))


def config(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Without it, list the names.")
    ] = None,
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


def info(recording: RecordingPath, as_json: Json = False) -> None:
    """Check a recording, and say what it holds and how it was made."""
    opened = Recording(recording, notice)
    summary = opened.summary()
    if as_json:
        # `asdict` would rebuild the Counter from its pairs, and count those.
        facts = vars(opened.header) | vars(summary) | {"end": summary.end and asdict(summary.end)}
        print(json.dumps(strict_json(facts), allow_nan=False))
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
        ("Created", _date(header.created_s)),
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
        sizes = map(_counted, summary.shape, ("slot", "subcarrier", "BS antenna"))
        lines.append(("Power" if summary.is_power else "Snapshots", " x ".join(sizes)))
    damage = [f"{_counted(summary.damaged, 'place')} skipped"] if summary.damaged else []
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


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _pairs(item: object) -> str:
    if isinstance(item, dict):
        return ", ".join(f"{key} = {value}" for key, value in item.items())
    return str(item)


def _date(unix_s: float) -> str:
    try:
        return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, OSError, ValueError):
        return "unknown"
