"""Poses in closed form, one for each geometry that may explain the rays."""

import itertools
from collections.abc import Sequence

from estimator.factors.pose import shows_axis
from estimator.geometry import Real, Vector, along, cross, dot
from estimator.model.rays import (
    DEPARTURE,
    FROM_ARRAY,
    PLANE,
    RANGE,
    TWIST_U,
    TWIST_V,
    Pose,
    U,
    V,
    hop,
    on_cone,
)
from estimator.model.signal import SignalModel
from estimator.search import closed_form
from estimator.search.clock import direct_ranges

# Where nothing gives the range, the fit starts this far away, and shows that it is undetermined.
# The value is arbitrary.
_FALLBACK_RANGE_M = 10.0


def direct_positions(model: SignalModel, ray: Sequence[float]) -> tuple[Vector, ...]:
    """Where the MS is if this ray, without any clock offset, is the direct one.

    Args:
        ray: range in metres, U, V and DEPARTURE, as in `estimator.model.rays`.
    """
    layout, (_, u, v, _) = model.layout, model.observable[:PLANE].tolist()
    if u and v:
        return (closed_form.mobile_position(layout, ray),)
    if layout.ms.height_m is None or not (u or v):
        return ()
    axis, cosine = (layout.ris.right, ray[U]) if u else (layout.ris.up, ray[V])
    return closed_form.positions_at_height(layout, ray[RANGE], axis, cosine, layout.ms.height_m)


def axes_from(
    model: SignalModel, position: Vector, points: Sequence[Vector], sines: list[float]
) -> list[Vector]:
    """The MS's axes that give these departure sines, towards the surface and then the points.

    Args:
        points: the scatterers', of which the first is used.
        sines: of the departure angles, the direct ray's first.
    """
    layout, direct = model.layout, model.departure_aliases(sines[0])
    if layout.ms.rotation == "1d":
        return [axis for sine in direct for axis in closed_form.axes_1d(layout, position, sine)]
    pairs = itertools.product(direct, model.departure_aliases(sines[1]))
    return [
        axis for pair in pairs for axis in closed_form.axes_2d(layout, position, points[0], pair)
    ]


def _axes_from_twist(model: SignalModel, position: Vector, ray: Sequence[float]) -> list[Vector]:
    """The MS's axis from the direct wave alone: its departure, and its twist across the surface."""
    ris = model.layout.ris
    leaving, _ = hop(position, ris.position_m)
    aside = along(along((0.0, 0.0, 0.0), ray[TWIST_U], ris.right), ray[TWIST_V], ris.up)
    aside = along(aside, dot(aside, leaving) / max(-dot(ris.normal, leaving), 1e-3), ris.normal)
    if not dot(aside, aside):
        aside = cross(leaving, ris.up if abs(dot(leaving, ris.up)) < 0.9 else ris.right)
    sines = model.departure_aliases(ray[DEPARTURE])
    return [on_cone(leaving, max(-0.999, min(0.999, sine)), aside) for sine in sines]


def closed_form_poses(
    model: SignalModel, rays: Real, order: list[int]
) -> tuple[list[int], list[Pose]]:
    """One pose for each root, and which rays they explain; none if the frame shows no position.

    Args:
        order: the direct ray, then the candidates for scatterers, the most accurate first.
    """
    layout, columns = model.layout, rays.T.tolist()
    direct = columns[order[0]]
    paths = order[:1]
    if model.observable[[RANGE, U, V]].all():
        paths += [q for q in order[1:] if columns[q][RANGE] - direct[RANGE] > 1e-6]
    distances = [direct[RANGE]]
    if not model.delay_gives_range:
        distances = direct_ranges(model, rays[:, paths])
    poses = []
    for distance in distances or [_FALLBACK_RANGE_M]:
        offset = direct[RANGE] - distance
        own = [[columns[q][RANGE] - offset, *columns[q][1:]] for q in paths]
        for position in direct_positions(model, own[0]):
            points = [closed_form.scatterer_position(layout, position, ray) for ray in own[1:]]
            sines = [ray[DEPARTURE] for ray in own]
            axes: list[Vector | None] = []
            # An array bends a spherical wave, even if nobody asks which way it points.
            bends = model.coordinates == FROM_ARRAY and model.observable[DEPARTURE]
            if shows_axis(model, len(points)) or (bends and points):
                axes += axes_from(model, position, points, sines)
            if bends and not axes and layout.ms.rotation != "1d":
                axes += _axes_from_twist(model, position, own[0])
            if layout.ms.height_m is not None:
                position = position[0], position[1], layout.ms.height_m
            poses += [Pose(position, axis, tuple(points), offset) for axis in axes or [None]]
    return paths, poses
