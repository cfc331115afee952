"""Guessing what was meant: the key for a mistyped one, and the unit of an unlikely number."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence

# The field's other words for ours, of sections and of keys.
_SYNONYMS = {
    other: word
    for word, others in {
        "ris": "irs metasurface panel",
        "bs": "gnb rx receiver basestation",
        "ms": "ue tx mobile user transmitter",
        "twin": "sim simulation",
        "analyser": "vna analyzer",
        "radio": "sdr usrp",
        "carrier": "f fc f0 freq frequency centre center",
        "bandwidth": "bw span",
        "subcarriers": "tones points carriers",
        "columns": "cols",
        "position": "pos location xyz coordinates",
        "spacing": "pitch distance period",
        "orientation": "heading attitude",
        "address": "ip host resource url",
        "captures": "runs measurements",
        "speed": "velocity",
        "cross": "rcs",
        "bits": "quantisation quantization resolution",
    }.items()
    for other in others.split()
}
# What an array's size is called, where the section has another word for it.
_SIZES = frozenset({"rows", "columns", "elements", "antennas", "size"})
_ANTENNA = frozenset({"antenna", "antennas", "element", "elements"})
_UNIT_WORDS = "m cm mm hz khz mhz ghz s ms us ns db dbm deg rad w mw"
_FILLERS = frozenset(f"{_UNIT_WORDS} n num number of count".split())
_MOST_GUESSES = 3
# difflib's ratio: one wrong letter in four, or two swapped in five.
_ALIKE = 0.75
# The most that a likeness of letters counts, which is less than any shared word does.
_MISSPELT = 0.85

# By the key's suffix: its unit, and the others that people think in, the most usual first.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "_m_s": ("metres a second", {"mm/s": 1e-3, "cm/s": 1e-2}),
    "_hz": ("hertz", {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3}),
    "_m": ("metres", {"mm": 1e-3, "cm": 1e-2}),
    "_s": ("seconds", {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}),
    "_deg": ("degrees", {"radians": 180 / math.pi}),
}
# A value that is usual for the keys that end so, for where no config is at hand to say more.
_USUAL = {
    "bandwidth_hz": 1e8,
    "carrier_hz": 1e10,
    "design_hz": 1e10,
    "band_hz": 1e10,
    "frequencies_hz": 1e10,
    "sample_rate_hz": 2e7,
    "if_bandwidth_hz": 1e3,
    "delay_s": 1e-8,
    "delays_s": 1e-8,
    "delay_std_s": 1e-9,
    "offset_s": 3e-8,
    "spread_s": 3e-8,
    "cyclic_prefix_s": 3e-6,
    "settle_s": 0.01,
    "slot_s": 0.01,
    "timeout_s": 5.0,
    "interval_s": 0.1,
    "duration_s": 5.0,
    "speed_m_s": 1.0,
    "spacing_m": 0.02,
    "offset_m": 0.01,
}

Value = float | tuple[float, ...]


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for, perhaps with its unit left off."""
    words = list(known)
    stems = [each for each in words if word and each.startswith(word)]
    return next(iter(stems or difflib.get_close_matches(word, words, n=1)), None)


def likely_keys(section: str, name: str, keys: Sequence[str]) -> list[str]:
    """The few dotted `keys` that `name` most likely means. `section` is where it stood, or ""."""
    name = name[:80]
    own = [key for key in keys if key.rpartition(".")[0] == section]
    # A list of the BS's antennas goes by many names, most of them near to `position_m`.
    words = _words(name, translate=False)
    if section == "bs" and (
        "positions" in words or (words & _ANTENNA and "position" in _words(name))
    ):
        return ["bs.antenna_offsets_m"]
    if _SYNONYMS.get(name) in own:
        return [_SYNONYMS[name]]
    scores = {key: _likeness(name, key, key in own) for key in keys}
    if section and _words(name) <= _SIZES and max(scores[key] for key in own) <= _MISSPELT:
        sizes = [key for key in own if key.rpartition(".")[2] in _SIZES]
        if sizes:
            return [*sizes, *(key for key in keys if key.endswith(f".{name}"))][:_MOST_GUESSES]
    # Where the MS stands and how it is turned is the twin's to say.
    near = [key for key in keys if key.rpartition(".")[0] == "twin"] if section == "ms" else []
    # A fair match in the section that was named beats a perfect one elsewhere.
    ranks = {
        key: score
        + 0.2 * (key in own and bool(section))
        + 0.1 * (key in near)
        - 0.001 * key.count(".")
        for key, score in scores.items()
        if score >= _ALIKE
    }
    if not ranks:
        match = nearest(name, (key.rpartition(".")[2] for key in own))
        return [key for key in own if key.rpartition(".")[2] == match]
    return [key for key, rank in ranks.items() if rank == max(ranks.values())][:_MOST_GUESSES]


def _words(name: str, translate: bool = True) -> set[str]:
    words = re.findall("[a-z0-9]+", name)
    # In front, "ms" is the mobile and no unit.
    kept = [w for i, w in enumerate(words) if w not in _FILLERS or (i, w) == (0, "ms")] or words
    return {_SYNONYMS.get(word, word) if translate else word for word in kept}


def _likeness(name: str, key: str, is_beside: bool) -> float:
    """1 for the same words, whatever the unit, and less for some of them or for a misspelling."""
    leaf = key.rpartition(".")[2]
    ours, whole = _words(leaf, translate=False), _words(key, translate=False)
    readings = [words for words in (_words(name, translate=False), _words(name)) if words]
    if any(ours <= words <= whole for words in readings):
        return 1.0
    if any(words <= whole and words & ours for words in readings):
        return 0.9 - 0.01 * len(ours)
    if sorted(name) == sorted(leaf) and is_beside:  # letters swapped, even in a short word
        return 0.95
    typed, stem = ("".join(sorted(_words(each, translate=False))) for each in (name, leaf))
    pairs = (name, leaf), (typed, stem)
    return min(_MISSPELT, max(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs))


def unit_of(key: str) -> str | None:
    """The unit that the key's name ends in, in words."""
    return next((name for suffix, (name, _) in _UNITS.items() if key.endswith(suffix)), None)


def spelt(value: Value) -> str:
    """As one would type it in a config."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(spelt, value))}]"
    return f"{value:.8g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def unit_advice(key: str, value: Value, usual: float | None = None) -> str:
    """A sentence with the unit that brings `value` nearest to `usual`; empty if none helps."""
    if usual is None:
        endings = [ending for ending in _USUAL if key.endswith(ending)]
        usual = _USUAL[max(endings, key=len)] if endings else None
    found = next((each for suffix, each in _UNITS.items() if key.endswith(suffix)), None)
    size = max(map(abs, value), default=0) if isinstance(value, tuple) else abs(value)
    if not (found and usual and 0 < size < 1e30):
        return ""
    own, others = found

    def decades_off(factor: float) -> float:
        return abs(math.log10(size) + math.log10(factor) - math.log10(usual))

    name, factor = min(others.items(), key=lambda each: decades_off(each[1]))
    if decades_off(factor) >= min(decades_off(1.0), 3):
        return ""
    meant = tuple(each * factor for each in value) if isinstance(value, tuple) else value * factor
    written = _with_exponent(meant) if isinstance(meant, float) else spelt(meant)
    if isinstance(meant, tuple) and factor >= 1e3:
        written = f"[{', '.join(map(_with_exponent, meant))}]"
    return f"The key is in {own}; if you mean {name}, write {written}"


def _with_exponent(value: float) -> str:
    """400e6 is easier to check than 400000000."""
    exponent = next((each for each in (9, 6, 3) if abs(value) >= 10**each), 0)
    return f"{spelt(value / 10**exponent)}e{exponent}" if exponent else spelt(value)
