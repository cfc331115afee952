"""The factor of direct rays, which ties each capture's pose to the bench.

With d and d' the unit vectors from the surface's centre to the MS and to the BS, a capture measures

    the length of both hops + cable,    right . (d + d') + shift u,    up . (d + d') + shift v

Its blocks are the mounting, as `remounted` takes it; the cable's delay as a length; the feed's
shift, as in `Calibration`; and each capture's `Pose`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Layout, Real, Ris, Vector, vector
from estimator.solve import Block, Loss, ResidualFactor

# ``a @ _CROSSED`` is the matrix that takes b to ``a x b``, flattened.
_CROSSED = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)


@dataclass(frozen=True, eq=False)
class DirectRayMeasurement:
    """The direct ray of an MS at `position_m`, in terms free of any calibration.

    Attributes:
        values: (3,), the module's three, with the length in metres.
        stds: (3,), of those; infinite for what the frame does not show.
    """

    position_m: Vector
    values: Real
    stds: Real


def _crossed(vectors: Real) -> Real:
    return (vectors @ _CROSSED).reshape(*vectors.shape, 3)


def turned(ris: Ris, turns_rad: ArrayLike) -> tuple[Real, Real]:
    """The surface's up, right and normal axes (..., 3, 3) after `turns_rad` (..., 3) about them,
    and the small rotation (..., xyz, turns) that a change in each turn adds (Rodrigues)."""
    axes = np.array([ris.up, ris.right, ris.normal])
    turn = np.asarray(turns_rad) @ axes
    angle = np.sqrt((turn**2).sum(-1))[..., None, None] + 1e-30
    once = _crossed(turn) / angle
    twice, sine, versine = once @ once, np.sin(angle), 2 * np.sin(angle / 2) ** 2
    rotation = np.eye(3) + sine * once + versine * twice
    slopes = np.eye(3) + versine / angle * once + (1 - sine / angle) * twice
    return axes @ rotation.swapaxes(-1, -2), slopes @ axes.T


def remounted(ris: Ris, change: Sequence[float]) -> Ris:
    """The surface after a turn and a move.

    Args:
        change: right-handed turns in radians about its up, right and normal axes, and then a move
            in metres along x, y and z.
    """
    up, _, normal = turned(ris, change[:3])[0]
    position_m = vector(np.add(ris.position_m, change[3:6]))
    return replace(ris, position_m=position_m, normal=vector(normal), up=vector(up))


def direct_rays(ris: Ris, change: Real, bs_m: Vector, places_m: Real) -> tuple[Real, Real, Real]:
    """The module's values (places, 3) without cable and shift, for `ris` after a `change`, and
    their derivatives by that (places, 3, 6) and by each one's own place (places, 3, 3)."""
    axes, by_turn = turned(ris, change[:3])
    sides = axes[1::-1]
    hops = np.vstack([bs_m, places_m]) - ris.position_m - change[3:]
    lengths = np.sqrt((hops**2).sum(1, keepdims=True))
    ways = hops / lengths
    cosines = ways @ sides.T
    by_cosine = (sides - cosines[..., None] * ways[:, None]) / lengths[..., None]
    values, by_end = np.hstack([lengths, cosines]), np.hstack([ways[:, None], by_cosine])
    by_change = np.zeros((len(hops), 3, 6))
    by_change[:, 1:, :3], by_change[..., 3:] = sides @ _crossed(ways) @ by_turn, -by_end
    return values[1:] + values[0], by_change[1:] + by_change[0], by_end[1:]


def place_block() -> Block:
    """The block of a `Pose` whose position alone is unknown. A step is at most a metre."""
    return Block("place", np.ones(6), lambda pose, x: pose.moved(x.tolist()), np.arange(3))


class DirectRaysFactor(ResidualFactor):
    """Some captures' direct rays. Each value is a measurement of its own under the `loss`.

    Args:
        layout: as planned.
        blocks: of the mounting, the cable and the feed's shift, and then a pose for each of `rays`.
        place_std_m: how far a fixed pose may be from where the MS was, in each coordinate.
    """

    def __init__(
        self,
        layout: Layout,
        blocks: tuple[Block, ...],
        rays: Sequence[DirectRayMeasurement],
        place_std_m: float,
        loss: Loss | None,
    ) -> None:
        self._layout, self.blocks, self.loss = layout, blocks, loss
        self._measured = np.array([each.values for each in rays])
        ways_m = np.subtract([each.position_m for each in rays], layout.ris.position_m)
        by_place = np.linalg.norm(ways_m, axis=1)[:, None] ** [0, -1, -1]
        stds = np.hypot([each.stds for each in rays], place_std_m * by_place)
        self.information = stds[..., None, None] ** -2.0

    def residual(self, *values: Any) -> tuple[Real, Sequence[Real]]:
        (change, cable_m, shift, *poses), layout = values, self._layout
        places_m = np.array([each.position_m for each in poses])
        rays, by_change, by_place = direct_rays(layout.ris, change, layout.bs.position_m, places_m)
        by_offset = np.broadcast_to(np.eye(3), by_place.shape)
        slopes = [by_change, by_offset[..., :1], by_offset[..., 1:]]
        for index, block in enumerate(self.blocks[3:]):
            slopes.append(np.zeros((*rays.shape, block.size)))
            slopes[-1][index, :, :3] = by_place[index]
        errors = self._measured - rays - np.concatenate([cable_m, shift])
        return errors[..., None], [each[:, :, None] for each in slopes]
