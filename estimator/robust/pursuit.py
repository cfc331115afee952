"""Finding all paths of one capture: add them greedily, then search for each one again."""

import itertools

import numpy as np

from estimator.fit import Fit, linearise, polish, wrapped
from estimator.geometry import Complex, Real
from estimator.model import DEPARTURE, RANGE, PlaneModel
from estimator.noise import NOISE_FLOOR
from estimator.robust.detection import least_cost_ratio
from estimator.robust.search import GRID_LOSS, PathSearch

# A rival is worth a warning unless it is a thousand times less likely: ln 1000.
RIVAL_MARGIN = 6.9
_MAX_SWEEPS = 8
# (share of the best score that a peak needs, most peaks fitted)
_NARROW = 0.8, 3
_WIDE = 0.35, 6
# Rays this close in every coordinate, in resolution cells, lie on the same lobe.
_SAME_LOBE = 0.4
# Distances in range and departure, in resolution cells, at which paths count as one cluster.
_CLUSTERS = 0.1, 0.35, 1.0
# Untangling stops after this many fits, so that data that no model fits cannot stall a run.
_MAX_FITS = 300


def _without(rays: Real, *paths: int) -> Real:
    return rays[:, [q for q in range(rays.shape[1]) if q not in paths]]


class Pursuit:
    """The search through one capture.

    Attributes:
        limit: the most paths that are sought.
        tried: every fit that was considered, in which rivals of the final one can be found.
    """

    def __init__(
        self, model: PlaneModel, search: PathSearch, threshold: float, limit: int, samples: Complex
    ) -> None:
        self._model, self._search, self._samples = model, search, samples
        self._threshold, self.limit = threshold, limit
        self._spectrum = search.spectrum(samples)
        self._least_energy = 0.0
        self.tried: list[Fit] = []

    def _cost(self, fit: Fit | None) -> float:
        return 1.0 if fit is None else max(fit.cost, NOISE_FLOOR * self._model.size)

    def _ratio(self, paths: int) -> float:
        return least_cost_ratio(self._threshold, self._model.size, paths)

    def _margin(self, fit: Fit) -> float:
        return RIVAL_MARGIN * fit.cost / self._model.size

    def _penalised(self, fit: Fit | None) -> float:
        """A cost that is lower with one more path only if that path is significant."""
        cost = self._cost(fit)
        for paths in range(1, 1 + (fit.count if fit else 0)):
            cost *= self._ratio(paths)
        return cost

    def fit(self, rays: Real, to_beat: float = np.inf) -> Fit:
        """The joint fit that starts from these rays."""
        start = linearise(self._model, self._samples, rays)
        fit = polish(self._model, self._samples, start, tolerance=0.3, to_beat=to_beat)
        self.tried.append(fit)
        return fit

    def _best_with(
        self, others: Real, peaks: Real, best: Fit | None = None, margin: float = 0.0
    ) -> Fit | None:
        """The best of `best` and the joint fits of `others` with each one of `peaks`."""
        for peak in peaks.T:
            to_beat = best.cost + (margin or self._margin(best)) if best else np.inf
            fit = self.fit(np.concatenate([others, peak[:, None]], axis=1), to_beat)
            if best is None or self._cost(fit) < self._cost(best) * (1 - 0.5 / self._model.size):
                best = fit
        return best

    def _over_fringes(self, fit: Fit, q: int) -> Fit:
        """Climb from fringe to fringe of path q's range, which the grid cannot tell apart."""
        while len(shifts_m := self._search.fringes_m) and len(self.tried) < _MAX_FITS:
            peaks = fit.rays[:, [q]] + np.outer(np.eye(4)[RANGE], shifts_m)
            best = self._best_with(_without(fit.rays, q), peaks, fit)
            if best is None or best is fit:
                break
            fit, q = best, best.count - 1
        return fit

    def grow(
        self,
        fit: Fit | None = None,
        breadth: tuple[float, int] = _NARROW,
        limit: int = 0,
        depth: float = 0.0,
    ) -> Fit | None:
        """Add paths while the best one is significant; None if there is none at all.

        Args:
            depth: from now on, a path needs this share of the energy of the first one added here.
        """
        while fit is None or fit.count < (limit or self.limit):
            others = fit.rays if fit else np.empty((4, 0))
            needed = self._cost(fit) * (1 - 1 / self._ratio(others.shape[1] + 1))
            peaks = self._find(fit, [], GRID_LOSS * max(needed, self._least_energy), breadth[0])
            grown = self._best_with(others, peaks[:, : breadth[1]])
            grown = grown and self._over_fringes(grown, grown.count - 1)
            if grown is None or self._penalised(grown) >= self._penalised(fit):
                break
            gained = self._cost(fit) - self._cost(grown)
            fit, self._least_energy = grown, max(self._least_energy, depth * gained)
        return fit

    def _find(self, fit: Fit | None, paths: list[int], least: float, share: float) -> Real:
        """SAGE's expectation step, then a search: the peaks without all paths but these."""
        known = None
        if fit is not None and len(paths) < fit.count:
            gains = fit.gains.copy()
            gains[paths] = 0
            known = fit.slot_parts * gains[:, None], fit.subcarrier_parts
        return self._search.find(self._spectrum, known, least, share)

    def search_again(self, fit: Fit, q: int, margin: float = 0.0) -> Fit:
        """SAGE's step with a global search: fit path q's other lobes, and keep the best.

        Args:
            margin: how much worse a lobe may fit and still be tried, if the noise does not say.
        """
        near_miss = fit.energies()[q] - (margin or 2 * self._margin(fit))
        peaks = self._find(fit, [q], 0.8 * near_miss, 0.0)
        elsewhere = np.abs(peaks - fit.rays[:, q, None])
        elsewhere[RANGE] = np.minimum(
            elsewhere[RANGE], self._model.periods[RANGE] - elsewhere[RANGE]
        )
        peaks = peaks[:, (elsewhere > _SAME_LOBE * self._model.cells[:, None]).any(0)]
        best = self._best_with(_without(fit.rays, q), peaks[:, : _NARROW[1]], fit, margin) or fit
        return self._over_fringes(best, q if best is fit else best.count - 1)

    def _clusters(self, fit: Fit, cells: float) -> list[list[int]]:
        """Groups of paths linked by being within `cells` of each other in range and departure."""
        scale = self._model.cells[[RANGE, DEPARTURE], None]
        places = (fit.rays[[RANGE, DEPARTURE]] / scale).T.tolist()
        labels = list(range(fit.count))
        for (p, a), (q, b) in itertools.combinations(enumerate(places), 2):
            if abs(a[0] - b[0]) < cells and abs(a[1] - b[1]) < cells:
                labels = [labels[p] if label == labels[q] else label for label in labels]
        groups = ([q for q, own in enumerate(labels) if own == label] for label in set(labels))
        return [group for group in groups if len(group) > 1]

    def _prune(self, fit: Fit) -> Fit:
        """Drop paths that the others can replace."""
        while fit.count > 1:
            crowded = {q for cluster in self._clusters(fit, _CLUSTERS[1]) for q in cluster}
            needed = self._cost(fit) * (self._ratio(fit.count) - 1)
            energies = fit.energies()
            doubtful = [q for q in range(fit.count) if q in crowded or energies[q] < 2 * needed]
            to_beat = self._cost(fit) + needed
            smaller = [self.fit(_without(fit.rays, q), to_beat) for q in doubtful]
            best = min(smaller, key=self._cost, default=None)
            if best is None or self._cost(best) > to_beat:
                break
            fit = best
        return fit

    def _untangle(self, fit: Fit) -> Fit:
        """Replace a cluster of paths by a better one, if there is any.

        A path on a wrong lobe leaves a residual at its own range and departure, which further
        paths then patch. No change to one of them helps, so the whole cluster is taken out and
        grown again from each of its sum's best lobes.
        """
        if not self._clusters(fit, _CLUSTERS[1]):
            return fit
        to_beat = self._penalised(fit) * (1 - 1 / self._model.size)
        clusters = (tuple(each) for cells in _CLUSTERS for each in self._clusters(fit, cells))
        for cluster in dict.fromkeys(clusters):
            others = _without(fit.rays, *cluster)
            peaks = self._find(fit, list(cluster), 0.0, _WIDE[0])
            for peak in peaks.T[: _WIDE[1]]:
                if len(self.tried) > _MAX_FITS:
                    return fit
                start = self.fit(np.column_stack([others, peak]))
                again = self._prune(self.grow(start, _WIDE, fit.count) or start)
                if self._penalised(again) < to_beat:
                    return again
        return fit

    def sweep(self, fit: Fit) -> Fit:
        """Search for every path again, prune and grow, until nothing changes."""
        for _ in range(_MAX_SWEEPS):
            before = fit
            for q in reversed(range(fit.count)):
                fit = self.search_again(fit, q)
            fit = self._prune(fit)
            if fit is before:
                fit = self._untangle(fit)
            if fit is before or len(self.tried) > _MAX_FITS:
                break
            fit = self.grow(fit) or fit
        return fit

    def finish(self, fit: Fit) -> Fit:
        """Refine all paths jointly to convergence."""
        model, samples = self._model, self._samples
        return wrapped(model, samples, polish(model, samples, fit, tolerance=0.003))
