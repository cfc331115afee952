"""The power that leaves an analyser's ports, which may be more than its channel is set to."""

import re
from dataclasses import dataclass

from drivers.errors import BenchError
from drivers.processing import Ports
from drivers.scpi import Panel, parse_number

# Allows for rounding in a sum of powers, far below any instrument's step.
_POWER_ROUNDING_DB = 1e-6
# Bounds the queries that a nonsensical count of channels could cause.
_MAX_CHANNELS = 1000
# A corrected sweep also runs in reverse, and the user's other traces drive ports of their own.
_USUAL_PORTS = {1, 2, 3, 4}


def exceeds(power_dbm: float, limit_dbm: float) -> bool:
    return not power_dbm <= limit_dbm + _POWER_ROUNDING_DB


def check_power(power_dbm: float, limit_dbm: float, source: str = "analyser") -> None:
    if exceeds(power_dbm, limit_dbm):
        raise BenchError(
            f"the {source}'s power would be {power_dbm:g} dBm, above bench.max_power_dbm "
            f"({limit_dbm:g}); choose a power that it can set, or add an attenuator and raise "
            "the limit"
        )


@dataclass(frozen=True)
class Source:
    """A port's power, P(f) = `level_dbm` + `slope_db_per_ghz` (f - f0) / 1 GHz.

    f0 is 0 Hz. With `may_slope_from_start` it may be the sweep's start, and the worse case counts.
    """

    name: str
    level_dbm: float
    slope_db_per_ghz: float = 0.0
    may_slope_from_start: bool = False

    def checked_dbm(self, band_hz: tuple[float, float], limit_dbm: float) -> float:
        """The most within the band, or a `BenchError` if that is over the limit."""
        origins_hz = 0.0, band_hz[0] * self.may_slope_from_start
        spans_hz = [hz - origin_hz for hz in band_hz for origin_hz in origins_hz]
        peak_dbm = self.level_dbm + max(self.slope_db_per_ghz * hz / 1e9 for hz in spans_hz)
        if exceeds(peak_dbm, limit_dbm):
            raise BenchError(
                f"{self.name} would send {peak_dbm:g} dBm, above bench.max_power_dbm "
                f"({limit_dbm:g}), because of a power offset or slope that is set on the analyser "
                f"({self.level_dbm:g} dBm {self.slope_db_per_ghz:+g} dB/GHz); clear that there, or "
                "lower analyser.power_dbm"
            )
        return round(peak_dbm, 6)


# These give every port that can transmit in channel 1, or none if the analyser does not say.


def keysight(panel: Panel, ports: Ports, power_dbm: float) -> list[Source]:
    """The ports' powers are coupled, and share one slope."""
    slope = 0.0 if panel.is_on("SOUR1:POW:SLOP:STAT?") is False else panel.number("SOUR1:POW:SLOP?")
    return [] if slope is None else [Source("each port", power_dbm, slope)]


def rohde_schwarz(panel: Panel, ports: Ports, power_dbm: float) -> list[Source]:
    """A port's offset adds to the channel's power ("CPAD"), or stands in its place ("ONLY")."""
    sources = []
    for port in sorted(_USUAL_PORTS.union(ports)):
        reply = panel.text(f"SOUR1:POW{port}:OFFS?")
        slope = None if reply is None else panel.number(f"SOUR1:POW{port}:SLOP?")
        if reply is None and port not in ports:
            continue  # it has fewer ports
        offset, _, mode = (reply or "").partition(",")
        if reply is None or slope is None:
            return []
        level_dbm = parse_number(panel.link, offset) + power_dbm * ("ONLY" not in mode.upper())
        # The ZVA's manual counts the slope from the sweep's start. Of later models it is not known.
        sources.append(Source(f"port {port}", level_dbm, slope, may_slope_from_start=True))
    return sources


def librevna(panel: Panel, ports: Ports, power_dbm: float) -> list[Source]:
    """It has neither offset nor slope."""
    return [Source("each port", power_dbm)]


@dataclass(frozen=True)
class Channels:
    """How to stop the channels besides ours, each of which sweeps at a power of its own.

    Attributes:
        listing: answers their numbers, each followed by a name if `are_named`; or how many there
            can be, if `is_count`.
        header: of channel {}, which takes `held` or `sweeping`.
        abort: ends a sweep that was already waiting for its trigger.
    """

    listing: str
    header: str
    held: str = "OFF"
    sweeping: str = "ON"
    are_named: bool = False
    is_count: bool = False
    abort: str | None = None

    def hold(self, panel: Panel, undo: list[str]) -> bool:
        """Stop them all, adding the way back to `undo`. False if the analyser lists none."""
        if (reply := panel.text(self.listing)) is None:
            return False
        listed = [each.strip(" +") for each in reply.split(",")[:: 1 + self.are_named]]
        if not all(re.fullmatch("[0-9]{1,4}", each) for each in listed):
            raise panel.link.unexpected(reply)
        numbers = range(min(int(listed[0]), _MAX_CHANNELS) + 1) if self.is_count else listed
        for number in map(int, numbers):
            header = self.header.format(number)
            if number < 2 or self._is_held(panel, header, or_absent=self.is_count):
                continue
            undo.append(f"{header} {self.sweeping}")
            panel.link.write(f"{header} {self.held}")
            if not self._is_held(panel, header):
                raise BenchError(
                    f"channel {number} of {panel.link.address} does not stop sweeping, and may "
                    "send more than bench.max_power_dbm; delete it at the instrument"
                )
        if self.abort:
            panel.link.write(self.abort)
        return True

    def _is_held(self, panel: Panel, header: str, or_absent: bool = False) -> bool:
        reply = panel.text(f"{header}?")
        return or_absent if reply is None else reply.upper() in (self.held, "0", "+0")
