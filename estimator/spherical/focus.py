"""Searching for a source so near the surface that a plane wave no longer matches it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from estimator.model import ACROSS, DEPARTURE, RANGE, UP, PlaneModel

# The phase at the surface's corners, in radians, that a plane-wave search can ignore.
_DEFOCUS = 1.5
_OVERSAMPLING = 3
# With more profiles than this, all directions get about the same energy.
_EVEN_PROFILES = 64
_BATCH = 1 << 18

# From directions (count, 3), as right, up and front, to the source's distance along each.
Distances = Callable[[Real], Real | float]


class Focus:
    """The grid for one frame.

    Attributes:
        near_m: sources nearer than this need focusing.
        steps_m: distances of which one focuses on any source beyond the surface's own size.
    """

    def __init__(self, model: PlaneModel) -> None:
        self._model, ris = model, model.layout.ris
        self._wavenumber = 2 * math.pi / model.layout.wavelength_m
        self._elements = (ris.offsets_m().reshape(-1, 3) @ np.array([ris.right, ris.up]).T).T
        radius_m = math.hypot(*self._elements[:, 0])
        self.near_m = self._wavenumber * radius_m**2 / (2 * _DEFOCUS)
        self.steps_m = (
            [self.near_m / (i + 0.5) for i in range(1 + int(self.near_m / radius_m))]
            if radius_m
            else []
        )
        if not model.observable[[ACROSS, UP]].all() or model.options.wavefront == "plane":
            self.near_m, self.steps_m = 0.0, []
        counts = np.ceil(_OVERSAMPLING / model.cells[[ACROSS, UP]]).astype(int)
        across, up = np.meshgrid(*(np.linspace(-1, 1, 2 * count + 1) for count in counts))
        front = 1 - across**2 - up**2
        self._directions = np.column_stack(
            [across[front > 0], up[front > 0], front[front > 0] ** 0.5]
        )

    def search(self, own: Complex, ray: Real, distances: Distances) -> tuple[float, Real]:
        """The best score for a path's `own` signal (slots, subcarriers), and its ray's arrival.

        The ray gives the range and the departure.
        """
        model = self._model
        tones = model.steering(RANGE, ray[RANGE]) * model.setting.weights[0]
        sent = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
        matched, energies = model.block_sums(
            np.array([sent.conj() * (own @ tones.conj()), abs(sent) ** 2])
        )
        profiles = model.profiles.reshape(len(matched), -1)
        rows = [matched.conj() @ profiles]
        signs = np.empty(0)
        if len(profiles) <= _EVEN_PROFILES:
            basis = model.setting.background
            lost = profiles[:0]
            if basis is not None:
                lost = model.block_sums(basis.T.conj() * sent) @ profiles
            rows += [*profiles, *lost]
            signs = np.r_[energies.real, -np.ones(len(lost))]
        weights = np.array(rows, np.complex64).T
        step = max(1, _BATCH // len(weights))
        parts = (self._directions[i : i + step] for i in range(0, len(self._directions), step))
        powers = np.concatenate(
            [abs(self._fields(part, distances(part)) @ weights) ** 2 for part in parts]
        )
        norms = powers[:, 1:] @ signs if len(signs) else np.ones(len(powers))
        scores = powers[:, 0] / np.maximum(norms, 1e-4 * norms.max() + 1e-300)
        return float(scores.max()), self._directions[scores.argmax(), :2]

    def _fields(self, directions: Real, distances_m: Real | float) -> NDArray[np.complex64]:
        """(directions, elements), in single precision, where sines are several times quicker."""
        away_m = np.reshape(distances_m, (-1, 1))
        change = (self._elements**2).sum(0) - 2 * away_m * (directions[:, :2] @ self._elements)
        phases = (-self._wavenumber * (np.sqrt(away_m**2 + change) - away_m)).astype(np.float32)
        return np.cos(phases) + 1j * np.sin(phases)
