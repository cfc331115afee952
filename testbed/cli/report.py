"""`ristb report`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.files import RecordingPath
from testbed.cli.options import CalibrationPath, Force, NoCalibration, Overrides, chosen_calibration
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file, staged
from testbed.show.console.progress import capture_counter
from testbed.store.recording import Recording
from testbed.text.terminal import notice, printable


def report(
    recording: RecordingPath,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="F.html", help="The page; beside the recording by default."),
    ] = None,
    capture: Annotated[
        int | None,
        typer.Option(
            "--capture",
            metavar="K",
            min=0,
            help="Whose spectra and profiles to show; the last with an ok fix by default.",
        ),
    ] = None,
    overrides: Overrides = None,
    calibration: CalibrationPath = None,
    no_calibration: NoCalibration = False,
    force: Force = False,
) -> None:
    """Write one self-contained HTML page about a recording."""
    choice = chosen_calibration(calibration, no_calibration)
    Recording(recording)  # a bad one is refused before its name is used
    out = out or recording.with_suffix(".html")
    for source in filter(None, (recording, calibration)):
        refuse_same_file(source, out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name a file that ends in .html, not {out}.")
    with staged(out, recording, force) as draft:
        from testbed.show.report.findings import Findings
        from testbed.show.report.page import render

        findings = Findings(recording, overrides or (), choice, capture, notice)
        with capture_counter(findings.contents.captures) as count:
            for _ in findings.estimate():
                count()
        draft.write_bytes(render(findings).encode("utf-8"))
    print(printable(f"The report is in {out}"))
