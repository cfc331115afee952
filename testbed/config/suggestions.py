"""Finding the key that a mistyped, misplaced or differently named one stands for."""

import difflib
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
_UNITS = "m cm mm hz khz mhz ghz s ms us ns db dbm deg rad w mw"
_FILLERS = frozenset(f"{_UNITS} n num number of count".split())
_MOST_GUESSES = 3
# difflib's ratio: one wrong letter in four, or two swapped in five.
_ALIKE = 0.75
# The most that a likeness of letters counts, which is less than any shared word does.
_MISSPELT = 0.85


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
