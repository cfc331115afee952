"""A calibration as commented TOML, with one line for each frequency, reflection and point.

tomli-w spells the keys and values, but writes no comments. With tomlkit the layout takes as much
code: each comment, inline table and row of an array must still be placed singly.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from testbed.store.calibration.model import BenchCalibration

_COMMENTS = {
    "": """A calibration made by `ristb calibrate`. Give it to run or replay as --calibration.
It holds for the bench under [bench], in its band, and best near the points under [reference].
Make a new one once the surface, the BS, a cable or an instrument has been moved or changed,
and whenever fixes at a known point are well beyond the errors under [reference].""",
    "correction": "How the bench departs from its config. What is left out counts as ideal.",
    "correction.carrier_hz": "The antennas' gains and phases are those at this frequency.",
    "correction.delay_ns": "Every path arrives this much later than its length says.",
    "correction.unexplained": "The largest share of the signal that the fit missed at a point.",
    "correction.deviation_scale": """Multiplies each fix's standard deviations,
since the errors at left-out points were so many times theirs.""",
    "correction.response": "What multiplies every path over the surface, beyond the delays.",
    "correction.profiles": """What each element really reflects under a profile, over what is
asked, by row and column. A single row or column stands for all. Other profiles count as ideal.
A profile that the model follows less well has a lower weight in each fix.""",
    "correction.elements": """The faulty elements, from `ristb doctor --elements`. One without a
gain is dead, and stays in the state at stuck_deg if that is known. All others count as sound.""",
    "correction.ris": "The surface as it is really mounted, in the config's coordinates.",
    "correction.bs": "Each BS antenna's channel, from antenna 0. Only their differences matter.",
    "correction.ms": "Each MS antenna's channel, from antenna 0. Only their differences matter.",
    "correction.feed": """The way from the surface to the BS.
Directions are cosines at the surface, sideways and upwards. The shift is added to all of them.""",
    "correction.feed.reflections": """Its ways over walls, each against the direct way:
how much longer it is, how its direction differs, and its gain and phase at the carrier.
The curvature is 1 / distance of the BS's image, and bs_sine is of its angle from broadside.
Two may nearly coincide and cancel, so keep all their digits.""",
    "correction.coupling": """The share of what an element reflects that its neighbour in the same
row, or in the same column, takes up and reflects again.""",
    "correction.room": "The walls where reflections showed them, with standard deviations.",
    "correction.direct_level": """The direct path's gain times its distance, over the survey.
A first path that is far weaker may be a reflection.""",
    "reference.bound_m": "The least error that the noise at these points allows, as a median.",
    "reference.recommended": """False if it does not help and leaves errors far over the bound.
The likely causes then follow, the likeliest first.""",
    "reference": "The known positions that it was fitted to. Nothing here changes a fix.",
    "reference.points": """Before: uncalibrated. After: calibrated on the other points alone.
An error is left out where there was no fix. A point that is not used disagreed with the rest.""",
    "bench": "The bench that it is for, as configured. Any other is refused.",
    "bench.instruments": "Compared where both benches name them, as is the wiring.",
    "bench.processing": "What the analyser did to its data. It must do the same in each run.",
    "bench.twin": "The flaws of the twin that it was made on.",
}


def calibration_text(calibration: BenchCalibration) -> str:
    """TOML that reads back as exactly this calibration."""
    return "\n".join([*_comment(""), "", *_table(calibration.to_dict(), "")]) + "\n"


def _table(table: Mapping[str, Any], name: str) -> Iterator[str]:
    prefix = f"{name}." if name else ""
    for key, value in table.items():
        if _is_section(value) or value in ([], {}):
            continue
        yield from _comment(prefix + key)
        if isinstance(value, list) and isinstance(value[0], Mapping | str):
            yield from (f"{key} = [", *(f"    {_inline(item)}," for item in value), "]")
        elif isinstance(value, list) and len(value) > 8:
            rows = (value[first : first + 8] for first in range(0, len(value), 8))
            yield from (f"{key} = [", *(f"    {_inline(row)[1:-1]}," for row in rows), "]")
        else:
            yield _pair(key, value)
    for key, value in table.items():
        if _is_section(value) and value:
            yield from ("", *_comment(prefix + key), f"[{prefix}{key}]")
            yield from _table(value, prefix + key)


def _is_section(value: Any) -> bool:
    """A gain with its phase reads better on one line."""
    return isinstance(value, Mapping) and "gain_db" not in value


def _comment(name: str) -> list[str]:
    return [f"# {line}" for line in _COMMENTS.get(name, "").splitlines()]


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(key, item) for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").removesuffix("\n")
