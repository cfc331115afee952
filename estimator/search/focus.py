"""Focusing the search on sources so near that a plane wave no longer matches them.

A focus is a phase that grows with the square of an element's distance from the centre. Seen at a
slant a wave bends less one way than the other, so the nearest sources are then focused exactly.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Indices, Real
from estimator.model.rays import CURVATURE, FROM_POINT, RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.model.waves import Waves, phasors
from estimator.search.ranges import Complex64

# The phase at the surface's corners, in radians, from one focus to the next. Half of it costs 7%.
_STEP_RAD = 2.4
# Over the usual directions, a wave bends by this share of what it would at the normal. That is
# ``1 - sin(angle)^2 / 2`` at 33° from the normal.
_MEAN_BEND = 0.85
# Exact foci are tried at these multiples of a first curvature, and that so many times. Set by
# judgement.
_CURVATURE_FACTORS, _ROUNDS = np.array([0.6, 0.75, 0.88, 1.0, 1.15, 1.35, 1.7]), 3


class Foci:
    """The foci of one surface. Focus i has i steps of curvature.

    Attributes:
        count: they reach a source as near as the surface's own radius; 1 under plane waves.
    """

    def __init__(self, model: SignalModel) -> None:
        self._model, squares_m2 = model, (model.setting.elements_m**2).sum(0)
        self._step_per_m, self.count = 1.0, 1
        if model.setting.spherical and model.observable[[U, V]].any():
            radius_m = math.sqrt(squares_m2[0])
            self._step_per_m = 2 * _STEP_RAD / (model.setting.carrier * radius_m**2)
            self.count += round(1 / (radius_m * self._step_per_m))
        self._step_rad = (model.setting.carrier * self._step_per_m / 2) * squares_m2

    def chirps(self, foci: Indices) -> Complex64:
        """What brings each focus back to a plane wave, (foci, elements).

        Args:
            foci: the index of each focus.
        """
        phases_rad = np.multiply.outer(foci, self._step_rad).astype(np.float32)
        return phasors(phases_rad).view(np.complex64)

    def by_length(self, ranges_m: Real) -> Indices:
        """The focus of a source that is as far away as each path is long.

        Args:
            ranges_m: (paths,), from the MS to the surface.
        """
        if self.count == 1 or not self._model.delay_gives_range:
            return np.zeros(len(ranges_m), np.intp)
        steps = np.rint(_MEAN_BEND / (np.maximum(ranges_m, 1e-3) * self._step_per_m))
        return np.minimum(steps, self.count - 1).astype(np.intp)

    def curvatures(self, rays: Real, foci: Indices) -> Real:
        """What the foci of `rays` (4, paths) say, or their lengths where those agree.

        Args:
            foci: (paths,), the index of the focus in which each was found.

        Returns:
            (paths,), in 1/m.
        """
        bend = 1 - np.minimum(rays[U] ** 2 + rays[V] ** 2, 1) / 2
        focused = foci * self._step_per_m / bend
        if not self._model.delay_gives_range:
            return focused
        by_length = 1 / np.maximum(rays[RANGE], self._model.nearest_m / 2)
        return np.where(foci == self.by_length(rays[RANGE]), by_length, focused)

    def out_of_focus(self, rays: Real) -> Indices:
        """The paths whose slant leaves more than a step of phase at the corners in any focus."""
        slants = np.minimum(rays[U] ** 2 + rays[V] ** 2, 1)
        return np.flatnonzero((rays[CURVATURE] * slants > self._step_per_m) & (self.count > 1))

    def refocused(
        self,
        ray: Real,
        aperture: Complex64,
        best_of: Callable[[Complex64, Real], tuple[int, float, float]],
    ) -> Real:
        """The ray with its arrival and curvature searched again, focused by its own wave.

        Args:
            ray: (coordinates,), as the grid gave it.
            aperture: (elements,), the path's field as the data give it.
            best_of: from apertures (count, elements) and the ray to the one with the highest peak,
                and that peak's U and V.
        """
        setting = self._model.setting
        elements_m: NDArray[Any] = setting.elements_m.astype(np.float32)
        wavenumber = np.array([setting.carrier])
        for _ in range(_ROUNDS):
            rays = np.repeat(ray[:FROM_POINT, None], 1 + len(_CURVATURE_FACTORS), 1)
            rays[CURVATURE] *= np.r_[0, _CURVATURE_FACTORS]
            waves = Waves(rays, elements_m, np.zeros(1)).fields(wavenumber)[:, 0, 0]
            bent = waves[1:] / waves[0]
            focused = (aperture * bent.conj() / abs(bent)).astype(np.complex64)
            which, u, v = best_of(focused, ray)
            focus = self._model.source_rays(ray[:, None], rays[CURVATURE, 1 + which])[:, 0]
            ray = np.r_[ray[RANGE], u, v, focus[V + 1 :], ray[len(focus) :]]
        return ray
