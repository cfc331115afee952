"""The global search for one path in a residual, on a grid over all four ray coordinates.

A path's score is the energy that it would explain. Three sums bound each other from above: the
energy at a range; the blocks' powers at a range and a departure; and the coherent score at a range,
a departure and an arrival. The search descends through them, so the costly arrival maps are drawn
only for the cells that could win. It works in single precision, since a fit follows.
Under spherical waves a map is focused (`focus`), at first as far away as its path is long.
"""

import copy
from typing import NamedTuple

import numpy as np

from estimator.geometry import Complex, Indices, Real
from estimator.model.rays import RANGE
from estimator.model.resolution import GRID_POINTS_PER_CELL
from estimator.model.signal import SignalModel
from estimator.search.arrivals import ArrivalMaps, Scores, squared_magnitude
from estimator.search.doppler import scan_rates
from estimator.search.ranges import Complex64, RangeTransform, fringes_m

# Paths as their slot parts, gains included, and their subcarrier parts.
KnownPaths = tuple[Complex, Complex]

# The least share of a peak's energy that its nearest grid point scores, half a step off in all four
# coordinates: 0.75.
GRID_LOSS = float(np.prod([np.sinc(0.5 / each) ** 2 for each in GRID_POINTS_PER_CELL.values()]))
# Other foci are tried if the best path explains less than this share of the best cell. It is below
# `GRID_LOSS`, which a path in focus keeps; how far is set by judgement.
_IN_FOCUS_SHARE = 0.6
# Cells under this share of the highest ceiling are skipped: it is what the grid may miss of that.
_LEAST_CEILING_SHARE = 1 - GRID_LOSS
# Only so many of the grid's ranges, those with most energy, are searched further: eight resolution
# cells. A cap on the work, set by judgement.
_RANGES_KEPT = 8 * GRID_POINTS_PER_CELL[RANGE]
# Maps are drawn for this many cells with the highest ceilings, and then for about this many more of
# those that could still win. Caps on the work, set by judgement.
_FIRST_CELLS = 4
_MORE_CELLS = 40
# So many of the best peaks may be focused again exactly. A cap on the work, set by judgement.
_MOST_SHARPENED = 4
# Temporaries hold at most about this many values. That is 64 MiB in single precision, and not
# critical.
_BATCH_VALUES = 1 << 23


class Spectrum(NamedTuple):
    """A capture over (slots, ranges), and its energy at each range.

    Attributes:
        values: (slots, ranges), from `RangeTransform`.
        energies: (ranges,), their squared magnitudes summed over the slots.
    """

    values: Complex64
    energies: Scores


class SearchScope(NamedTuple):
    """What one search covers.

    Attributes:
        several: peaks at other delays and departures are wanted too, not only the best one's.
        beyond_horizon: also cosines that no source has, where a feed's reflection may put a path.
        any_focus: also sources that are nearer than their paths are long, as scatterers are.
        window_m: only ranges from the first to the second.
    """

    several: bool = False
    beyond_horizon: bool = False
    any_focus: bool = True
    window_m: tuple[float, float] | None = None


class PathSearch:
    """The search's tables for one frame. Cells, maps and ceilings are as in `arrivals`.

    Attributes:
        fringes_m: as from `ranges.fringes_m`.
    """

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        self._transform, self.fringes_m = RangeTransform(model), fringes_m(model)
        self._maps = ArrivalMaps(model)
        self._most_cells = max(_FIRST_CELLS, _BATCH_VALUES // len(self._maps.searched))

    def under(self, model: SignalModel) -> "PathSearch":
        """For one capture's `model`. Its weights take alike from all paths, so the tables serve."""
        other = copy.copy(self)
        other._model = model
        return other

    def spectrum(self, samples: Complex) -> Spectrum:
        """The strongest beam of an observation's `samples`, in the form that `find` takes."""
        values = self._transform(samples.take(self._maps.slot_order, 0))
        return Spectrum(values, squared_magnitude(values).sum(0))

    def _strongest_ranges(
        self, spectrum: Spectrum, known: KnownPaths | None, window_m: tuple[float, float] | None
    ) -> tuple[Real, Complex64]:
        """The ranges (kept,) in metres with most energy once the known paths are gone, and the
        residual there, (slots, kept).
        """
        energies = spectrum.energies
        if known is not None:
            slots = known[0].take(self._maps.slot_order, 1).astype(np.complex64)
            ranges, conjugate = self._transform(known[1]), slots.conj()
            # Expanding the square spares a pass over the whole residual.
            change = conjugate.dot(slots.T).dot(ranges) - (2 * conjugate).dot(spectrum.values)
            energies = energies + (change * ranges.conj()).real.sum(0)
        count = min(_RANGES_KEPT, len(energies))
        if window_m is not None:
            later_m = (self._transform.ranges_m - window_m[0]) % self._model.periods[RANGE]
            inside = later_m <= window_m[1] - window_m[0]
            energies, count = energies * inside, max(min(count, int(inside.sum())), 1)
        kept = energies.argpartition(-count)[-count:]
        residual = spectrum.values.take(kept, 1)
        if known is not None:
            residual -= slots.T.dot(ranges.take(kept, 1))
        return self._transform.ranges_m.take(kept), residual

    def find(
        self,
        spectrum: Spectrum,
        known: KnownPaths | None,
        least: float,
        share: float,
        scope: SearchScope,
    ) -> Real:
        """The rays (coordinates, peaks) at the score's local maxima over the arrival, best first.

        Args:
            spectrum: the capture, as `PathSearch.spectrum` gives it.
            known: the paths to subtract first, as (paths, slots) and (paths, subcarriers).
            least: peaks that score less are left out. It is an energy in the strongest beam, in
                the samples' unit squared.
            share: so are those below this share of the best.
        """
        ranges_m, residual = self._strongest_ranges(spectrum, known, scope.window_m)
        if (motion := self._model.motion) is not None:
            ranges_m, rates, residual = scan_rates(
                self._model, motion, self._maps, ranges_m, residual
            )
        matched = self._maps.matched(residual)
        ceilings = squared_magnitude(matched).sum(0) * self._maps.ceiling_scale

        floor = min(share, _LEAST_CEILING_SHARE) if scope.several else _LEAST_CEILING_SHARE
        if not (highest := float(ceilings.max())) >= least:
            return np.empty((len(self._model.cells), 0))
        cells = (ceilings >= max(least, floor * highest)).nonzero()[0]
        cells = cells[(-ceilings[cells]).argsort()]
        mask = self._maps.searched if scope.beyond_horizon else self._maps.visible

        def maps(cells: Indices, foci: Indices) -> Scores:
            return self._maps.score(matched.take(cells, 1), cells // len(ranges_m), foci)

        drawn, rest = cells[:_FIRST_CELLS], cells[_FIRST_CELLS:]
        focus_of = self._maps.foci.by_length(ranges_m)
        foci = focus_of.take(drawn, mode="wrap")
        best = (scores := maps(drawn, foci)).max(0) * mask
        top = float(best.max())
        # Where single-slot blocks leave the departure open, every departure has to be tried.
        more = rest[: _MORE_CELLS + 2 * len(self._maps.departures)]
        more = more[ceilings[more] > top * (share if scope.several else 1)][: self._most_cells]
        more_foci = focus_of.take(more, mode="wrap")
        if self._maps.foci.count > 1 and scope.any_focus and top < _IN_FOCUS_SHARE * highest:
            which, nearer = np.nonzero(np.arange(self._maps.foci.count) > foci[:, None])
            more, more_foci = np.r_[more, drawn[which]], np.r_[more_foci, nearer]
        if len(more):
            scores = np.concatenate([scores, maps(more, more_foci)])
            drawn, foci = np.concatenate([drawn, more]), np.concatenate([foci, more_foci])
            top = float((best := scores.max(0) * mask).max())

        points = (best > max(least, share * top)).nonzero()[0]
        if not len(points):
            return np.empty((len(self._model.cells), 0))
        values = best[points]
        is_peak = values >= best.take(points[:, None] + self._maps.neighbours).max(1)
        points = points[is_peak][(-values[is_peak]).argsort()]
        winners = scores.take(points, 1).argmax(0)
        departure, range_index = np.divmod(drawn[winners], len(ranges_m))
        v, u = np.divmod(points, len(self._maps.u))
        rays = np.array(
            [
                ranges_m[range_index],
                self._maps.u[u],
                self._maps.v[v],
                self._maps.departures[departure],
            ]
        )
        if len(self._model.cells) == len(rays):
            return rays
        if motion is not None:
            rays[RANGE] -= motion.sweep_lag_s * rates[range_index]
        rays = self._model.source_rays(rays, self._maps.foci.curvatures(rays, foci[winners]))
        if motion is not None:
            rays[self._model.coordinates] = rates[range_index]
        if not (scope.any_focus and self._model.setting.spherical):
            return rays
        for peak in self._maps.foci.out_of_focus(rays[:, :_MOST_SHARPENED]):
            cell = matched[:, drawn[winners[[peak]]]]
            (aperture,) = self._maps.apertures(cell, departure[[peak]])
            rays[:, peak] = self._maps.foci.refocused(
                rays[:, peak], aperture, self._maps.strongest_direction
            )
        return rays
