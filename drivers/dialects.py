"""What each family of network analysers is told. Everything uses channel 1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from drivers import port_power, processing
from drivers.devices import Settings
from drivers.port_power import Channels, Source
from drivers.processing import Ports
from drivers.scpi import Panel

_HEADERS = {
    "power_dbm": "SOUR1:POW",
    "start_hz": "SENS1:FREQ:STAR",
    "stop_hz": "SENS1:FREQ:STOP",
    "points": "SENS1:SWE:POIN",
    "if_bandwidth_hz": "SENS1:BAND",
}
# Averaging would mix in the sweeps of earlier slots.
_PLAIN_SWEEP = "SENS1:SWE:TYPE LIN", "SENS1:AVER OFF"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """An analyser's commands. "{parameter}" stands for the S-parameter; None for "has none".

    Attributes:
        tidy: commands that remove what an earlier run left, and fail where there is nothing.
        optional: commands after the settings, which older versions reject.
        headers: of each setting, in the order of setting; with "?" they read it back.
        trigger: starts one sweep and answers 1 at its end, unless `finished` is polled instead.
        stale_s: for how long after the trigger `finished` may still speak of the sweep before.
        binary: selects little-endian 64-bit blocks; `binary_needs` must occur in the address.
        axis: None where each trace carries its frequencies.
        rf_is_off: the answers to `rf_query` that confirm `rf_off`.
        overload: queries, each with the bits of its answer that mean an overdriven receiver.
        attached: gives the serial number, where a program stands between us and the instrument.
        joiner: stands between the queries of one message.
        correction: the header that switches error correction, where a new sweep can end that.
        read_processing, read_sources: what changes the data, and the power at each port.
    """

    port: int = 5025
    tidy: tuple[str, ...] = ()
    setup: tuple[str, ...]
    optional: tuple[str, ...] = ()
    headers: Mapping[str, str] = field(default_factory=_HEADERS.copy)
    trigger: str
    finished: str | None = None
    stale_s: float = 0.0
    sweep_time: str | None = "SENS1:SWE:TIME?"
    binary: tuple[str, ...] | None = ("FORM REAL,64", "FORM:BORD SWAP")
    binary_needs: str = ""
    ascii: tuple[str, ...] = ("FORM ASC",)
    data: str
    axis: str | None
    rf_on: str | None = "OUTP ON"
    rf_off: str = "OUTP OFF"
    rf_query: str = "OUTP?"
    rf_is_off: tuple[str, ...] = ("0", "+0", "OFF")
    error_query: str | None = "SYST:ERR?"
    overload: tuple[tuple[str, int], ...] = ()
    attached: str | None = None
    joiner: str = ";:"
    correction: str | None = "SENS1:CORR:STAT"
    read_processing: Callable[[Panel, Ports], Settings] = processing.keysight
    read_sources: Callable[[Panel, Ports, float], list[Source]] = port_power.keysight
    channels: Channels | None = None

    @cached_property
    def status_queries(self) -> tuple[str, ...]:
        """What is asked after each sweep."""
        optional = self.rf_on and self.rf_query, self.attached, self.error_query
        return "*ESR?", *(query for query, _ in self.overload), *filter(None, optional)

    def has_binary(self, address: str) -> bool:
        return self.binary is not None and self.binary_needs in address.lower()


_PNA = Dialect(
    tidy=("CALC1:PAR:DEL 'ristb'",),
    setup=(
        "CALC1:PAR:DEF:EXT 'ristb',{parameter}",
        "CALC1:PAR:SEL 'ristb'",
        *_PLAIN_SWEEP,
        "SOUR1:POW:COUP ON",
        "TRIG:SOUR IMM",
        "SENS1:SWE:MODE HOLD",
    ),
    trigger="SENS1:SWE:MODE SING;*OPC?",
    ascii=("FORM ASC,0",),
    data="CALC1:DATA? SDATA",
    axis="SENS1:X?",
    channels=Channels("SYST:CHAN:CAT?", "SENS{}:SWE:MODE", "HOLD", "CONT"),
)
_ENA = Dialect(
    setup=(
        "CALC1:PAR1:DEF {parameter}",
        "CALC1:PAR1:SEL",
        *_PLAIN_SWEEP,
        "SOUR1:POW:PORT:COUP ON",
        "TRIG:SOUR BUS",
        "INIT1:CONT ON",
    ),
    optional=("TRIG:POIN OFF",),  # or a trigger would measure one point
    trigger="TRIG:SING;*OPC?",
    binary=("FORM:DATA REAL", "FORM:BORD SWAP"),
    ascii=("FORM:DATA ASC",),
    data="CALC1:DATA:SDAT?",
    axis="SENS1:FREQ:DATA?",
    channels=Channels("SERV:CHAN:COUN?", "INIT{}:CONT", is_count=True, abort="ABOR"),
)
_COPPER_MOUNTAIN = replace(
    _ENA,
    headers=_HEADERS | {"if_bandwidth_hz": "SENS1:BWID"},
    sweep_time=None,
    binary_needs="hislip",
    rf_on="OUTP:STAT ON",
    rf_off="OUTP:STAT OFF",
    rf_query="OUTP:STAT?",
)
_ROHDE_SCHWARZ = Dialect(
    tidy=("CALC1:PAR:DEL 'ristb'",),
    setup=(
        "CALC1:PAR:SDEF 'ristb','{parameter}'",
        "CALC1:PAR:SEL 'ristb'",
        *_PLAIN_SWEEP,
        "SENS1:SWE:COUN 1",
        "TRIG1:SOUR IMM",
        "INIT1:CONT OFF",
    ),
    trigger="INIT1:IMM;*OPC?",
    data="CALC1:DATA? SDAT",
    axis="CALC1:DATA:STIM?",
    rf_on="OUTP1 ON",
    rf_off="OUTP1 OFF",
    rf_query="OUTP1?",
    # The event register catches an overload that has passed, and the condition one that lasts.
    overload=(("STAT:QUES:INT:HARD?", 8), ("STAT:QUES:INT:HARD:COND?", 8)),
    read_processing=processing.rohde_schwarz,
    read_sources=port_power.rohde_schwarz,
    channels=Channels("CONF:CHAN:CAT?", "CONF:CHAN{}:MEAS", are_named=True),
)
_LIBREVNA = Dialect(
    port=19542,
    setup=(":DEV:MODE VNA", ":VNA:SWEEP FREQUENCY", ":VNA:ACQ:AVG 1"),
    optional=(
        ":VNA:SWEEPTYPE LIN",
        ":VNA:TRAC:RESUME {parameter}",
        ":VNA:TRAC:TYPE {parameter} OVERWRITE",
    ),
    headers={
        "power_dbm": ":VNA:STIM:LVL",
        "start_hz": ":VNA:FREQ:START",
        "stop_hz": ":VNA:FREQ:STOP",
        "points": ":VNA:ACQ:POINTS",
        "if_bandwidth_hz": ":VNA:ACQ:IFBW",
    },
    # From version 1.6.2, a trigger is ignored while a sweep runs.
    trigger=":VNA:ACQ:STOP\n:VNA:ACQ:SINGLE TRUE",
    finished=":VNA:ACQ:FIN?",
    stale_s=0.6,
    sweep_time=None,
    binary=None,
    ascii=(),
    data=":VNA:TRAC:DATA? {parameter}",
    axis=None,
    rf_on=None,
    rf_off=":VNA:ACQ:STOP",
    rf_query=":VNA:ACQ:RUN?",
    rf_is_off=("FALSE", "ERROR"),  # some versions lack the query
    error_query=None,
    overload=((":DEV:STA:ADCOVER?", 1),),
    attached=":DEV:CONN?",
    joiner="\n",
    correction=None,
    read_processing=processing.librevna,
    read_sources=port_power.librevna,
)

DIALECTS = {
    "keysight-pna": _PNA,
    "keysight-ena": _ENA,
    "copper-mountain": _COPPER_MOUNTAIN,
    "rs-zna": _ROHDE_SCHWARZ,
    "rs-znb": _ROHDE_SCHWARZ,
    "librevna": _LIBREVNA,
}
