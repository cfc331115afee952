"""Naming a fix's paths, and choosing those to show where a room gives dozens."""

import math

from estimator import Fix
from estimator.geometry import DIRECT, ImageIndex

# The strongest few are mostly the floor's, the ceiling's and the nearest wall's.
SHOWN_REFLECTIONS = 3
# For each axis, the wall at its lower end and the one at its upper end.
_WALLS = ("x-", "x+"), ("y-", "y+"), ("floor", "ceiling")


def walls_name(image: ImageIndex) -> str:
    """The walls that an image's path met, as in "wall y+" or "x+ floor", axis by axis.

    y+ is the wall at the highest y. Along each axis they are in order from the MS: the last is on
    the image's side, and those before it alternate.
    """
    met = [
        _WALLS[axis][(shift > 0) == (to_come % 2 == 0)]
        for axis, shift in enumerate(image)
        for to_come in reversed(range(abs(shift)))
    ]
    return "wall " * (len(met) == 1 and not image[2]) + " ".join(met) if met else "direct"


def path_name(index: int, scatterers: int) -> str:
    """Paths come direct first, then one for each scatterer, then reflections that are not mapped.

    The number is the path's index in every case.
    """
    if index == 0:
        return "direct"
    return f"S{index}" if index <= scatterers else f"R{index}"


def path_names(fix: Fix) -> list[str]:
    """In a known room, reflections are named by their walls. Without a position, nothing says
    which path is the direct one."""
    if fix.position_m is None:
        return [f"path {index + 1}" for index in range(len(fix.paths))]
    names = []
    for index, path in enumerate(fix.paths):
        if index < mapped_count(fix):
            names.append(path_name(index, len(fix.scatterers_m)))
        else:
            names.append(f"R{index}" if path.tile is None else walls_name(path.tile))
    return names


def image_indices(fix: Fix) -> list[ImageIndex]:
    """The image-source indices of the paths that fit the room's walls, the strongest first."""
    fitting = (path for path in fix.paths if fix.position_m and path.tile is not None)
    ranked = sorted(fitting, key=lambda path: -abs(path.gain or 0))
    return list(dict.fromkeys(path.tile for path in ranked if path.tile is not None))


def has_direct(fix: Fix) -> bool:
    """Whether the fix holds a direct path. One from reflections may still hold a weak one."""
    return not fix.from_reflections or DIRECT in image_indices(fix)


def mapped_count(fix: Fix) -> int:
    """How many paths, from the first, are the direct one or a scatterer's."""
    if fix.position_m is None or fix.from_reflections:
        return 0
    return min(1 + len(fix.scatterers_m), len(fix.paths))


def unmapped(fix: Fix) -> list[int]:
    """The indices of the other paths, the strongest first."""
    others = range(mapped_count(fix), len(fix.paths))
    return sorted(others, key=lambda index: -abs(fix.paths[index].gain or 0))


def leading(fix: Fix, reflections: int = SHOWN_REFLECTIONS) -> list[int]:
    """The indices of the direct path, the scatterers' and the strongest few others."""
    return [*range(mapped_count(fix)), *unmapped(fix)[:reflections]]


def level_db(fix: Fix, index: int) -> float | None:
    """A path's power over the direct path's, or over the strongest's if the fix rests on none."""
    gain, reference = (fix.paths[each].gain for each in (index, leading(fix)[0]))
    if not gain or not reference:
        return None
    return 20 * (math.log10(abs(gain)) - math.log10(abs(reference)))


def left_out(fix: Fix, shown: int) -> str:
    """What remains after the first `shown` of `leading`, as in "17 weaker reflections"."""
    mapped = mapped_count(fix)
    other = "path" if fix.position_m is None else "reflection"
    counts = {
        "more scatterer" if shown > 1 else "scatterer": mapped - shown,
        f"weaker {other}" if shown > mapped else other: len(fix.paths) - max(shown, mapped),
    }
    return " and ".join(f"{n} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n > 0)
