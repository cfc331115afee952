"""The files of `ristb doctor --elements`: the map as an image, and as a calibration."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from testbed.bench.setup import Setup
from testbed.cli.options import figure_format
from testbed.errors import InputError, TestbedError
from testbed.formats.output import staged
from testbed.store.calibration.element_map import with_map
from testbed.store.calibration.identity import identify
from testbed.store.calibration.writing import calibration_text
from testbed.tools.doctor import Finding
from testbed.tools.doctor.elements import SurfaceTest


class _DiscardError(Exception):
    """Leaves `staged` without making the file."""


class MapFiles:
    """Refuses unusable names at once, so that no measurement is made in vain."""

    def __init__(self, plot: Path | None, out: Path | None, source: Path, force: bool) -> None:
        self._plot, self._out, self._source, self._force = plot, out, source, force
        self._kind = figure_format(plot.suffix, "The suffix of --plot") if plot else ""
        if plot and out and plot.resolve() == out.resolve():
            raise InputError("--plot and --out name the same file. Choose two names.")
        for path in filter(None, (plot, out)):
            with suppress(_DiscardError), staged(path, source, force):
                raise _DiscardError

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
