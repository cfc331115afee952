"""The MS's distance where an unknown clock leaves only the differences between delays.

Each distance of a scan places the scatterers, and the few at which one MS axis best explains all
departures start the pose's fit. One geometry takes three scatterers under 2-D rotation and two
under 1-D rotation; with one fewer there are often two, and either may be the true one. A known
height serves if the MS is well above or below the surface's centre. The error of a range from
curvature grows with the square of the distance. With evenly spaced frequencies, the clock's offset
is known only modulo 1 / spacing.
"""

import numpy as np

from estimator.geometry import Real
from estimator.model.rays import CURVATURE, DEPARTURE, RANGE, source_direction
from estimator.model.signal import SignalModel

# The scan: from a bench to a cell outdoors, in steps of 1.5%. A fit follows, so it is not critical.
_DISTANCES_M = np.geomspace(0.1, 3000, 700)
# So many of its best minima start a fit. A cap on the work, set by judgement.
_MOST_MINIMA = 5


def direct_ranges(model: SignalModel, rays: Real) -> list[float]:
    """The distances that the geometry allows, from rays with the direct one first.

    The direct wave's curvature is one over it. A known height cuts the direct ray. Scatterers give
    a distance when their departure angles outnumber the unknown angles of the MS's axis.

    Returns:
        Distances from the surface to the MS, in metres; none if nothing gives one.
    """
    layout, ms = model.layout, model.layout.ms
    found = []
    if model.setting.spherical and rays[CURVATURE, 0] > 1 / _DISTANCES_M[-1]:
        found.append(1 / float(rays[CURVATURE, 0]))
    if not model.observable[1:3].all():
        return found
    directions = np.array([source_direction(layout.ris, *ray[1:3])[0] for ray in rays.T.tolist()])
    if ms.height_m is not None:
        rise_m = ms.height_m - layout.ris.position_m[2]
        if rise_m * directions[0, 2] > 0:
            found.append(float(rise_m / directions[0, 2]))
    dimensions = {"2d": 3, "1d": 2, "none": np.inf}[ms.rotation]
    if model.observable[DEPARTURE] and rays.shape[1] >= dimensions:
        leaving = _departure_directions(directions, rays[RANGE, 1:] - rays[RANGE, 0])
        misfit = _axis_misfit(leaving[..., : int(dimensions)], rays[DEPARTURE])
        minima = 1 + np.flatnonzero((misfit[1:-1] <= misfit[:-2]) & (misfit[1:-1] < misfit[2:]))
        found += _DISTANCES_M[minima[misfit[minima].argsort()[:_MOST_MINIMA]]].tolist()
    return found


def _departure_directions(directions: Real, detours_m: Real) -> Real:
    """Each path's direction at the MS for each of its distances, (distances, paths, 3)."""
    direct_m = _DISTANCES_M[:, None]
    whole_m = direct_m + detours_m
    last_m = (whole_m**2 - direct_m**2) / (
        2 * (whole_m - direct_m * (directions[1:] @ directions[0]))
    )
    first = last_m[..., None] * directions[1:] - direct_m[..., None] * directions[0]
    first /= np.linalg.norm(first, axis=2, keepdims=True) + 1e-300
    return np.concatenate([np.broadcast_to(-directions[0], (len(first), 1, 3)), first], axis=1)


def _axis_misfit(leaving: Real, sines: Real) -> Real:
    """The least ``|leaving axis - sines|^2`` over unit axes, for each distance."""
    strengths, axes = np.linalg.eigh(leaving.swapaxes(1, 2) @ leaving)
    pull = np.einsum("p,gpi,gij->gj", sines, leaving, axes)
    gaps = strengths - strengths[:, :1]
    # The Lagrange multiplier, by bisection of its logarithm.
    low, high = np.full(len(pull), 1e-12), np.linalg.norm(pull, axis=1) + 1e-12
    for _ in range(24):
        middle = np.sqrt(low * high)
        too_long = ((pull / (gaps + middle[:, None])) ** 2).sum(1) > 1
        low, high = np.where(too_long, middle, low), np.where(too_long, high, middle)
    axis = pull / (gaps + high[:, None])
    axis[:, 0] = np.copysign(np.sqrt(np.maximum(1 - (axis[:, 1:] ** 2).sum(1), 0)), pull[:, 0])
    return (strengths * axis**2 - 2 * pull * axis).sum(1) + sines @ sines
