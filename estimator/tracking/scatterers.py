"""The scatterers seen so far. They are taken to stand still, and each keeps its number."""

from dataclasses import dataclass

import numpy as np

from estimator.fix import Fix, as_covariance
from estimator.geometry import Real, vector
from estimator.model.options import MAX_SCATTERERS
from estimator.solve.linalg import invert
from estimator.tracking.motion import GATE_CHI_SQUARE, chi_square, regularised
from estimator.tracking.track import TrackedScatterer

# Twice what one fix can map. It only keeps the memory constant.
MAX_MAPPED_SCATTERERS = 2 * MAX_SCATTERERS
# How many used fixes may lack a scatterer that was seen once, and one that was seen more often. Set
# by judgement.
_MOST_MISSED_FIXES = 5, 100
# In each used fix, a scatterer may have crept by this share of that fix's standard deviation. Its
# errors are not quite independent, so they must not be averaged for ever. Set by judgement.
_DRIFT_STD_SHARE = 0.05
# Its range depends on the MS's place in a way that is far from linear, hence the wider gate. The
# factor is set by judgement.
_MATCH_CHI_SQUARE = 2 * GATE_CHI_SQUARE


@dataclass(eq=False)
class MappedScatterer:
    """A scatterer. Its `id` is 0 while one sighting alone may have been noise.

    Attributes:
        position_m, covariance_m2: (3,) and (3, 3).
        sightings: how many used fixes have shown it.
        unseen: how many have not, since the last that did.
    """

    position_m: Real
    covariance_m2: Real
    id: int = 0
    sightings: int = 1
    unseen: int = 0

    def distance(self, other: "MappedScatterer") -> float:
        """The chi-square of the difference between this position and that of `other`."""
        spread = self.covariance_m2 + other.covariance_m2
        return chi_square(other.position_m - self.position_m, spread)

    def merge(self, seen: "MappedScatterer") -> None:
        """A Kalman update of the position, with `seen` as its measurement."""
        before = self.covariance_m2 + _DRIFT_STD_SHARE**2 * seen.covariance_m2
        gain = before @ invert(before + seen.covariance_m2)[0]
        self.position_m = self.position_m + gain @ (seen.position_m - self.position_m)
        self.covariance_m2 = regularised(gain @ seen.covariance_m2)
        self.sightings, self.unseen = self.sightings + 1, 0


def scatterers_of(fix: Fix) -> list[MappedScatterer]:
    """The scatterers of `fix`, each as seen once."""
    return [
        MappedScatterer(np.array(point_m), regularised(np.array(covariance_m2)))
        for point_m, covariance_m2 in zip(
            fix.scatterers_m, fix.scatterer_covariances_m2, strict=False
        )
    ]


class ScattererMap:
    """At most `MAX_MAPPED_SCATTERERS` scatterers, and as many single sightings.

    They age only by fixes that are used, so a blockage of any length forgets none.
    """

    def __init__(self) -> None:
        self.known: list[MappedScatterer] = []
        self._last_id = 0

    def forget(self) -> None:
        """Drop all scatterers. Their numbers are not given again."""
        self.known = []

    def confirms(self, fix: Fix) -> bool:
        """Whether a fix puts a scatterer where one has long been, as a wrong fix would not."""
        settled = [each for each in self.known if each.sightings > 2]
        return any(
            old.distance(new) < GATE_CHI_SQUARE for new in scatterers_of(fix) for old in settled
        )

    def update(self, fix: Fix, is_first: bool) -> None:
        """Take in a used fix. Those of a track's first fix are numbered at once."""
        seen = scatterers_of(fix)
        # The well known choose first, so that a spurious sighting cannot take a scatterer's place.
        pairs = sorted(
            (old.sightings == 1, distance, i, j)
            for i, old in enumerate(self.known)
            for j, new in enumerate(seen)
            if (distance := old.distance(new)) < _MATCH_CHI_SQUARE
        )
        for old in self.known:
            old.unseen += 1
        left = dict(enumerate(seen))
        for _, _, i, j in pairs:
            if self.known[i].unseen and j in left:
                self.known[i].merge(left.pop(j))
        kept = [
            each for each in self.known if each.unseen <= _MOST_MISSED_FIXES[each.sightings > 1]
        ]
        kept += left.values()
        kept.sort(key=lambda each: each.unseen)
        # Room for each kind, so that neither crowds the other out.
        self.known = [each for each in kept if each.sightings > 1][:MAX_MAPPED_SCATTERERS]
        self.known += [each for each in kept if each.sightings == 1][:MAX_MAPPED_SCATTERERS]
        for each in self.known:
            if not each.id and (is_first or each.sightings > 1):
                each.id = self._last_id = self._last_id + 1

    def listed(self) -> tuple[TrackedScatterer, ...]:
        """Those with a number, in its order."""
        return tuple(
            TrackedScatterer(each.id, vector(each.position_m), as_covariance(each.covariance_m2))
            for each in sorted(self.known, key=lambda each: each.id)
            if each.id
        )
