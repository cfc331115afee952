"""Maps of a path's score over its direction of arrival at the surface, on a grid.

A *cell* is one range and one departure. Its *map* holds the score
``|<signal, residual>|^2 / |signal|^2`` of each arrival direction, and its *ceiling* is the most
that any direction could score. Directions are flattened with U running fastest.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from estimator.geometry import Complex, Indices, Real
from estimator.model.expansion import CACHE_VALUES
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.resolution import GRID_POINTS_PER_CELL
from estimator.model.signal import SignalModel
from estimator.search.detection import widest_cosine
from estimator.search.focus import Foci
from estimator.search.ranges import Complex64, require_grid_size

Scores = NDArray[np.float32]

# Removing the background takes more energy from some paths than from the average one, so the
# ceilings are raised by this factor beyond the average. Set by judgement.
_BACKGROUND_SLACK = 1.3
# With more profiles than this, all directions get about the same energy in any focus. It scatters
# by about 1 / sqrt(profiles), which is then an eighth.
_PROFILES_FOR_EVEN_ENERGY = 64


def squared_magnitude(values: Complex64) -> Scores:
    """``|values|^2`` for `values` of any shape, in single precision."""
    magnitudes = np.abs(values)
    magnitudes *= magnitudes
    return magnitudes


def _cosine_grid(model: SignalModel, coordinate: int, weights: Complex, border: int) -> Real:
    """Cosines over [-1, 1] or more, and `border` points beyond; a single one if unobservable.

    That one is where the `weights` (anything, elements) radiate most. All are points of an FFT
    over the elements.
    """
    step = model.periods[coordinate] / (GRID_POINTS_PER_CELL[coordinate] * weights.shape[1])
    reach = min(model.periods[coordinate] / 2, widest_cosine(model))
    half = math.ceil(
        (max(reach, 1) if border and model.observable[coordinate] else 1) / step - 1e-9
    )
    require_grid_size(2 * half * len(weights), "angles")
    if model.observable[coordinate]:
        return np.arange(-half - border, half + border + 1) * step
    grid = np.array(sorted(np.arange(-half, half + 1) * step, key=abs))
    strongest = weights[[np.abs(weights).sum(1).argmax()]]
    return grid[[np.abs(_patterns(model, coordinate, strongest, grid)).argmax()]]


def _patterns(model: SignalModel, coordinate: int, weights: Complex, grid: Real) -> Complex:
    """What `weights` (count, elements) radiate, (count, grid), up to a phase for each point."""
    size = GRID_POINTS_PER_CELL[coordinate] * weights.shape[1]
    points = np.rint(grid * size / model.periods[coordinate]).astype(np.intp)
    return fft.ifft(weights, size).take(points, 1, mode="wrap")


def _interpolator(model: SignalModel, coordinate: int, grid: Real) -> Scores:
    """From a power pattern at the FFT's points, twice as many as elements, to `grid`."""
    count = len(model.slopes[coordinate])
    lags = 2j * math.pi * np.arange(1 - count, count)
    at_grid = np.exp(np.outer(grid / model.periods[coordinate], lags))
    from_samples = np.exp(np.outer(lags, np.arange(2 * count) / (-2 * count)))
    return ((at_grid @ from_samples).real / (2 * count)).astype(np.float32)


class ArrivalMaps:
    """The grid of angles for one frame, and the energy of a path at each of its points.

    Attributes:
        departures, u, v: the grid's cosines along each coordinate.
        searched, visible: (directions,), all but the grid's border, and those a source can have.
        neighbours: (9,), the steps from a flattened direction to itself and those around it.
        slot_order: (slots,), the order in which `matched` takes the slots.
        ceiling_scale: from a cell's summed block powers to its ceiling.
        foci: the surface's, for spherical waves.
    """

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        profiles = model.profiles
        _, rows, columns = profiles.shape
        self.departures = _cosine_grid(model, DEPARTURE, model.pilots, 0)
        self.u = _cosine_grid(model, U, profiles.reshape(-1, columns), 1)
        self.v = _cosine_grid(model, V, profiles.transpose(0, 2, 1).reshape(-1, rows), 1)
        directions = len(self.u) * len(self.v)
        require_grid_size(len(self.departures) * max(directions, model.frame.slots), "angles")
        self._by_u = model.steering(U, self.u).T.conj().astype(np.complex64)
        self._by_v = model.steering(V, self.v).conj().astype(np.complex64)

        sent = _patterns(model, DEPARTURE, model.pilots, self.departures).T
        sent /= np.abs(sent).max()
        blocks = self._prepare_pilots(model, sent)
        self._shape = rows, columns
        scale = np.abs(profiles).max() or 1.0
        self._profiles = (profiles[blocks].conj() / scale).reshape(len(blocks), -1)
        self._profiles = self._profiles.astype(np.complex64)
        self._background_shares = None
        if (basis := model.setting.background) is not None:
            shares = [model.block_sums(basis.T * each.conj())[:, blocks] for each in sent]
            self._background_shares = np.array(shares, np.complex64)
        whole, norms = self._path_energies(self._profiles)
        self.ceiling_scale = 1 / len(model.slopes[RANGE])
        if basis is not None:
            # A path scores by its energy without the background, which the ceilings ignore.
            self.ceiling_scale *= _BACKGROUND_SLACK * float(whole / max(norms.sum(), 1e-3 * whole))
        self.searched, self.visible = self._masks()
        self._inverse_norms = {0: self._inverse_energies(norms)}
        self.foci = Foci(model)
        u_step, v_step = len(self.u) > 1, len(self.u) * (len(self.v) > 1)
        self.neighbours = np.add.outer([-v_step, 0, v_step], [-u_step, 0, u_step]).ravel()

    def _inverse_norms_at(self, focus: int) -> Scores:
        """One over each grid path's energy in this focus, (departures, directions); cached."""
        if focus not in self._inverse_norms:
            if len(self._profiles) > _PROFILES_FOR_EVEN_ENERGY:
                plane = self._inverse_norms[0]
                inverse = np.median(plane, 1, keepdims=True) * self.searched
            else:
                focused = self._profiles * self.foci.chirps(np.array(focus))
                inverse = self._inverse_energies(self._path_energies(focused)[1])
            self._inverse_norms[focus] = inverse
        return self._inverse_norms[focus]

    def _path_energies(self, profiles: Complex64) -> tuple[float, Scores]:
        """The grid paths' summed energy with the background left in, and each one's without it,
        (departures, directions). `profiles` is (blocks, elements).
        """
        norms = self._energies_on_grid(self._block_amplitudes.T**2, self._power_patterns(profiles))
        if self._background_shares is None:
            return norms.sum(), norms
        lost = [
            self._power_patterns(shares @ profiles).sum(0) for shares in self._background_shares
        ]
        return norms.sum(), norms - self._energies_on_grid(None, np.array(lost))

    def _prepare_pilots(self, model: SignalModel, responses: Complex) -> Indices:
        """Group blocks of equal length, each group one batched product; returns their order."""
        lengths = np.bincount(model.block_of_slot)
        blocks = np.argsort(lengths, kind="stable")
        self.slot_order = np.lexsort((model.block_of_slot, lengths[model.block_of_slot]))
        self._groups: list[tuple[slice, Complex64]] = []
        amplitudes, start = [], 0
        for length, count in zip(*np.unique(lengths, return_counts=True), strict=True):
            slots = slice(start, start := start + length * count)
            group = responses[:, self.slot_order[slots]].reshape(-1, count, length).swapaxes(0, 1)
            amplitudes.append(np.linalg.norm(group, axis=2))
            matched = group.conj() / np.maximum(amplitudes[-1], 1e-12)[..., None]
            self._groups.append((slots, np.ascontiguousarray(matched, np.complex64)))
        self._block_amplitudes = np.concatenate(amplitudes).astype(np.float32)
        return blocks

    def _responses(self, profiles: Complex64) -> Complex64:
        """The far-field patterns of apertures: from (count, elements) to (count, directions)."""
        by_row = np.dot(profiles.reshape(-1, self._shape[1]), self._by_u)
        maps = self._by_v @ by_row.reshape(len(profiles), self._shape[0], -1)
        return maps.reshape(len(profiles), -1)

    def _power_patterns(self, profiles: Complex64) -> Scores:
        """Power patterns at two points for each row and column, which determine them everywhere.

        From (count, elements) to (count, 4 times elements).
        """
        rows, columns = self._shape
        powers = np.empty((len(profiles), 2 * rows, 2 * columns), np.float32)
        step = max(1, CACHE_VALUES // powers[0].size)
        for first in range(0, len(powers), step):
            part = profiles[first : first + step].reshape(-1, rows, columns)
            powers[first : first + step] = squared_magnitude(fft.fft2(part, powers.shape[1:]))
        return powers.reshape(len(profiles), -1)

    def _energies_on_grid(self, weights: Scores | None, powers: Scores) -> Scores:
        """`weights` (departures, count) times `_power_patterns`, interpolated to the grid.

        Returns (departures, directions). Without weights, each pattern is a departure's.
        """
        if weights is not None and len(weights) < len(powers):
            return self._energies_on_grid(None, weights @ powers)
        model, (rows, columns) = self._model, self._shape
        by_row = powers.reshape(-1, 2 * columns) @ _interpolator(model, U, self.u).T
        maps = _interpolator(model, V, self.v) @ by_row.reshape(len(powers), 2 * rows, -1)
        maps = maps.reshape(len(powers), -1)
        return maps if weights is None else weights @ maps

    def _masks(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Of the directions: all but the grid's border, and those that a source can have."""
        u, v = (
            np.r_[np.inf, np.abs(grid[1:-1]) - (grid[1] - grid[0]) / 2, np.inf]
            if len(grid) > 1
            else np.zeros(1)
            for grid in (self.u, self.v)
        )
        sideways = np.hypot(u, v[:, None]).ravel()
        return np.isfinite(sideways), sideways <= 1

    def _inverse_energies(self, norms: Scores) -> Scores:
        """One over each grid path's energy on all subcarriers; zero on the border."""
        norms = norms * len(self._model.slopes[RANGE])
        # In a null of every profile the score would be rounding error over rounding error.
        return self.searched / np.maximum(norms, 1e-5 * norms.max() + 1e-30)

    def matched(self, residual: Complex64) -> Complex64:
        """Each block's matched filter for each departure, (blocks, departures times ranges).

        Args:
            residual: (slots, ranges), with the slots in `slot_order`.
        """
        return np.concatenate(
            [
                pilots @ residual[slots].reshape(len(pilots), -1, residual.shape[1])
                for slots, pilots in self._groups
            ]
        ).reshape(len(self._profiles), -1)

    def apertures(self, matched: Complex64, departures: Indices) -> Complex64:
        """The field over the surface that the data suggest for each cell, (cells, elements).

        Args:
            matched: (blocks, cells), the residual matched to each cell's range and departure.
            departures: (cells,), indices into the grid of departures.
        """
        return (matched * self._block_amplitudes.take(departures, 1)).T.dot(self._profiles)

    def strongest_direction(self, apertures: Complex64, ray: Real) -> tuple[int, float, float]:
        """Which aperture radiates most, and the cosines of where. Grating lobes of `ray` are peaks
        of their own, so they are left out.

        Args:
            apertures: (count, elements), fields over the surface.
            ray: (coordinates,).
        """
        periods = self._model.periods
        near = np.outer(
            abs(self.v - ray[V]) < periods[V] / 2,
            abs(self.u - ray[U]) < periods[U] / 2,
        )
        powers = squared_magnitude(self._responses(apertures)) * (self.visible & near.ravel())
        which, point = divmod(int(powers.argmax()), powers.shape[1])
        v, u = divmod(point, len(self.u))
        return which, float(self.u[u]), float(self.v[v])

    def score(self, matched: Complex64, departures: Indices, foci: Indices) -> Scores:
        """Each cell's map (cells, directions), in its own focus.

        Args:
            matched, departures: as for `apertures`.
            foci: (cells,), the index of each one's focus.
        """
        apertures = self.apertures(matched, departures)
        if not np.count_nonzero(foci):
            scores = squared_magnitude(self._responses(apertures))
            scores *= self._inverse_norms[0].take(departures, 0)
            return scores
        scores = squared_magnitude(self._responses(apertures * self.foci.chirps(foci)))
        for row, departure, focus in zip(scores, departures.tolist(), foci.tolist(), strict=True):
            row *= self._inverse_norms_at(focus)[departure]
        return scores
