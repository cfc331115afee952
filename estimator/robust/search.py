"""The global search for one path in a residual, on a grid over all four ray coordinates.

A path's score is the energy that it would explain. Three sums bound each other from above: the
energy at a range; the blocks' powers at a range and a departure; and the coherent score at a range,
a departure and an arrival. The search descends through them, so the costly arrival maps are drawn
only for the cells that could win. It works in single precision, since a fit follows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from estimator.geometry import Complex, Real
from estimator.model import ACROSS, DEPARTURE, RANGE, UP, PlaneModel
from estimator.robust.ranges import RangeTransform, Single, fringes_m, require_room

Scores = NDArray[np.float32]
# Paths as their slot parts, gains included, and their subcarrier parts.
Known = tuple[Complex, Complex]

# Grid points per resolution cell, for each angle.
_OVERSAMPLING = {ACROSS: 4, UP: 4, DEPARTURE: 3}
# The least share of a peak's energy that its nearest grid point scores.
GRID_LOSS = 0.75
_BACKGROUND_SLACK = 1.3
_RANGES_KEPT = 24
_FIRST_CELLS = 4
_MORE_CELLS = 40
# Temporaries hold at most about this many values, and stay in the cache with this many.
_BATCH = 1 << 23
_CACHE = 1 << 16


class Spectrum(NamedTuple):
    """A capture over (slots, ranges), and its energy at each range."""

    values: Single
    energies: Scores


def _power(values: Single) -> Scores:
    magnitudes = np.abs(values)
    magnitudes *= magnitudes
    return magnitudes


def _cosine_grid(model: PlaneModel, coordinate: int, weights: Complex, border: int) -> Real:
    """Cosines over [-1, 1] and `border` points beyond; a single one if it is unobservable.

    That one is where the `weights` (anything, elements) radiate most. All are points of an FFT
    over the elements.
    """
    step = model.periods[coordinate] / (_OVERSAMPLING[coordinate] * weights.shape[1])
    half = math.ceil(1 / step - 1e-9)
    require_room(2 * half * len(weights), "angles")
    if model.observable[coordinate]:
        return np.arange(-half - border, half + border + 1) * step
    grid = np.array(sorted(np.arange(-half, half + 1) * step, key=abs))
    strongest = weights[[np.abs(weights).sum(1).argmax()]]
    return grid[[np.abs(_patterns(model, coordinate, strongest, grid)).argmax()]]


def _patterns(model: PlaneModel, coordinate: int, weights: Complex, grid: Real) -> Complex:
    """What `weights` (count, elements) radiate, (count, grid), up to a phase for each point."""
    size = _OVERSAMPLING[coordinate] * weights.shape[1]
    points = np.rint(grid * size / model.periods[coordinate]).astype(np.intp)
    return fft.ifft(weights, size).take(points, 1, mode="wrap")


def _interpolator(model: PlaneModel, coordinate: int, grid: Real) -> Scores:
    """From a power pattern at the FFT's points, twice as many as elements, to `grid`."""
    count = len(model.slopes[coordinate])
    lags = 2j * math.pi * np.arange(1 - count, count)
    at_grid = np.exp(np.outer(grid / model.periods[coordinate], lags))
    from_samples = np.exp(np.outer(lags, np.arange(2 * count) / (-2 * count)))
    return ((at_grid @ from_samples).real / (2 * count)).astype(np.float32)


class PathSearch:
    """The tables for one frame."""

    def __init__(self, model: PlaneModel) -> None:
        self._transform, self.fringes_m = RangeTransform(model), fringes_m(model)
        profiles = model.profiles
        _, rows, columns = profiles.shape
        self._departures = _cosine_grid(model, DEPARTURE, model.pilots, 0)
        self._across = _cosine_grid(model, ACROSS, profiles.reshape(-1, columns), 1)
        self._up = _cosine_grid(model, UP, profiles.transpose(0, 2, 1).reshape(-1, rows), 1)
        directions = len(self._across) * len(self._up)
        require_room(len(self._departures) * max(directions, model.frame.slots), "angles")
        self._by_across = model.steering(ACROSS, self._across).T.conj().astype(np.complex64)
        self._by_up = model.steering(UP, self._up).conj().astype(np.complex64)

        sent = _patterns(model, DEPARTURE, model.pilots, self._departures).T
        sent /= np.abs(sent).max()
        blocks = self._prepare_pilots(model, sent)
        self._shape = rows, columns
        scale = np.abs(profiles).max() or 1.0
        self._profiles = (profiles[blocks].conj() / scale).reshape(len(blocks), -1)
        self._profiles = self._profiles.astype(np.complex64)
        norms = self._norms(model, self._block_amplitudes.T**2, self._sampled(self._profiles))
        self._ceiling_scale = 1 / len(model.slopes[RANGE])
        if (basis := model.setting.background) is not None:
            shares = (model.block_sums(basis.T * each.conj())[:, blocks] for each in sent)
            lost = [self._sampled(s.astype(np.complex64) @ self._profiles).sum(0) for s in shares]
            whole, norms = norms.sum(), norms - self._norms(model, None, np.array(lost))
            # A path scores by its energy without the background, which the ceilings ignore.
            self._ceiling_scale *= _BACKGROUND_SLACK * float(whole / max(norms.sum(), 1e-3 * whole))
        self._inverse_norms = self._inverse(norms * len(model.slopes[RANGE]))
        self._most_cells = max(_FIRST_CELLS, _BATCH // directions)
        across_step, up_step = len(self._across) > 1, len(self._across) * (len(self._up) > 1)
        self._neighbours = np.add.outer(
            [-up_step, 0, up_step], [-across_step, 0, across_step]
        ).ravel()

    def _prepare_pilots(self, model: PlaneModel, responses: Complex) -> NDArray[np.intp]:
        """Group blocks of equal length, each group one batched product; returns their order."""
        lengths = np.bincount(model.block_of_slot)
        blocks = np.argsort(lengths, kind="stable")
        self._slot_order = np.lexsort((model.block_of_slot, lengths[model.block_of_slot]))
        self._groups: list[tuple[slice, Single]] = []
        amplitudes, start = [], 0
        for length, count in zip(*np.unique(lengths, return_counts=True), strict=True):
            slots = slice(start, start := start + length * count)
            group = responses[:, self._slot_order[slots]].reshape(-1, count, length).swapaxes(0, 1)
            amplitudes.append(np.linalg.norm(group, axis=2))
            matched = group.conj() / np.maximum(amplitudes[-1], 1e-12)[..., None]
            self._groups.append((slots, np.ascontiguousarray(matched, np.complex64)))
        self._block_amplitudes = np.concatenate(amplitudes).astype(np.float32)
        return blocks

    def _responses(self, profiles: Single) -> Single:
        """From (count, elements) to (count, directions)."""
        by_row = profiles.reshape(-1, self._shape[1]) @ self._by_across
        maps = self._by_up @ by_row.reshape(len(profiles), self._shape[0], -1)
        return maps.reshape(len(profiles), -1)

    def _sampled(self, profiles: Single) -> Scores:
        """Power patterns at two points for each element, which determine them everywhere."""
        rows, columns = self._shape
        powers = np.empty((len(profiles), 2 * rows, 2 * columns), np.float32)
        step = max(1, _CACHE // powers[0].size)
        for first in range(0, len(powers), step):
            part = profiles[first : first + step].reshape(-1, rows, columns)
            powers[first : first + step] = _power(fft.fft2(part, powers.shape[1:]))
        return powers.reshape(len(profiles), -1)

    def _norms(self, model: PlaneModel, weights: Scores | None, powers: Scores) -> Scores:
        """`weights` times `_sampled` patterns, on the grid; (departures, directions)."""
        if weights is not None and len(weights) < len(powers):
            return self._norms(model, None, weights @ powers)
        rows, columns = self._shape
        by_row = powers.reshape(-1, 2 * columns) @ _interpolator(model, ACROSS, self._across).T
        maps = _interpolator(model, UP, self._up) @ by_row.reshape(len(powers), 2 * rows, -1)
        maps = maps.reshape(len(powers), -1)
        return maps if weights is None else weights @ maps

    def _inverse(self, norms: Scores) -> Scores:
        """One over each grid path's energy; zero where none can lie."""
        across, up = (
            np.r_[np.inf, np.abs(grid[1:-1]) - (grid[1] - grid[0]) / 2, np.inf]
            if len(grid) > 1
            else np.zeros(1)
            for grid in (self._across, self._up)
        )
        visible = (np.hypot(across, up[:, None]) <= 1).ravel()
        # In a null of every profile the score would be rounding error over rounding error.
        return visible / np.maximum(norms, 1e-5 * norms.max() + 1e-30)

    def spectrum(self, samples: Complex) -> Spectrum:
        """`samples` (slots, subcarriers) in the form that `find` takes."""
        values = self._transform(samples.take(self._slot_order, 0))
        return Spectrum(values, _power(values).sum(0))

    def _strongest_ranges(self, spectrum: Spectrum, known: Known | None) -> tuple[Real, Single]:
        """The ranges with most energy once the known paths are gone, and the residual there."""
        energies = spectrum.energies
        if known is not None:
            slots = known[0].take(self._slot_order, 1).astype(np.complex64)
            ranges, conjugate = self._transform(known[1]), slots.conj()
            # Expanding the square spares a pass over the whole residual.
            change = (conjugate @ slots.T) @ ranges - (2 * conjugate) @ spectrum.values
            energies = energies + (change * ranges.conj()).real.sum(0)
        count = min(_RANGES_KEPT, len(energies))
        kept = energies.argpartition(-count)[-count:]
        residual = spectrum.values.take(kept, 1)
        if known is not None:
            residual -= slots.T @ ranges.take(kept, 1)
        return self._transform.ranges_m.take(kept), residual

    def find(self, spectrum: Spectrum, known: Known | None, least: float, share: float) -> Real:
        """The rays (4, peaks) at the score's local maxima over the arrival, best first.

        Args:
            known: the paths to subtract first.
            least: peaks that score less are left out.
            share: so are those below this share of the best.
        """
        ranges_m, residual = self._strongest_ranges(spectrum, known)
        matched = np.concatenate(
            [
                pilots @ residual[slots].reshape(len(pilots), -1, len(ranges_m))
                for slots, pilots in self._groups
            ]
        ).reshape(len(self._profiles), -1)
        ceilings = _power(matched).sum(0) * self._ceiling_scale

        cells = np.flatnonzero(ceilings >= max(least, 0.25 * float(ceilings.max())))
        if not len(cells):
            return np.empty((4, 0))
        cells = cells[(-ceilings[cells]).argsort()]
        scores = self._score(matched, cells[:_FIRST_CELLS], len(ranges_m))
        # Where single-slot blocks leave the departure open, every departure has to be tried.
        more = cells[_FIRST_CELLS : _FIRST_CELLS + _MORE_CELLS + 2 * len(self._departures)]
        more = more[ceilings[more] > scores.max()][: self._most_cells]
        if len(more):
            scores = np.concatenate([scores, self._score(matched, more, len(ranges_m))])

        best = scores.max(0)
        points = np.flatnonzero(best > max(least, share * float(best.max())))
        values = best[points]
        is_peak = values >= best.take(points[:, None] + self._neighbours).max(1)
        points = points[is_peak][(-values[is_peak]).argsort()]
        departure, range_index = np.divmod(cells[scores[:, points].argmax(0)], len(ranges_m))
        up, across = np.divmod(points, len(self._across))
        rays = [ranges_m[range_index], self._across[across], self._up[up]]
        return np.array([*rays, self._departures[departure]])

    def _score(self, matched: Single, cells: NDArray[np.intp], ranges: int) -> Scores:
        """The coherent score (cells, directions) for cells of departure and range."""
        departures = cells // ranges
        amplitudes = matched.take(cells, 1) * self._block_amplitudes.take(departures, 1)
        scores = _power(self._responses(amplitudes.T @ self._profiles))
        scores *= self._inverse_norms.take(departures, 0)
        return scores
