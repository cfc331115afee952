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
from estimator.solve import Block, Factor, Loss, Prior, Problem, ResidualFactor, Student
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
        self._walls, self._prior = wall_block(room)

    def factor(self, pose: Block, walls: Block, kinds: Indices, loss: Loss | None) -> ImagesFactor:
        """That of all sources but the clutter, each as the kind that `kinds` (sources,) gives."""
        used = np.flatnonzero(kinds != CLUTTER)
        information = self._information[used, kinds[used]]
        return ImagesFactor(
            (pose, walls), self.places_m[used], self._shifts[used], information, loss
        )

    def kinds_at(self, position_m: Real) -> Indices:
        """What each source is likeliest to be, for an MS that is known to be there."""
        return self._odds(position_m, np.zeros((3, 3))).argmax(1)

    def agreement(self, seed: int) -> Agreement:
        """The place near source `seed`'s on which most sources agree."""
        height_m, (x, y, z) = self._model.layout.ms.height_m, self.places_m[seed].tolist()
        pose = Pose((x, y, z if height_m is None else height_m), None, ())
        block = room_pose_block(self._model, self._room, pose)
        values: dict[Block, Any] = {block: pose, self._walls: np.zeros(6)}
        odds = self._odds(self.places_m[seed], self._spreads_m2[seed])
        for done in range(_ROUNDS):
            kinds = odds.argmax(1)
            if not done or (kinds == CLUTTER).all():
                kinds[seed] = IMAGE
            # The first round has no estimate by which to weigh outliers down.
            factor = self.factor(block, self._walls, kinds, LOSS if done else None)
            estimate = Problem([factor, self._prior]).solve(values, steps=1)
            values, position_m = dict(estimate.values), np.array(estimate[block].position_m)
            covariance_m2 = estimate.covariance(block)[0][:3, :3]
            odds = self._odds(position_m, covariance_m2)
            is_alone = np.count_nonzero(kinds != CLUTTER) == 1
            if (is_alone or done > 1) and (odds.argmax(1) == kinds).all():
                break
        # The place could have been anywhere in the room, which is Occam's factor.
        free = slice(3 if height_m is None else 2)
        volume = math.sqrt(abs(np.linalg.det(2 * math.pi * covariance_m2[free, free])))
        nats = np.log(odds.sum(1)).sum() + math.log(
            volume / self._room.size_m[free].prod() + 1e-300
        )
        return Agreement(position_m, covariance_m2, values[self._walls], kinds, float(nats))

    def pose_at(self, place: Agreement, departures: tuple[Real, Real, Real] | None) -> PoseFit:
        """The pose at `place`.

        Args:
            departures: the MS's axis about, and then what `DeparturesFactor` takes.
        """
        pose = Pose(vector(place.position_m), departures and vector(departures[0]), ())
        block = room_pose_block(self._model, self._room, pose)
        factors: list[Factor] = [self.factor(block, self._walls, place.kinds, LOSS), self._prior]
        equations = 6 + int(_AXES[place.kinds[place.kinds != CLUTTER]].sum())
        if departures:
            factors.append(DeparturesFactor(block, *departures[1:]))
            equations += len(departures[2])
        problem = Problem(factors)
        estimate = problem.solve({block: pose, self._walls: place.walls_m})
        return PoseFit(estimate, block, equations - problem.unknowns)

    def stands_alone(self, source: int, place: Agreement) -> bool:
        """Whether one source, where it is seen, gives this place about as well as all do."""
        error_m = self._room.image(self.places_m[source], self.indices[source]) - place.position_m
        return bool(
            error_m @ self._information[source, IMAGE] @ error_m < _GATE_SIGMAS**2
            and self._own_m2[source].trace() < _WORTH_THE_WALLS**2 * place.covariance_m2.trace()
        )

    def _odds(self, position_m: Real, covariance_m2: Real) -> Real:
        """(sources, kinds): each kind's share times its density, over the density of clutter."""
        errors_m = self.places_m - position_m
        precisions, determinants = invert_each(self._spreads_m2 + covariance_m2)
        pulls, own = (precisions @ errors_m[..., None])[..., 0], precisions.diagonal(0, 1, 2)
        # Without axis k, the chi-square loses pull_k^2 / P_kk, and the determinant gains P_kk.
        squares, volumes = np.zeros((len(own), CLUTTER)), np.ones((len(own), CLUTTER))
        squares[:, 1:], volumes[:, 1:] = -(pulls**2) / own, own
        squares = np.maximum(squares + (pulls * errors_m).sum(1, keepdims=True), 0)
        densities = (1 + squares / LOSS.freedom) ** (-(LOSS.freedom + _AXES) / 2) * self._densities
        densities *= (squares < _GATE_SIGMAS**2) / np.sqrt(volumes * determinants[:, None])
        odds = np.empty((len(own), 1 + CLUTTER))
        odds[:, 1:CLUTTER] = _MERGED_SHARE + _FURNITURE_SHARE * (errors_m * self._outward < 0)
        odds[:, IMAGE] = 1 - odds[:, 1:CLUTTER].sum(1)
        odds[:, :CLUTTER] *= densities * (1 - self._clutter_shares[:, None])
        odds[:, CLUTTER] = self._clutter_shares
        return odds
