"""What a frame resolves: each ray coordinate's steering vector, resolution cell and aliases.

A plane wave's phase is linear in each of its four coordinates. For N phase slopes that are s apart,
the coordinate repeats after ``2 pi / s``, and a *resolution cell* is ``2 pi / (N s)`` wide. In
range those are c / spacing and c / bandwidth; in a cosine, the wavelength over the elements'
spacing and over the aperture. Most of the estimator's distances and thresholds are in these cells.

Frequencies may be uneven and in any order. Ranges wrap only if they all lie on one even grid: a
path longer than c / spacing, counted up to the surface, then looks short.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Complex, Real, centred
from estimator.model.rays import (
    CURVATURE,
    DEPARTURE,
    FROM_ARRAY,
    FROM_POINT,
    MS_CURVATURE,
    PARALLAX,
    PLANE,
    RANGE,
    U,
    V,
)
from estimator.model.setting import Setting

# Frequencies within this share of a step of one even grid lie on it, and gaps within this share of
# the median are the same gap. Both are margins for values saved with few digits, and not critical.
_EVEN_GRID_STEPS, _SAME_GAP_SHARE = 0.01, 0.05

# A uniform aperture's main lobe is down by half at this many cells from its peak. Paths that are
# closer than that lie on the same lobe.
SAME_LOBE_CELLS = 0.44
# Its first side lobe peaks at 1.43 cells, and a strong path's misfit reaches just beyond.
SIDE_LOBE_CELLS = 1.5
# A step of half a cell turns the phase at the aperture's ends by 90°. Beyond that a path's signal
# is no longer near its linearisation.
LINEAR_CELLS = 0.5
# How far noise may carry any path: the bound, 0.39 cells / sqrt(SNR), for one 12 dB above the
# noise, which is just detected.
WEAKEST_STD_CELLS = 0.1
# The search grid's points per cell. They trade its size against its loss, `search.grid.GRID_LOSS`.
GRID_POINTS_PER_CELL = {RANGE: 3, U: 4, V: 4, DEPARTURE: 3}


class Resolution:
    """The coordinates of rays, as one frame sees them.

    Attributes:
        coordinates: how many rows rays have.
        slopes: for RANGE, U, V and DEPARTURE, the phase in radians that one unit adds on each
            subcarrier, column, row and MS antenna.
        periods: for those four, the shift that gives a plane wave the same signal again.
        range_wraps: False where frequencies are uneven; the range's period is then only how
            far it is searched.
        observable: (coordinates,), whether this frame can show each.
        cells: (coordinates,), the width of a resolution cell in each, in its own unit.
        nearest_m: about the least distance of a source, which is the larger array's diameter.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self.layout = setting, setting.layout
        self.coordinates = PLANE
        if setting.spherical:
            self.coordinates = FROM_ARRAY if self.layout.ms.antennas > 1 else FROM_POINT
        ris, ms = self.layout.ris, self.layout.ms
        self.slopes = (
            -setting.wavenumbers,
            setting.carrier * centred(ris.columns, ris.column_spacing_m),
            setting.carrier * centred(ris.rows, ris.row_spacing_m),
            setting.carrier * centred(ms.antennas, ms.spacing_m),
        )
        steps = [_typical_step(slope) for slope in self.slopes]
        self.periods = tuple(2 * math.pi / step for step in steps)
        lattice = (self.slopes[RANGE] - self.slopes[RANGE][0]) / steps[RANGE]
        self.range_wraps = bool(np.abs(lattice - np.rint(lattice)).max() < _EVEN_GRID_STEPS)
        cells: list[float] = [
            2 * math.pi / (np.ptp(s) + step) for s, step in zip(self.slopes, steps, strict=True)
        ]
        bare = setting.reflections(setting.nominal)[0]
        switched = _rows_differ(bare.reshape(len(bare), -1))
        u = switched and _rows_differ(bare.reshape(-1, ris.columns))
        v = switched and _rows_differ(bare.transpose(0, 2, 1).reshape(-1, ris.rows))
        departure = _rows_differ(setting.pilots)
        seen = [np.ptp(setting.frequencies_hz) > 0, u, v, departure]
        seen += [u or v, departure, departure and u, departure and v]
        seen += [departure and (u or v)]
        self.observable = np.array(seen[: self.coordinates])
        # A cell of these turns the phase by a full circle from the arrays' middles to their ends.
        radius_m = max(math.hypot(*setting.elements_m[:, 0]), self.layout.wavelength_m)
        array_m, turn_m = ms.antennas * ms.spacing_m / 2, self.layout.wavelength_m
        cells += [2 * turn_m / radius_m**2, 2 * turn_m / array_m**2]
        cells += [turn_m / (radius_m * array_m)] * 3
        self.cells = np.array(cells[: self.coordinates])
        self._periods = np.array(self.periods)[:, None, None]
        self._per_cell = (self.observable / self.cells)[:PLANE, None, None]
        # No source is much nearer to an array than that array's own size.
        self.nearest_m = 2 * max(radius_m, array_m)

    @property
    def delay_gives_range(self) -> bool:
        """Whether a path's delay gives its length."""
        return self.setting.options.clock != "unknown" and bool(self.observable[RANGE])

    def steering(self, coordinate: int, values: ArrayLike) -> Complex:
        """A plane wave's phasors ``exp(j value slope)``, with a last axis added to `values`.

        Args:
            coordinate: RANGE, U, V or DEPARTURE. The last axis is then over the subcarriers,
                the columns, the rows or the MS's antennas.
            values: in metres for RANGE, and otherwise cosines.
        """
        return np.exp(1j * np.multiply.outer(values, self.slopes[coordinate]))

    def source_rays(self, plane_rays: Real, curvatures: ArrayLike) -> Real:
        """Whole rays (coordinates, paths), from sources as far away as 1 / curvature, untwisted.

        Args:
            plane_rays: (4 or more, paths); the first four rows are kept, and any rates.
            curvatures: (paths,) or one for all, in 1/m. Plane waves ignore them.
        """
        rays = np.zeros((len(self.cells), plane_rays.shape[1]))
        rays[:PLANE] = plane_rays[:PLANE]
        for row in CURVATURE, MS_CURVATURE, PARALLAX:
            rays[: self.coordinates][row : row + 1] = curvatures
        if len(plane_rays) == len(rays) > self.coordinates:
            rays[self.coordinates :] = plane_rays[self.coordinates :]
        return rays

    def wrap(self, rays: Real) -> Real:
        """The same rays with ranges in [0, period) and each cosine at its alias nearest zero.

        A cosine that is physical stays as it is, since a sparse array has several such aliases.
        Spherical waves have none: a beam's squint tells them apart.
        """
        wrapped = rays.copy()
        if self.range_wraps:
            wrapped[RANGE] %= self.periods[RANGE]
        if self.coordinates == PLANE and max(map(abs, rays[1:PLANE].ravel().tolist())) > 1:
            periods, cosines = self._periods[1:, 0], wrapped[1:PLANE]
            cosines -= (np.abs(cosines) > 1) * periods * np.round(cosines / periods)
        return wrapped

    def cosine_limit(self, *coordinates: int) -> float:
        """The longest that a real source's measured cosines along `coordinates` can be."""
        return 1 + WEAKEST_STD_CELLS * min(max(map(self.cells.item, coordinates)), 1.0)

    def departure_aliases(self, departure: float) -> list[float]:
        """Up to four sines that give the same plane wave as `departure`, nearest broadside first.

        Noise may carry one past end-fire, and it is then clipped.
        """
        period, limit = self.periods[DEPARTURE], self.cosine_limit(DEPARTURE)
        first = math.ceil((-limit - departure) / period)
        last = math.floor((limit - departure) / period)
        sines = sorted((departure + shift * period for shift in range(first, last + 1)), key=abs)
        return [max(-1.0, min(1.0, sine)) for sine in sines[:4] or [departure]]

    def separations_cells(self, rays: Real, others: Real) -> Real:
        """Distances (4, rays, others) in resolution cells, between `rays` and the nearest
        plane-wave alias of each of `others`.

        Both arguments are (coordinates, paths). An unobservable coordinate's distance is zero.
        """
        steps = rays[:PLANE, :, None] - others[:PLANE, None]
        return abs(steps - self._periods * np.rint(steps / self._periods)) * self._per_cell


def _rows_differ(matrix: Complex) -> bool:
    """Whether the rows differ by more than a factor: only then can they reveal an angle."""
    powers = np.einsum("ij,ij->i", matrix, matrix.conj()).real
    strongest = matrix[powers.argmax()]
    along = np.abs(matrix @ strongest.conj()) ** 2
    return bool(along.sum() < (1 - 1e-10) * powers.sum() * powers.max())


def _typical_step(slope: Real) -> float:
    """The usual gap between neighbouring values; one radian where there is a single value."""
    gaps = np.sort(np.diff(np.unique(slope)))
    if not len(gaps):
        return 1.0
    median = gaps[(len(gaps) - 1) // 2]
    # The mean cancels the rounding of frequencies that were saved with few digits.
    return float(gaps[np.abs(gaps - median) < _SAME_GAP_SHARE * median].mean())
