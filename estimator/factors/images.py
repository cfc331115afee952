"""The factors of a known room: sources that are images of the MS in its walls.

A source that is an image of the MS at p, mirrored back into the room, lies at

    x = p + shifts . w + error

where w holds the errors of the six walls. Each source is one of five kinds: an image; an image that
is off along x, y or z alone; or clutter, which may land anywhere. One coordinate is off where a
cabinet's front stands in for the wall behind it, or where two images merge in one beam. Errors have
Student's distribution, since the paths that were too weak to fit draw the others aside.

This needs each source's range, so it holds only where delays give lengths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.factors.pose import TURNS, PoseFit, free_unknowns
from estimator.geometry import OUT_OF_TRUE_RAD, Indices, Real, Room, vector
from estimator.model.rays import Pose, turn_directions
from estimator.model.signal import SignalModel
from estimator.solve import Block, Factor, Linear, Loss, Prior, Problem, ResidualFactor, Student
from estimator.solve.linalg import invert_each

# The kinds of source. The three between these are off along x, y and z.
IMAGE, CLUTTER = 0, 4
# (kinds but clutter, axes): the coordinates in which each kind agrees with the MS.
_AGREEING_AXES = np.vstack([np.ones(3), 1 - np.eye(3)])
_AXES = _AGREEING_AXES.sum(1)
LOSS = Student()
# The peak of that distribution over so many axes, for a unit covariance.
_PEAKS = np.array([math.gamma((LOSS.freedom + n) / 2) for n in _AXES]) / (
    math.gamma(LOSS.freedom / 2) * (LOSS.freedom * math.pi) ** (_AXES / 2)
)
# Its tails are cut here, or a source that is sure of a wrong place would drag the walls along.
_GATE_SIGMAS = 5.0
# Rough shares from furnished ray-traced rooms, none critical. Of the images: those off along an
# axis in either sense, and those that come early because furniture stands before a wall.
_MERGED_SHARE, _FURNITURE_SHARE = 0.04, 0.15
# Of all sources: clutter among the strongest, and among those 20 dB or more below.
_CLUTTER_SHARES, _WEAK_DB = (0.05, 0.5), 20.0
# Images replace a direct path, which trusts no wall, only if they are this many times as sure.
_WORTH_THE_WALLS = 3.0
# The kinds and the weights settle within two or three rounds.
_ROUNDS = 4


def wall_block(room: Room) -> tuple[Block, Prior]:
    """The walls' errors (6,) in metres, the lower three first, and what is known of them."""
    block = Block("walls", np.tile(room.size_m, 2))
    return block, Prior(block, np.ravel(room.stds_m))


def room_pose_block(model: SignalModel, room: Room, like: Pose) -> Block:
    """The block of an MS that may be anywhere in the room, even behind the surface."""
    reach = np.full(like.unknowns, room.size_m.max())
    reach[TURNS] = 1.0
    return Block("pose", reach, lambda pose, x: pose.moved(x.tolist()), free_unknowns(model, like))


class ImagesFactor(ResidualFactor):
    """The module's equation, for the blocks of a pose and of the walls.

    Args:
        places_m, shifts, information: (sources, 3), (sources, 3, 6) and (sources, 3, 3).
    """

    def __init__(
        self,
        blocks: tuple[Block, Block],
        places_m: Real,
        shifts: Real,
        information: Real,
        loss: Loss | None,
    ) -> None:
        self.blocks, self.information, self.loss = blocks, information, loss
        self._places_m = places_m
        self._slopes = np.eye(3, blocks[0].size)[None].repeat(len(shifts), 0), shifts

    def residual(self, *values: Any) -> tuple[Real, Sequence[Real]]:
        pose, walls_m = values
        return self._places_m - pose.position_m - self._slopes[1] @ walls_m, self._slopes


class DeparturesFactor(ResidualFactor):
    """Each image leaves the MS in a known direction d, and its departure's sine is ``axis . d``.

    Args:
        directions, sines: (images, 3) and (images,), both over the sines' standard deviations.
    """

    def __init__(self, pose: Block, directions: Real, sines: Real) -> None:
        self.blocks, self._directions, self._sines = (pose,), directions, sines

    def residual(self, *values: Pose) -> tuple[Real, Sequence[Real]]:
        (pose,), directions = values, self._directions
        assert pose.axis is not None
        slopes = np.zeros((len(directions), pose.unknowns))
        slopes[:, TURNS] = directions @ np.transpose(turn_directions(pose.axis))
        return self._sines - directions @ pose.axis, [slopes]


@dataclass(frozen=True, eq=False)
class Agreement:
    """One place for the MS, and what each source is if it is there.

    Attributes:
        covariance_m2: (3, 3), with the walls' errors allowed for.
        walls_m: (6,), those errors.
        kinds: (sources,), from IMAGE to CLUTTER.
        nats: the logarithm of how much likelier the sources are than if all were clutter.
    """

    position_m: Real
    covariance_m2: Real
    walls_m: Real
    kinds: Indices
    nats: float

    @property
    def images(self) -> Indices:
        """The sources that agree in all three coordinates."""
        return np.flatnonzero(self.kinds == IMAGE)


class MirroredSources:
    """The sources of one capture, each mirrored back into the room.

    Args:
        points_m, covariances_m2: (sources, 3) and (sources, 3, 3), as the surface sees them.
        energies: (sources,), in any unit.

    Attributes:
        indices, places_m: (sources, 3), each one's image-source index, and where it lands.
    """

    def __init__(
        self, model: SignalModel, room: Room, points_m: Real, covariances_m2: Real, energies: Real
    ) -> None:
        self._model, self._room = model, room
        indices = self.indices = room.image_indices(points_m)
        self.places_m = room.mirrored_back(points_m, indices)
        self.ranges_m = np.linalg.norm(points_m - model.layout.ris.position_m, axis=1)
        is_odd = indices % 2
        signs = 1 - 2 * is_odd
        self._outward = signs * indices
        # (sources, axes, 6): how each place moves with the lower three walls and the upper three.
        by_wall = signs * np.array([is_odd - indices, is_odd + indices])
        self._shifts = np.concatenate(list(by_wall[..., None] * np.eye(3)), axis=2)
        tilts_m2 = (OUT_OF_TRUE_RAD * self.ranges_m)[:, None, None] ** 2 * np.eye(3)
        self._own_m2 = covariances_m2 * signs[:, :, None] * signs[:, None] + tilts_m2
        by_walls = self._shifts * np.ravel(room.stds_m)
        self._spreads_m2 = self._own_m2 + by_walls @ by_walls.swapaxes(1, 2)
        # (sources, kinds, 3, 3). Leaving an axis out takes its Schur complement.
        whole = invert_each(self._own_m2)[0][:, None]
        without = whole - whole[:, 0, :, :, None] * (
            whole[:, 0, :, None] / whole[:, 0].diagonal(0, 1, 2)[..., None, None]
        )
        self._information = np.concatenate([whole, without], axis=1)
        below_db = 10 * np.log10(energies.max() / (energies + 1e-300))
        self._clutter_shares = np.interp(below_db, (0, _WEAK_DB), _CLUTTER_SHARES)
        self._densities = _PEAKS * (room.size_m**_AGREEING_AXES).prod(1)

    def factor(self, pose: Block, walls: Block, kinds: Indices, loss: Loss | None) -> ImagesFactor:
        """That of all sources but the clutter, each as the kind that `kinds` (sources,) gives."""
        used = np.flatnonzero(kinds != CLUTTER)
        information = self._information[used, kinds[used]]
        return ImagesFactor(
            (pose, walls), self.places_m[used], self._shifts[used], information, loss
        )

    def kinds_at(self, position_m: Real) -> Indices:
        """What each source is likeliest to be, for an MS that is known to be there."""
        return self._odds(position_m[None], np.zeros((1, 3, 3)))[0].argmax(1)

    def agreements(self, seeds: Sequence[int]) -> list[Agreement]:
        """For each of the sources `seeds`, the place near its own on which most sources agree.

        A seed that is an image of an earlier one's place is left out. The places are independent,
        each with walls of its own, and are fitted side by side to save time.
        """
        room, height_m = self._room, self._model.layout.ms.height_m
        odds = self._odds(self.places_m[list(seeds)], self._spreads_m2[list(seeds)])
        kept = _distinct(seeds, odds.argmax(2))
        odds, seeds, each = odds[kept], np.take(seeds, kept).tolist(), np.arange(len(kept))
        # Each place's unknowns are x, y, z and the six walls' errors.
        values, is_free = np.zeros((len(each), 9)), np.ones((len(each), 9), bool)
        values[:, :3] = self.places_m[seeds]
        if height_m is not None:
            values[:, 2], is_free[:, 2] = height_m, False
        block = Block(
            "places", np.full(values.size, room.size_m.max()), free=is_free.ravel().nonzero()[0]
        )
        prior = Prior(block, np.tile([*[np.inf] * 3, *np.ravel(room.stds_m)], len(each)))
        by_unknown = np.dstack([np.eye(3)[None].repeat(len(self._shifts), 0), self._shifts])
        for done in range(_ROUNDS):
            kinds = odds.argmax(2)
            is_new = (kinds == CLUTTER).all(1) | (not done)
            kinds[each[is_new], np.array(seeds)[is_new]] = IMAGE
            place, source = np.nonzero(kinds != CLUTTER)
            slopes = np.zeros((len(source), 3, *values.shape))
            slopes[range(len(source)), :, place] = by_unknown[source]
            images = Linear(
                self.places_m[source],
                {block: slopes.reshape(len(source), 3, -1)},
                self._information[source, kinds[place, source]],
                LOSS if done else None,  # at first there is no estimate to tell outliers by
            )
            estimate = Problem([images, prior]).solve({block: values.ravel()}, steps=1)
            values = estimate[block].reshape(values.shape)
            by_place = estimate.covariance(block)[0].reshape(values.shape * 2)
            covariances_m2 = by_place[each, :3, each, :3]
            odds = self._odds(values[:, :3], covariances_m2)
            if done and (odds.argmax(2) == kinds).all():
                break
        # A place could have been anywhere in the room, which is Occam's factor.
        free = slice(3 if height_m is None else 2)
        volumes = np.sqrt(abs(np.linalg.det(2 * math.pi * covariances_m2[:, free, free])))
        nats = np.log(odds.sum(2)).sum(1) + np.log(volumes / room.size_m[free].prod() + 1e-300)
        return [
            Agreement(values[i, :3], covariances_m2[i], values[i, 3:], kinds[i], float(nats[i]))
            for i in _distinct(seeds, kinds)
        ]

    def pose_at(self, place: Agreement, departures: tuple[Real, Real, Real] | None) -> PoseFit:
        """The pose at `place`.

        Args:
            departures: the MS's axis about, and then what `DeparturesFactor` takes.
        """
        pose = Pose(vector(place.position_m), departures and vector(departures[0]), ())
        block = room_pose_block(self._model, self._room, pose)
        walls, prior = wall_block(self._room)
        factors: list[Factor] = [self.factor(block, walls, place.kinds, LOSS), prior]
        equations = 6 + int(_AXES[place.kinds[place.kinds != CLUTTER]].sum())
        if departures:
            factors.append(DeparturesFactor(block, *departures[1:]))
            equations += len(departures[2])
        problem = Problem(factors)
        estimate = problem.solve({block: pose, walls: place.walls_m})
        return PoseFit(estimate, block, equations - problem.unknowns)

    def stands_alone(self, source: int, place: Agreement) -> bool:
        """Whether one source, where it is seen, gives this place about as well as all do."""
        error_m = self._room.image(self.places_m[source], self.indices[source]) - place.position_m
        return bool(
            error_m @ self._information[source, IMAGE] @ error_m < _GATE_SIGMAS**2
            and self._own_m2[source].trace() < _WORTH_THE_WALLS**2 * place.covariance_m2.trace()
        )

    def _odds(self, positions_m: Real, covariances_m2: Real) -> Real:
        """Each kind's share times its density, over the density of clutter.

        From (places, 3) and (places, 3, 3) to (places, sources, kinds).
        """
        errors_m = self.places_m - positions_m[:, None]
        precisions, determinants = invert_each(self._spreads_m2 + covariances_m2[:, None])
        pulls, own = (precisions @ errors_m[..., None])[..., 0], precisions.diagonal(0, 2, 3)
        # Without axis k, the chi-square loses pull_k^2 / P_kk, and the determinant gains P_kk.
        whole, determinants = (pulls * errors_m).sum(2, keepdims=True), determinants[..., None]
        squares = np.maximum(np.dstack([whole, whole - pulls**2 / own]), 0)
        densities = (1 + squares / LOSS.freedom) ** (-(LOSS.freedom + _AXES) / 2) * self._densities
        densities /= np.sqrt(np.dstack([determinants, determinants * abs(own)]))
        off_shares = _MERGED_SHARE + _FURNITURE_SHARE * (errors_m * self._outward < 0)
        shares = np.dstack([1 - off_shares.sum(2), off_shares]) * (squares < _GATE_SIGMAS**2)
        clutter = np.broadcast_to(self._clutter_shares[:, None], whole.shape)
        return np.dstack([shares * densities * (1 - clutter), clutter])


def _distinct(seeds: Sequence[int], kinds: Indices) -> list[int]:
    """Which of `seeds` are no image under the `kinds` (seeds, sources) of an earlier one."""
    kept: list[int] = []
    for i, seed in enumerate(seeds):
        if IMAGE not in kinds[kept, seed]:
            kept.append(i)
    return kept
