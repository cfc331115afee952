"""What an analyser does to its data before we read them, as each family reports it.

All of it is read and none of it is changed. A delay that is taken out shortens every path by 0.3 m
a nanosecond and leaves no misfit, so only these settings can show it.
"""

from collections.abc import Iterable
from contextlib import suppress

from drivers.devices import Settings
from drivers.scpi import Panel

# The keys among an analyser's settings, each with its value when it changes nothing. A family
# leaves out what it does not have.
UNPROCESSED: Settings = {
    "error_correction": "off",
    "port_extension_s": 0.0,
    "electrical_delay_s": 0.0,
    "de_embedding": "off",
    "gating": "off",
}
UNKNOWN = "unknown"
# Present, with the reason, if the user's error correction had to stay off.
CORRECTION_LOST = "measured_without_correction"

# Bounds the queries that a nonsensical count of de-embedding options could cause.
_MAX_OPTIONS = 64
# The receiver's port and the source's, which are the same for a reflection.
Ports = tuple[int, int]


def keysight(panel: Panel, ports: Ports) -> Settings:
    """Also Copper Mountain's, which follows the ENA."""
    extension_s: str | float = UNKNOWN
    if (is_extended := panel.is_on("SENS1:CORR:EXT?")) is not None:
        queries = [f"SENS1:CORR:EXT:PORT{port}:TIME?" for port in ports] * is_extended
        extension_s = _total_s(map(panel.number, queries))
    # The fixture simulator also matches and converts ports. Some models have no switch for it all.
    is_simulating = panel.is_on("CALC1:FSIM:STAT?")
    is_de_embedding = panel.is_on("CALC1:FSIM:SEND:DEEM:STAT?")
    if is_simulating is None:
        is_simulating = is_de_embedding
    files = {f"port {port}": f"CALC1:FSIM:SEND:DEEM:PORT{port}:USER:FIL?" for port in sorted(ports)}
    return {
        "error_correction": _describe_stage(panel, panel.is_on("SENS1:CORR:STAT?")),
        "port_extension_s": extension_s,
        "electrical_delay_s": _total_s([panel.number("CALC1:CORR:EDEL:TIME?")]),
        "de_embedding": _describe_stage(panel, is_simulating, files if is_de_embedding else {}),
        "gating": _gating(panel),
    }


def rohde_schwarz(panel: Panel, ports: Ports) -> Settings:
    """A port's "offset" is its extension and its electrical delay in one."""
    delays_s = [
        panel.number(f"SENS1:CORR:EDEL{port}:TIME?")
        for port in ports
        if panel.is_on(f"SENS1:CORR:OFFS{port}:COMP?") is not False
    ]
    networks = {
        f"{name} at port {port}": panel.is_on(f"CALC1:TRAN:VNET:SEND:{header}{port}?")
        for port in sorted(ports)
        for name, header in (("de-embedding", "DEEM"), ("embedding", "EMB"))
    }
    de_embedding = UNKNOWN if set(networks.values()) == {None} else "off"
    if used := [name for name, is_on in networks.items() if is_on]:
        de_embedding = ", ".join(["on", *used])
    return {
        "error_correction": _describe_stage(panel, panel.is_on("SENS1:CORR:STAT?")),
        "port_extension_s": _total_s(delays_s),
        "de_embedding": de_embedding,
        "gating": _gating(panel),
    }


def librevna(panel: Panel, ports: Ports) -> Settings:
    """Port extensions are among its de-embedding options. Its gate cannot be asked about."""
    correction = UNKNOWN
    if (kind := panel.text(":VNA:CAL:ACTIVE?")) is not None:
        correction = "off" if kind.lower().startswith("none") else f"on, {kind}"
    is_active = panel.is_on(":VNA:TRAC:DEEMB:ACT? S{}{}".format(*ports))
    count = panel.number(":VNA:DEEMB:NUM?") if is_active else 0
    delays_s: list[float | None] = [None] * (is_active is None or count is None)
    others = ["unlisted"] * (count is None)
    for index in range(1, min(int(count or 0), _MAX_OPTIONS) + 1):
        kind = panel.text(f":VNA:DEEMB:TYPE? {index}") or "unlisted"
        if kind.lower().replace(" ", "_") == "port_extension":
            port = panel.number(f":VNA:DEEMB:{index}:PORT?")
            delay_s = panel.number(f":VNA:DEEMB:{index}:DELAY?")
            delays_s += [None] if port is None else [delay_s] * ports.count(int(port))
        else:
            others.append(kind)
    de_embedding = ", ".join(["on", *others]) if others else "off"
    return {
        "error_correction": correction,
        "port_extension_s": _total_s(delays_s),
        "de_embedding": UNKNOWN if is_active is None else de_embedding,
        "gating": UNKNOWN,
    }


def _gating(panel: Panel) -> str:
    details = {
        "": "CALC1:FILT:TIME?",
        "start": "CALC1:FILT:TIME:STAR?",
        "stop": "CALC1:FILT:TIME:STOP?",
    }
    return _describe_stage(panel, panel.is_on("CALC1:FILT:TIME:STAT?"), details)


def _describe_stage(panel: Panel, is_on: bool | None, details: dict[str, str] | None = None) -> str:
    """As "off", or as "on" with the replies to the queries in `details`, each after its label."""
    if not is_on:
        return UNKNOWN if is_on is None else "off"
    parts = ["on"]
    for label, query in (details or {}).items():
        if (reply := panel.text(query)) is not None:
            with suppress(ValueError):
                reply = f"{float(reply):.6g}"
            parts.append(f"{label} {reply}".strip())
    return ", ".join(parts)


def _total_s(delays_s: Iterable[float | None]) -> str | float:
    total_s = 0.0
    for delay_s in delays_s:
        if delay_s is None:
            return UNKNOWN
        total_s += delay_s
    return round(total_s, 18)
