"""Sources folded back into a known room, and the place on which they agree.

A source that is an image of the MS at p folds to

    x = p + shifts . w + error

where w holds the errors of the six walls. Each source is one of five kinds: an image; an image that
is off along x, y or z alone; or clutter, which may fold to anywhere. One coordinate is off where a
cabinet's front stands in for the wall behind it, or where two images merge in one beam. Errors have
Student's distribution, since the paths that were too weak to fit draw the others aside.

This needs each source's range, so it holds only where delays give lengths.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Layout, Real, Room
from estimator.solve.linalg import invert

# The kinds of source. The three between these are off along x, y and z.
IMAGE, CLUTTER = 0, 4
# (kinds but clutter, axes): the coordinates in which each kind agrees with the MS.
_AGREEING_AXES = np.vstack([np.ones(3), 1 - np.eye(3)])
# Student's degrees of freedom. Four is the usual choice for errors with some outliers.
_FREEDOM = 4.0
# Its tails are cut here, or a source that is sure of a wrong place would drag the walls along.
_GATE_SIGMAS = 5.0
# Walls are upright and square, and a calibrated surface is aimed, to about this angle.
_OUT_OF_TRUE_RAD = 0.002
# Rough shares from furnished ray-traced rooms, none critical. Of the images: those off along an
# axis in either sense, and those that come early because furniture stands before a wall.
_MERGED_SHARE, _FURNITURE_SHARE = 0.04, 0.15
# Of all sources: clutter among the strongest, and among those 20 dB or more below.
_CLUTTER_SHARES, _WEAK_DB = (0.05, 0.5), 20.0
# Images replace a direct path, which trusts no wall, only if they divide its deviation by this.
_WORTH_THE_WALLS = 3.0
# The kinds and the weights settle within two or three rounds.
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Agreement:
    """One place for the MS, and what each source is if it is there.

    Attributes:
        covariance_m2: (3, 3), with the walls' errors allowed for.
        kinds: (sources,), from IMAGE to CLUTTER.
        nats: the logarithm of how much likelier the sources are than if all were clutter.
    """

    position_m: Real
    covariance_m2: Real
    kinds: NDArray[np.intp]
    nats: float

    @property
    def images(self) -> NDArray[np.intp]:
        """The sources that agree in all three coordinates."""
        return np.flatnonzero(self.kinds == IMAGE)


class MirroredSources:
    """The sources of one capture, each at the place that it folds to.

    Args:
        layout, room: the bench, and the walls to fold at.
        points_m, covariances_m2: (sources, 3) and (sources, 3, 3), as the surface sees them.
        energies: (sources,), in any unit.

    Attributes:
        tiles, places_m: (sources, 3), where each lies and where it folds to.
    """

    def __init__(
        self, layout: Layout, room: Room, points_m: Real, covariances_m2: Real, energies: Real
    ) -> None:
        self._room, self._height_m = room, layout.ms.height_m
        self.tiles = room.image_indices(points_m)
        self.places_m = room.mirrored_back(points_m, self.tiles)
        self.ranges_m = np.linalg.norm(points_m - layout.ris.position_m, axis=1)
        is_odd = self.tiles % 2
        self._signs = signs = 1 - 2 * is_odd
        # (sources, axes, 6): how the fold moves with the lower three walls and the upper three.
        by_wall = signs * np.array([is_odd - self.tiles, is_odd + self.tiles])
        self._shifts = np.concatenate(list(by_wall[..., None] * np.eye(3)), axis=2)
        self._wall_variances_m2 = np.square(room.stds_m).ravel()
        tilts_m2 = (_OUT_OF_TRUE_RAD * self.ranges_m)[:, None, None] ** 2 * np.eye(3)
        self._own_m2 = covariances_m2 * signs[:, :, None] * signs[:, None] + tilts_m2
        by_walls_m2 = self._shifts * self._wall_variances_m2 @ self._shifts.swapaxes(1, 2)
        self._spreads_m2 = self._own_m2 + by_walls_m2
        below_db = 10 * np.log10(energies.max() / (energies + 1e-300))
        self._clutter_shares = np.interp(below_db, (0, _WEAK_DB), _CLUTTER_SHARES)

    def agreement(self, seed: int) -> Agreement:
        """The place near source `seed`'s on which most sources agree."""
        position_m, covariance_m2 = self.places_m[seed], self._spreads_m2[seed]
        unknowns = np.r_[position_m, np.zeros(6)]
        for done in range(_ROUNDS):
            kinds = self._odds(position_m, covariance_m2).argmax(1)
            if not done or (kinds == CLUTTER).all():
                kinds[seed] = IMAGE
            information, weighted = self._normal_equations(kinds, unknowns, is_robust=done > 0)
            information[3:, 3:] += np.diag(1 / self._wall_variances_m2)
            if self._height_m is not None:
                # As good as fixed: a thousand times surer than the sources make it.
                sureness = 1e6 * information[2, 2]
                information[2, 2] += sureness
                weighted[2] += sureness * self._height_m
            covariance = invert(information)[0]
            unknowns = covariance @ weighted
            position_m, covariance_m2 = unknowns[:3], covariance[:3, :3]
        # The place could have been anywhere in the room, which is Occam's factor.
        free = slice(2 if self._height_m is not None else 3)
        volume = math.sqrt(np.linalg.det(2 * math.pi * covariance_m2[free, free]))
        nats = np.log(self._odds(position_m, covariance_m2).sum(1)).sum()
        nats += math.log(volume / self._room.size_m[free].prod() + 1e-300)
        return Agreement(position_m, covariance_m2, kinds, float(nats))

    def stands_alone(self, source: int, place: Agreement) -> bool:
        """Whether one source, unfolded, gives this place about as well as all of them do."""
        own_m2 = self._own_m2[source]
        error_m = self._room.image(self.places_m[source], self.tiles[source]) - place.position_m
        return bool(
            error_m @ np.linalg.solve(own_m2, error_m) < _GATE_SIGMAS**2
            and own_m2.trace() < _WORTH_THE_WALLS**2 * place.covariance_m2.trace()
        )

    def wall_equations(self, position_m: Real, errors_m: Real | None) -> tuple[Real, Real]:
        """For an MS at a known place: the information (6, 6) on the walls' errors, and that times
        their estimate. Both add up over captures.

        Args:
            errors_m: (6,), the lower walls first, as far as they are known; None at the start.
        """
        kinds = self._odds(position_m, np.zeros((3, 3))).argmax(1)
        unknowns = np.r_[position_m, np.zeros(6) if errors_m is None else errors_m]
        information, weighted = self._normal_equations(kinds, unknowns, errors_m is not None)
        return information[3:, 3:], weighted[3:] - information[3:, :3] @ position_m

    def _odds(self, position_m: Real, covariance_m2: Real) -> Real:
        """(sources, kinds): each kind's share times its density, over the density of clutter."""
        errors_m = self.places_m - position_m
        precisions, determinants = _precisions(self._spreads_m2 + covariance_m2)
        squares = np.einsum("qi,qkij,qj->qk", errors_m, precisions, errors_m)
        axes = _AGREEING_AXES.sum(1)
        peaks = [math.gamma((_FREEDOM + n) / 2) / (_FREEDOM * math.pi) ** (n / 2) for n in axes]
        densities = peaks * (1 + squares / _FREEDOM) ** (-(_FREEDOM + axes) / 2)
        densities /= math.gamma(_FREEDOM / 2) * np.sqrt(determinants)
        densities *= squares < _GATE_SIGMAS**2
        is_early = errors_m * self._signs * self.tiles < 0
        off_shares = _MERGED_SHARE + _FURNITURE_SHARE * is_early
        shares = np.column_stack([1 - off_shares.sum(1), off_shares])
        odds = shares * densities * (self._room.size_m**_AGREEING_AXES).prod(1)
        return np.column_stack([odds * (1 - self._clutter_shares[:, None]), self._clutter_shares])

    def _normal_equations(
        self, kinds: NDArray[np.intp], unknowns: Real, is_robust: bool
    ) -> tuple[Real, Real]:
        """Weighted least squares for (p, w): the information (9, 9) and its product with them.

        Args:
            unknowns: the last estimate. If `is_robust`, a source that misses it weighs less.
        """
        used = np.flatnonzero(kinds != CLUTTER)
        weights = _precisions(self._own_m2[used])[0][np.arange(len(used)), kinds[used]]
        slopes = np.concatenate([np.tile(np.eye(3), (len(used), 1, 1)), self._shifts[used]], 2)
        if is_robust:
            errors_m = self.places_m[used] - slopes @ unknowns
            squares = np.einsum("qi,qij,qj->q", errors_m, weights, errors_m)
            weights = weights * (_FREEDOM / (_FREEDOM + squares))[:, None, None]
        weighted = slopes.swapaxes(1, 2) @ weights
        return (weighted @ slopes).sum(0), np.einsum("qij,qj->i", weighted, self.places_m[used])


def _precisions(covariances_m2: Real) -> tuple[Real, Real]:
    """For each source and kind, the inverse (3, 3) and the determinant of the covariance of its
    agreeing coordinates. The row and the column of a coordinate that is off are zero."""
    kept = _AGREEING_AXES[:, :, None] * _AGREEING_AXES[:, None]
    padded = covariances_m2[:, None] * kept + np.eye(3) * (1 - kept)
    return np.linalg.inv(padded) * kept, np.linalg.det(padded)
