"""Finding all paths of one capture: add them greedily, then search for each one again."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimator.factors.coherent import MAX_STEPS, NOISE_FLOOR, Fit, refine_paths, wrap_fit
from estimator.geometry import Complex, Real
from estimator.model.rays import CURVATURE, DEPARTURE, PLANE, RANGE
from estimator.model.resolution import SAME_LOBE_CELLS
from estimator.model.signal import SignalModel
from estimator.search.detection import LEAST_PEAK_SHARE, least_cost_ratio, select_independent
from estimator.search.grid import GRID_LOSS, PathSearch, SearchScope
from estimator.solve.chance import RIVAL_NATS
from estimator.solve.linalg import solve_hermitian

# A cap on the work, set by judgement.
_MAX_SWEEPS = 8
# Distances in range and departure, in resolution cells, at which paths count as one cluster. Set by
# judgement.
_CLUSTER_CELLS = 0.1, 0.35, 1.0
# Untangling stops after this many fits, so that data that no model fits cannot stall a run. A fit
# that is more than one outer product takes several times as long. Both are set by judgement.
_MOST_PLANE_FITS, _MOST_FITS = 300, 60
# A trial fit stops when a step promises less than this many times the noise power. The rays are
# then within about a standard deviation of their best.
TRIAL_TOLERANCE = 0.3
# Steps of the fit after several paths are added; later fits go on from there. A cap on the work,
# set by judgement.
_BATCH_STEPS = 1
# The same for a peak of a scan, which is within a tenth of a cell already.
_TRIAL_STEPS = 5
_SINGLE_PATH = SearchScope()


class _Breadth(NamedTuple):
    """The `share` of the best score that a peak needs, and the most `peaks` that are fitted."""

    share: float
    peaks: int


# As a rule, and while untangling. Set by judgement, the first share to about `GRID_LOSS`.
_NARROW, _WIDE = _Breadth(0.8, 3), _Breadth(0.35, 6)


class TriedFit(NamedTuple):
    """What is remembered of a `Fit` that was considered."""

    rays: Real
    residual_energy: float
    energies: Real


def _without(rays: Real, *paths: int) -> Real:
    return rays[:, [q for q in range(rays.shape[1]) if q not in paths]]


class Pursuit:
    """The search through one capture.

    Args:
        threshold: the energy, over the noise power, that a path needs.
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.

    Attributes:
        limit: the most paths that are sought.
        tried: every fit that was considered, in which rivals of the final one can be found.
    """

    def __init__(
        self, model: SignalModel, search: PathSearch, threshold: float, limit: int, samples: Complex
    ) -> None:
        self._model, self._search, self._samples = model, search, samples
        self._threshold, self.limit = threshold, limit
        self._spectrum = search.spectrum(samples)
        self.tried: list[TriedFit] = []
        self._last_grown: Fit | None = None
        self._most_fits = _MOST_PLANE_FITS if model.separable else _MOST_FITS

    def _cost(self, fit: Fit | None) -> float:
        return 1.0 if fit is None else max(fit.residual_energy, NOISE_FLOOR * self._model.size)

    def _cost_ratio(self, paths: int) -> float:
        return least_cost_ratio(self._threshold, self._model.size, paths)

    def _margin(self, fit: Fit) -> float:
        return RIVAL_NATS * fit.residual_energy / self._model.size

    def _penalised(self, fit: Fit | None) -> float:
        """A cost that is lower with one more path only if that path is significant."""
        cost = self._cost(fit)
        for paths in range(1, 1 + (fit.count if fit else 0)):
            cost *= self._cost_ratio(paths)
        return cost

    def fit(
        self, rays: Real, to_beat: float = np.inf, steps: int = MAX_STEPS, like: Fit | None = None
    ) -> Fit:
        """The joint fit that starts from `rays` (coordinates, paths). `to_beat` and `steps` are as
        for `refine_paths`, and `like` as for `Fit`.
        """
        start = Fit(self._model, self._samples, rays, like)
        fit = refine_paths(self._model, self._samples, start, TRIAL_TOLERANCE, to_beat, steps)
        self.tried.append(TriedFit(fit.rays, fit.residual_energy, fit.energies))
        return fit

    def without(self, fit: Fit, paths: list[int]) -> Fit:
        """`fit` less the `paths` with these indices. The others get new gains only."""
        return self.fit(_without(fit.rays, *paths), steps=0, like=fit) if paths else fit

    def _best_with(
        self, others: Real, peaks: Real, best: Fit | None = None, margin: float = 0.0
    ) -> Fit | None:
        """The best of `best` and the joint fits of `others` with each one of `peaks`."""
        for peak in peaks.T:
            to_beat = best.residual_energy + (margin or self._margin(best)) if best else np.inf
            fit = self.fit(np.concatenate([others, peak[:, None]], axis=1), to_beat, like=best)
            if best is None or self._cost(fit) < self._cost(best) * (1 - 0.5 / self._model.size):
                best = fit
        return best

    def with_best_of(self, fit: Fit, q: int, peaks: Real, margin: float) -> Fit:
        """The best of `fit` and of short fits with each of `peaks` in path q's place.

        All start alike and take as many steps, so that their costs compare though none converges.
        One is given up if it is clearly worse by more than `margin`.
        """
        best, to_beat = fit, fit.residual_energy + margin
        for peak in peaks.T:
            rays = fit.rays.copy()
            rays[:, q] = peak
            best = min(best, self.fit(rays, to_beat, _TRIAL_STEPS, fit), key=lambda each: each.cost)
        return best

    def _over_fringes(self, fit: Fit, q: int) -> Fit:
        """Climb from fringe to fringe of path q's range, which the grid cannot tell apart."""
        while len(shifts_m := self._search.fringes_m) and len(self.tried) < self._most_fits:
            peaks = fit.rays[:, [q]] + np.outer(np.eye(len(fit.rays))[RANGE], shifts_m)
            best = self._best_with(_without(fit.rays, q), peaks, fit)
            if best is None or best is fit:
                break
            fit, q = best, best.count - 1
        return fit

    def _energy_needed(self, fit: Fit | None) -> float:
        """The energy that one more path must explain to be significant."""
        return self._cost(fit) * (1 - 1 / self._cost_ratio(1 + (fit.count if fit else 0)))

    def grow(
        self, fit: Fit | None = None, breadth: _Breadth = _NARROW, limit: int = 0
    ) -> Fit | None:
        """Add paths one by one while the best one is significant; None if there is none at all.

        Args:
            limit: the most paths in all; 0 for the pursuit's own.
        """
        while fit is None or fit.count < (limit or self.limit):
            others = fit.rays if fit else np.empty((len(self._model.cells), 0))
            peaks = self._find(fit, [], GRID_LOSS * self._energy_needed(fit), breadth.share)
            grown = self._best_with(others, peaks[:, : breadth.peaks])
            grown = grown and self._over_fringes(grown, grown.count - 1)
            if grown is None or self._penalised(grown) >= self._penalised(fit):
                break
            fit = self._last_grown = grown
        return fit

    def add_several(self, fit: Fit, most: int, scope: SearchScope) -> Fit:
        """Add up to `most` paths to `fit` from a single search over `scope`, and refine all a
        little.
        """
        model, needed = self._model, self._energy_needed(fit)
        peaks = self._find(fit, [], GRID_LOSS * needed, LEAST_PEAK_SHARE, scope)[:, : 3 * most]
        if not peaks.size:
            return fit
        rays = np.concatenate([fit.rays, peaks], axis=1)
        signals = model.signals(rays, model.rough)
        matched = signals.matched(fit.residual)
        chosen = select_independent(signals.gram(), matched, fit.count, most, GRID_LOSS * needed)
        if not chosen:
            return fit
        grown = self.fit(rays[:, [*range(fit.count), *chosen]], steps=_BATCH_STEPS, like=fit)
        return grown if self._cost(grown) < self._cost(fit) - needed else fit

    def replaceable(self, fit: Fit) -> list[int]:
        """The indices of the paths of `fit` whose share the others can take over by their gains."""
        kept, gram = list(range(fit.count)), fit.signal_gram
        inverse, gains = solve_hermitian(gram, np.eye(fit.count, dtype=complex)), fit.gains
        while len(kept) > 1:
            losses = abs(gains[kept]) ** 2 / (inverse.diagonal().real[kept] + 1e-300)
            if losses.min() > self._energy_needed(fit):
                break
            column = inverse[:, q := kept.pop(losses.argmin())]
            share = column / (column[q] + 1e-300)
            gains, inverse = gains - share * gains[q], inverse - np.outer(share, column.conj())
        return sorted(set(range(fit.count)) - set(kept))

    def _find(
        self,
        fit: Fit | None,
        paths: list[int],
        least: float,
        share: float,
        scope: SearchScope = _SINGLE_PATH,
    ) -> Real:
        """SAGE's expectation step, then a search: the peaks without all paths but these."""
        spectrum, known = self._spectrum, None
        if fit is not None and len(paths) < fit.count:
            if self._model.separable:
                gains = fit.gains.copy()
                gains[paths] = 0
                slot_parts, subcarrier_parts = fit.outer_products()
                known = slot_parts * gains[:, None], subcarrier_parts
            else:
                spectrum = self._search.spectrum(fit.residual_with(paths))
        beams = len(self._samples) // self._model.frame.slots
        return self._search.find(spectrum, known, least / beams, share, scope)

    def search_again(self, fit: Fit, q: int, margin: float = 0.0) -> Fit:
        """SAGE's step with a global search: fit path q's other lobes, and keep the best.

        Args:
            margin: how much worse a lobe may fit and still be tried, if the noise does not say.
        """
        near_miss = fit.energies[q] - (margin or 2 * self._margin(fit))
        peaks = self._find(fit, [q], _NARROW.share * near_miss, 0.0)
        elsewhere = np.abs(peaks - fit.rays[:, q, None])[:PLANE]
        elsewhere[RANGE] = np.minimum(
            elsewhere[RANGE], self._model.periods[RANGE] - elsewhere[RANGE]
        )
        peaks = peaks[:, (elsewhere > SAME_LOBE_CELLS * self._model.cells[:PLANE, None]).any(0)]
        best = self._best_with(_without(fit.rays, q), peaks[:, : _NARROW.peaks], fit, margin) or fit
        return self._over_fringes(best, q if best is fit else best.count - 1)

    def _is_clear(self, fit: Fit, q: int) -> bool:
        """Whether every lobe that could rival path q is among those that `grow` fits."""
        return bool((1 - _NARROW.share) * fit.energies[q] > 2 * self._margin(fit))

    def _clusters(self, fit: Fit, cells: float) -> list[list[int]]:
        """Groups of paths linked by being within `cells` of each other in range and departure."""
        (in_range, _, _, in_departure, *_), rays = self._model.cells.tolist(), fit.rays.T.tolist()
        places = [(ray[RANGE] / in_range, ray[DEPARTURE] / in_departure) for ray in rays]
        labels = list(range(fit.count))
        for (p, a), (q, b) in itertools.combinations(enumerate(places), 2):
            if abs(a[0] - b[0]) < cells and abs(a[1] - b[1]) < cells:
                labels = [labels[p] if label == labels[q] else label for label in labels]
        groups = ([q for q, own in enumerate(labels) if own == label] for label in set(labels))
        return [group for group in groups if len(group) > 1]

    def _prune(self, fit: Fit) -> Fit:
        """Drop paths that the others can replace."""
        while fit.count > 1:
            crowded = {q for cluster in self._clusters(fit, _CLUSTER_CELLS[1]) for q in cluster}
            needed = self._cost(fit) * (self._cost_ratio(fit.count) - 1)
            energies = fit.energies
            doubtful = [q for q in range(fit.count) if q in crowded or energies[q] < 2 * needed]
            to_beat = self._cost(fit) + needed
            smaller = [self.fit(_without(fit.rays, q), to_beat, like=fit) for q in doubtful]
            best = min(smaller, key=self._cost, default=None)
            if best is None or self._cost(best) > to_beat:
                break
            fit = best
        return fit

    def _untangle(self, fit: Fit) -> Fit:
        """Replace a cluster of paths by a better one, if there is any.

        A path on a wrong lobe leaves a residual at its own range and departure, which further
        paths then fit. No change to one of them helps, so the whole cluster is taken out and
        grown again from each of its sum's best lobes.
        """
        if not self._clusters(fit, _CLUSTER_CELLS[1]):
            return fit
        to_beat = self._penalised(fit) * (1 - 1 / self._model.size)
        clusters = (tuple(each) for cells in _CLUSTER_CELLS for each in self._clusters(fit, cells))
        for cluster in dict.fromkeys(clusters):
            others = _without(fit.rays, *cluster)
            peaks = self._find(fit, list(cluster), 0.0, _WIDE.share)
            for peak in peaks.T[: _WIDE.peaks]:
                if len(self.tried) > self._most_fits:
                    return fit
                start = self.fit(np.column_stack([others, peak]))
                again = self._prune(self.grow(start, _WIDE, fit.count) or start)
                if self._penalised(again) < to_beat:
                    return again
        return fit

    def sweep(self, fit: Fit, untangle: bool) -> Fit:
        """Search for every path again, prune and grow, until nothing changes.

        Args:
            untangle: whether side lobes are high enough to have misled the search.
        """
        for _ in range(_MAX_SWEEPS):
            before = fit
            # A clear path that was added last has just had its search, with all the others gone.
            searched = fit is self._last_grown and self._is_clear(fit, -1)
            for q in reversed(range(fit.count - searched)):
                fit = self.search_again(fit, q)
            fit = self._prune(fit)
            if fit is before and untangle:
                fit = self._untangle(fit)
            if fit is before or len(self.tried) > self._most_fits:
                break
            fit = self.grow(fit) or fit
        return fit

    def over_departure_aliases(self, fit: Fit, paths: Iterable[int]) -> Fit:
        """The search sees one of the departures that a plane wave cannot tell apart. A spherical
        wave's squint can, so the others are tried.

        Args:
            paths: the indices of those to try.
        """
        period = self._model.periods[DEPARTURE]
        if not (self._model.setting.spherical and self._model.observable[DEPARTURE]):
            return fit
        for q in paths:
            for sine in self._model.departure_aliases(fit.rays[DEPARTURE, q]):
                if abs(sine - fit.rays[DEPARTURE, q]) > period / 2:
                    rays = self._model.source_rays(fit.rays, fit.rays[CURVATURE])
                    rays[DEPARTURE, q], others = sine, np.arange(fit.count) != q
                    rays[:, others] = fit.rays[:, others]
                    fit = min(fit, self.fit(rays), key=lambda each: each.cost)
        return fit

    def finish(
        self, fit: Fit, tolerance: float = TRIAL_TOLERANCE / 100, steps: int = MAX_STEPS
    ) -> Fit:
        """Refine `fit` to convergence, with `tolerance` and `steps` as for `refine_paths`."""
        model, samples = self._model, self._samples
        return wrap_fit(model, samples, refine_paths(model, samples, fit, tolerance, steps=steps))
