"""Living with an analyser as its last user left it, and handing it back that way."""

from contextlib import suppress

from drivers.devices import Settings
from drivers.dialects import Dialect
from drivers.errors import BenchError
from drivers.link import CommandLink
from drivers.processing import CORRECTION_LOST, UNKNOWN
from drivers.scpi import Panel

_SWEEP_KEYS = "start_hz", "stop_hz", "points", "if_bandwidth_hz"


class LeftState:
    """Its methods need the RF output off, and may leave errors in the instrument's queue."""

    def __init__(
        self, link: CommandLink, dialect: Dialect, parameter: str, max_power_dbm: float
    ) -> None:
        self._link, self._dialect, self._max_power_dbm = link, dialect, max_power_dbm
        self._ports = int(parameter[1]), int(parameter[2])
        self._panel = Panel(link, None)
        # The commands that bring back the user's corrected sweep, if there was one.
        self._corrected: list[str] = []
        self._undo: list[str] = []

    def note(self, identity: str) -> None:
        """Before the sweep is set, which can switch error correction off."""
        dialect = self._dialect
        panel = self._panel = Panel(self._link, identity if dialect.joiner == "\n" else None)
        self._corrected = []
        if dialect.correction and panel.is_on(f"{dialect.correction}?"):
            for header in map(dialect.headers.__getitem__, _SWEEP_KEYS):
                if (value := panel.number(f"{header}?")) is not None:
                    self._corrected.append(f"{header} {value:.15g}")
            self._corrected.append(f"{dialect.correction} ON")

    def processing(self) -> Settings:
        """After the sweep is set: keep the user's error correction on, and read what applies."""
        query, lost = f"{self._dialect.correction}?", {}
        if self._corrected and not self._panel.is_on(query):
            self._link.write(self._corrected[-1])
            if not self._panel.is_on(query):
                self._undo += self._corrected
                lost[CORRECTION_LOST] = (
                    "The analyser's error correction does not cover this sweep, and is off until "
                    "the bench closes. To use one, calibrate the analyser over [signal]'s band."
                )
        return {**self._dialect.read_processing(self._panel, self._ports), **lost}

    def limit_power(self, power_dbm: float, band_hz: tuple[float, float]) -> str | float:
        """Stop other channels, and refuse a port over the limit. Gives the most at any port."""
        channels = self._dialect.channels
        is_alone = channels is None or channels.hold(self._panel, self._undo)
        sources = self._dialect.read_sources(self._panel, self._ports, power_dbm)
        peaks_dbm = [each.checked_dbm(band_hz, self._max_power_dbm) for each in sources]
        return max(peaks_dbm) if peaks_dbm and is_alone else UNKNOWN

    def restore(self) -> None:
        """Undo what was changed for the run's sake, or keep that for a link that works."""
        if self._undo:
            with suppress(BenchError):
                for command in self._undo:
                    self._link.write(command)
                self._link.expect("*OPC?", "1")
                self._undo = []
