"""`ristb doctor`."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from testbed.bench.connect import is_twin
from testbed.bench.setup import Setup, set_up
from testbed.bench.twin import at_rest
from testbed.cli import options
from testbed.cli.options import option
from testbed.config import load_config
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.errors import InputError, TestbedError
from testbed.formats.output import require_creatable, staged
from testbed.runs.frames.codebooks import codebook
from testbed.show.console.calibration import element_map_lines
from testbed.store.calibration.element_map import with_map
from testbed.store.calibration.identity import identify
from testbed.store.calibration.writer import calibration_text
from testbed.text.terminal import notice, printable
from testbed.tools.doctor import Finding, examine
from testbed.tools.doctor.elements import (
    NEEDS_PLACE,
    SurfaceTest,
    examine_surface,
    require_testable,
)

# The width of the status and the check's name in `_text`.
_INDENT = " " * 22
_NOT_FOR_ELEMENTS = {
    "frame run.captures estimator.method estimator.scatterers estimator.false_alarm_rate "
    "estimator.orientation_prior_deg": "--elements sends its own profiles, and locates nothing."
}


def doctor(
    source: options.ConfigSource = "paper",
    overrides: options.Overrides = None,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    elements: Annotated[
        bool,
        option(
            "--elements", "Test the surface instead: each element, the wiring and the phase step."
        ),
    ] = False,
    at: Annotated[
        str | None,
        option("--at X,Y,Z", "With --elements: the MS's place, in metres. A twin knows its own."),
    ] = None,
    plot: Annotated[
        Path | None, option("--plot MAP.png", "With --elements: draw the map, as png, pdf or svg.")
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "--out C.toml",
            "With --elements: write the map as a calibration, added to the one in use if any.",
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Check that a bench is fit for a run, with RF on.

    It connects to the bench and measures. A positioner is asked where it is, and not moved. A
    failed check gives status 1. Under --elements, that is a miswired surface, one with over a
    quarter of its elements faulty, or no usable signal.
    """
    config = load_config(source, overrides or ())
    if not elements and (at is not None or plot or out):
        raise InputError("--at, --plot and --out go with --elements. Add it.")
    place_m = None if at is None else options.typed_position(at)
    if elements:
        require_testable(config, place_m)
        if place_m is None and not is_twin(config, target) and config.surface is not None:
            raise InputError(NEEDS_PLACE)
    else:
        codebook(config)  # one that does not fit would fail several checks, with RF on
    unused = replaced_by(calibration=calibration) | (_NOT_FOR_ELEMENTS if elements else {})
    tell_idle(notice, Use("doctor", config, target, unused=unused))
    # The elements' test needs no calibration, so it does not miss the twin's.
    is_quiet = elements and not calibration
    if is_twin(config, target):
        config = at_rest(config, notice, keep_walkers=elements)
    setup = set_up(config, target, calibration, notice, quiet_calibration=is_quiet)
    files = MapFiles(plot, out, Path(source), force)
    # Nothing is printed until RF is off again, since printing may block.
    with setup.connect() as bench, options.own_output():
        test = (
            examine_surface(setup, bench, place_m)
            if elements
            else SurfaceTest(examine(setup, bench))
        )
    findings = [*test.findings, *files.write(test, setup)]
    findings.sort(key=lambda finding: finding.check == "shutdown")
    lines = [options.json_line(asdict(each)) if as_json else _text(each) for each in findings]
    if test.map is not None and not as_json:
        lines += ["", *element_map_lines(test.map)]
    failure = None
    if failed := [finding for finding in findings if finding.status == "failed"]:
        names = ", ".join(finding.check for finding in failed)
        unsafe = f"\n{failed[-1].message}" if failed[-1].check == "shutdown" else ""
        failure = f"these checks failed: {names}. Mend them and try again.{unsafe}"
    options.conclude("\n".join(lines), failure)


def _text(finding: Finding) -> str:
    status = finding.status.upper() if finding.status == "failed" else finding.status
    # A name that is too long for its column gets a line of its own.
    gap = " " if len(finding.check) <= 13 else "\n"
    text = f"{status:<8}{finding.check:<13}{gap}{finding.message}\n{finding.remedy or ''}"
    return "\n".join(
        textwrap.fill(
            printable(line),
            80,
            initial_indent=_INDENT if number else "",
            subsequent_indent=_INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for number, line in enumerate(text.splitlines())
    )


class MapFiles:
    """Refuses unusable names at once, so that no measurement is made in vain."""

    def __init__(self, plot: Path | None, out: Path | None, source: Path, force: bool) -> None:
        self._plot, self._out, self._source, self._force = plot, out, source, force
        self._kind = options.figure_format(plot.suffix, "The suffix of --plot") if plot else ""
        if plot and out and plot.resolve() == out.resolve():
            raise InputError("--plot and --out name the same file. Choose two names.")
        for path in filter(None, (plot, out)):
            require_creatable(path, source, force)

    def write(self, test: SurfaceTest, setup: Setup) -> Iterator[Finding]:
        """A finding for each file that was asked for. A failure here hides no other finding."""
        try:
            if self._out is not None:
                yield self._calibration(self._out, test, setup)
            if self._plot is not None:
                yield self._image(self._plot, test)
        except TestbedError as error:
            yield Finding("files", "failed", str(error))

    def _image(self, path: Path, test: SurfaceTest) -> Finding:
        if test.map is None:
            return Finding("plot", "skipped", f"there is no map to draw in {path}")
        # Matplotlib is slow to load.
        from testbed.show.plots.element_map import draw_element_map
        from testbed.show.plots.style import save

        with staged(path, self._source, self._force) as draft:
            save(draw_element_map(test.map), draft, self._kind)
        return Finding("plot", "ok", f"wrote {path}", values={"path": str(path)})

    def _calibration(self, path: Path, test: SurfaceTest, setup: Setup) -> Finding:
        if test.faults is None or test.info is None:
            message = f"{path} is not written: a map needs a clear signal and the right wiring"
            return Finding("map", "failed", message)
        config, chosen, info = setup.config, setup.calibration, test.info
        bench = identify(config, info.frequencies_hz, setup.kind(info), info.instruments)
        earlier = chosen.content if chosen else None
        content = with_map(earlier, test.faults, bench, config.layout().carrier_hz)
        with staged(path, self._source, self._force) as draft:
            draft.write_text(calibration_text(content), encoding="utf-8")
        fit = f"`ristb calibrate SURVEY.ristb --elements {path}`"
        if chosen is None:
            message = f"wrote {path}, a calibration of the elements alone"
            remedy = f"For the cables and the mounting too, use {fit}."
        else:
            message = f"wrote {path}: {chosen.name} with the map"
            remedy = f"If the faults are older than its survey, fit that again: {fit}."
        return Finding("map", "ok", message, remedy, {"path": str(path)})
