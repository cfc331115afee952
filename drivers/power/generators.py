"""One driver for CW generators. The instrument is never preset, and RF comes on when first needed.

Both makers show the level beyond an offset: displayed = at the connector + offset. The offset
stands for an amplifier or a cable that the last user knew of, so it is left as it is.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.devices import Settings
from drivers.errors import BenchError
from drivers.link import CommandLink
from drivers.port_power import check_power, exceeds
from drivers.power.session import FREQUENCY_ROUNDING_HZ, Session
from drivers.scpi import RfOutput, reported

_LEVEL, _OFFSET, _FREQUENCY, _OUTPUT = "SOUR:POW", "SOUR:POW:OFFS", "SOUR:FREQ", "OUTP"


@dataclass(frozen=True)
class GeneratorDialect:
    """What one maker's generators are told.

    Attributes:
        fixed: each header with the value that gives a plain tone. They are watched during a run.
        optional: commands that not every model has.
    """

    fixed: dict[str, str]
    optional: tuple[str, ...]


_PLAIN_TONE = {
    "UNIT:POW": "DBM",
    "SOUR:FREQ:MODE": "CW",
    "SOUR:POW:MODE": "FIX",
    "SOUR:FREQ:OFFS": "0",
}
# A user's flatness correction adds to the level unseen.
_UNCORRECTED = "SOUR:FREQ:MULT 1", "SOUR:CORR:STAT OFF"
GENERATORS = {
    "rs": GeneratorDialect(_PLAIN_TONE | {"SOUR:MOD:ALL:STAT": "OFF"}, _UNCORRECTED),
    "keysight": GeneratorDialect(
        _PLAIN_TONE | {"SOUR:POW:REF:STAT": "OFF", "SOUR:FREQ:REF:STAT": "OFF"},
        # A model without any modulation has no switch for it.
        (*_UNCORRECTED, "OUTP:MOD OFF", "SOUR:POW:ALC ON", "SOUR:POW:ATT:AUTO ON"),
    ),
}


class CwGenerator:
    """A `drivers.Generator`.

    Args:
        frequencies_hz: all that it will be asked for, so that they are checked before RF goes on.
        power_dbm: at the connector.
    """

    def __init__(
        self,
        link: CommandLink,
        dialect: GeneratorDialect,
        frequencies_hz: Sequence[float],
        power_dbm: float,
        max_power_dbm: float,
        settle_s: float,
    ) -> None:
        check_power(power_dbm, max_power_dbm, "generator")
        self._link, self._dialect, self._settle_s = link, dialect, settle_s
        self._edges_hz = sorted({min(frequencies_hz), max(frequencies_hz)})
        self._power_dbm, self._max_power_dbm = power_dbm, max_power_dbm
        self._session = Session(link, "generator", [*dialect.fixed, _LEVEL, _OFFSET])
        self._output = RfOutput(link, "generator", self._switch_off)
        self._sending_hz: float | None = None

    def open(self) -> Settings:
        link, session = self._link, self._session
        self._sending_hz = None
        link.open()
        identity = link.query("*IDN?")
        self._output.may_radiate = True
        self._switch_off()
        fixed = [f"{header} {value}" for header, value in self._dialect.fixed.items()]
        session.configure(fixed, self._dialect.optional)
        for frequency_hz in self._edges_hz:
            session.tune(_FREQUENCY, frequency_hz)
        session.apply(f"{_LEVEL} {self._power_dbm + session.number(_OFFSET)!r}")
        # Before the level is judged, so that a later change cannot slip between the two.
        session.remember()
        shown_dbm, offset_db = session.number(_LEVEL), session.number(_OFFSET)
        power_dbm = round(shown_dbm - offset_db, 6)
        check_power(power_dbm, self._max_power_dbm, "generator")
        if exceeds(shown_dbm, self._max_power_dbm):
            raise BenchError(
                f"the generator has a level offset of {offset_db:+g} dB, as for an amplifier, "
                f"which would make {shown_dbm:g} dBm, above bench.max_power_dbm "
                f"({self._max_power_dbm:g}); lower generator.power_dbm, or clear the offset at "
                "the instrument if there is no amplifier"
            )
        return {
            "identity": identity,
            "address": link.address,
            "power_dbm": power_dbm,
            "level_offset_db": offset_db,
        }

    def transmit(self, frequency_hz: float) -> None:
        if frequency_hz == self._sending_hz:
            return
        self._session.tune(_FREQUENCY, frequency_hz)
        if self._sending_hz is None:
            self._session.status()  # the level is still the one that was checked
            self._link.expect(f"{_OUTPUT} ON;*OPC?", "1")
        self._sending_hz = frequency_hz
        time.sleep(self._settle_s)

    def verify(self) -> None:
        """Raise unless the same tone is still being sent."""
        (is_on, frequency_hz), errors = self._session.status(_OUTPUT, _FREQUENCY)
        if not is_on:
            raise BenchError(
                f"the RF output of {self._link.address} was switched off, by hand or by its "
                "reverse power protection; check what is connected to it, and run again"
            )
        if abs(frequency_hz - (self._sending_hz or 0.0)) > FREQUENCY_ROUNDING_HZ:
            raise self._session.changed(f"{_FREQUENCY}?", self._sending_hz, frequency_hz)
        if errors:
            raise reported(self._link, errors[0])

    def close(self) -> None:
        self._sending_hz = None
        try:
            self._output.make_safe()
        finally:
            self._link.close()

    def _switch_off(self) -> None:
        self._link.write(f"{_OUTPUT} OFF")
        if self._session.number(_OUTPUT):
            raise self._link.unexpected("1")
