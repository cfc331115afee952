"""Rays as the delays and angles of a result, with their standard deviations."""

import math
from collections.abc import Mapping

import numpy as np

from estimator.fix import Path, PathStd
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, ImageIndex, Real, Ris, Vector, along
from estimator.model.rays import DEPARTURE, PLANE, RANGE, U, V, source_direction
from estimator.model.signal import SignalModel
from estimator.solve.gains import eliminate_gains
from estimator.solve.linalg import invert

# At end-fire a sine says nothing of its angle. This keeps its standard deviation finite.
_LEAST_COSINE = 1e-6


def _angle_stds(ris: Ris, u: float, v: float, spread: Vector) -> tuple[float, float]:
    """Elevation's and azimuth's standard deviations in radians, from (var u, covariance, var v)."""
    (x, y, _), front = source_direction(ris, u, v)
    by_u = along(ris.right, -u / front, ris.normal)
    by_v = along(ris.up, -v / front, ris.normal)
    level = max(x * x + y * y, 1e-18)
    elevation = by_u[2] / math.sqrt(level), by_v[2] / math.sqrt(level)
    azimuth = [(x * slope[1] - y * slope[0]) / level for slope in (by_u, by_v)]
    first, second = (
        math.sqrt(abs(a * a * spread[0] + 2 * a * b * spread[1] + b * b * spread[2]))
        for a, b in (elevation, azimuth)
    )
    return first, second


def path_stds(
    model: SignalModel,
    rays: Real,
    gains: Complex,
    gram: Complex,
    noise_powers: Real,
    amplitude: float = 1.0,
) -> list[PathStd]:
    """Each path's Cramér-Rao bounds, with its curvature and twist taken as known.

    Args:
        rays, gains: (coordinates, paths) and (paths,).
        gram: `LowRank.gram` of the rays.
        noise_powers: (paths,), per sample, around each path, in the gains' unit squared.
        amplitude: multiplies the gains' bounds.
    """
    count = len(gains)
    gram = gram[: (1 + PLANE) * count, : (1 + PLANE) * count]
    projected = eliminate_gains(gram, gains)
    covariance, determined = invert(projected.normal_matrix)
    spread = np.concatenate([np.sqrt(noise_powers / 2)] * PLANE)
    covariance *= spread * spread[:, None]
    by_gain = np.sqrt(abs(projected.gain_variances(gram, covariance, noise_powers))) * amplitude
    variances = abs(covariance.diagonal()).reshape(PLANE, count).T.tolist()
    known = (determined.reshape(PLANE, count).T & model.observable[:PLANE]).tolist()
    stds = []
    for q, (ray, own, seen) in enumerate(zip(rays.T.tolist(), variances, known, strict=True)):
        shared = float(covariance[U * count + q, V * count + q])
        angles = _angle_stds(model.layout.ris, ray[U], ray[V], (own[U], shared, own[V]))
        cosine = max(math.sqrt(max(1 - ray[DEPARTURE] ** 2, 0.0)), _LEAST_COSINE)
        stds.append(
            PathStd(
                delay_s=math.sqrt(own[RANGE]) / SPEED_OF_LIGHT_M_S if seen[RANGE] else None,
                aod_rad=math.sqrt(own[DEPARTURE]) / cosine if seen[DEPARTURE] else None,
                elevation_rad=angles[0] if seen[U] and seen[V] else None,
                azimuth_rad=angles[1] if seen[U] and seen[V] else None,
                gain_real=float(by_gain[0, q]) or None,
                gain_imag=float(by_gain[1, q]) or None,
            )
        )
    return stds


def describe_paths(
    model: SignalModel,
    rays: Real,
    gains: Complex,
    amplitude: float = 1.0,
    stds: list[PathStd] | None = None,
    images: Mapping[int, ImageIndex] | None = None,
) -> tuple[Path, ...]:
    """Rays as paths, with delays over both hops and angles in radians.

    Args:
        gains: (paths,). They are multiplied by `amplitude`, to give them the snapshots' unit.
        stds: from `path_stds`, for each path's `std`.
        images: the image-source index of each path that has one.
    """
    layout = model.layout
    has_range, has_u, has_v, has_departure = model.observable[:PLANE].tolist()
    has_angles = has_u and has_v
    paths = []
    for q, (range_m, u, v, departure) in enumerate(rays[:PLANE].T.tolist()):
        (x, y, z), _ = source_direction(layout.ris, u, v)
        paths.append(
            Path(
                delay_s=(range_m + layout.feed_m) / SPEED_OF_LIGHT_M_S if has_range else None,
                aod_rad=math.asin(max(-1.0, min(1.0, departure))) if has_departure else None,
                elevation_rad=math.atan2(math.hypot(x, y), -z) if has_angles else None,
                azimuth_rad=math.atan2(-y, -x) % (2 * math.pi) if has_angles else None,
                gain=complex(gains[q]) * amplitude,
                std=stds[q] if stds else None,
                tile=images.get(q) if images else None,
            )
        )
    return tuple(paths)
