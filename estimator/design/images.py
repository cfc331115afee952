"""Which of the MS's images in a known room a frame should light.

A fix from reflections places each image on its own, and mirrors it back into the room. So they are
designed for as the direct path is: each is a pose, mirrored in the walls, whose bound is lowered.
"""

import math
from collections.abc import Sequence
from functools import partial

from estimator.fix import Path
from estimator.geometry import ImageIndex, along, dot
from estimator.model.rays import Pose
from estimator.model.signal import SignalModel
from estimator.search.room import TO_RIVAL

# Two images make a fix and a third settles a rival. The fourth is a spare, for an obstacle that
# shadows one of them too. Each further one would take light from these.
_LIT_IMAGES = TO_RIVAL + 1
_ONE_REFLECTION: list[ImageIndex] = [
    (-1, 0, 0),
    (1, 0, 0),
    (0, -1, 0),
    (0, 1, 0),
    (0, 0, -1),
    (0, 0, 1),
]


def images_to_light(model: SignalModel, pose: Pose, seen: Sequence[Path]) -> list[Pose]:
    """The expected poses of the most useful images; none where no fix could come from them.

    They are the strongest of the last fix's paths, `seen`, and then the nearest of one reflection.
    """
    room, ris = model.layout.room, model.layout.ris
    if room is None or not model.delay_gives_range:
        return []
    mirrored = partial(pose.mirrored, room)
    by_strength = sorted(seen, key=lambda path: -abs(path.gain or 0))
    indices = [path.tile for path in by_strength if path.tile and any(path.tile)]
    indices += sorted(
        _ONE_REFLECTION, key=lambda index: math.dist(mirrored(index).position_m, ris.position_m)
    )
    images = map(mirrored, dict.fromkeys(indices))
    in_front = [
        each for each in images if dot(along(each.position_m, -1, ris.position_m), ris.normal) > 0
    ]
    return in_front[:_LIT_IMAGES]
