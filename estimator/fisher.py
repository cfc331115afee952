"""The Fisher matrix of the channel parameters, and paths with their standard deviations."""

import math

import numpy as np

from estimator.fix import Path, PathStd
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, Ris, Vector, along
from estimator.linalg import invert
from estimator.model import PlaneModel

_GRAZING = 1e-6


def fisher_matrix(gram: Complex, gains: Complex, noise_power: float) -> Real:
    """``2 / noise_power * Re(D^H D)``, shape (6 paths, 6 paths).

    The unknowns are the gains' real parts, the flattened rays, and the gains' imaginary parts.
    `gram` is `Fit.gram`.
    """
    count = len(gains)
    columns = np.arange(6 * count) % (5 * count)
    ones = np.ones(count)
    scale = np.concatenate([ones, gains, gains, gains, gains, 1j * ones])
    products = gram.take(columns, 0).take(columns, 1) * scale * scale.conj()[:, None]
    return products.real * (2 / noise_power)


def ray_information(gram: Complex, gains: Complex, noise_power: float) -> Real:
    """The Fisher information of the flattened rays with the gains unknown, (4 paths, 4 paths)."""
    count = len(gains)
    shared = np.linalg.lstsq(gram[:count, :count], gram[:count, count:], rcond=1e-13)[0]
    reduced = gram[count:, count:] - gram[count:, :count] @ shared
    scale = np.tile(gains, 4)
    return (reduced * scale * scale.conj()[:, None]).real * (2 / noise_power)


def source_direction(ris: Ris, across: float, up: float) -> tuple[Vector, float]:
    """The unit vector from the surface to a source in front of it, and its part on the normal.

    Noise can push a grazing ray's cosines outside the unit circle; they are pulled back onto it.
    """
    sideways = math.hypot(across, up)
    shrink = min(1.0, (1 - _GRAZING) / sideways) if sideways else 1.0
    front = math.sqrt(1 - (sideways * shrink) ** 2)
    in_plane = along(along((0.0, 0.0, 0.0), across * shrink, ris.right), up * shrink, ris.up)
    return along(in_plane, front, ris.normal), front


def _angle_stds(ris: Ris, across: float, up: float, spread: Vector) -> tuple[float, float]:
    """Elevation's and azimuth's deviations from (var across, covariance, var up)."""
    (x, y, _), front = source_direction(ris, across, up)
    by_across = along(ris.right, -across / front, ris.normal)
    by_up = along(ris.up, -up / front, ris.normal)
    level = max(x * x + y * y, 1e-18)
    elevation = by_across[2] / math.sqrt(level), by_up[2] / math.sqrt(level)
    azimuth = [(x * slope[1] - y * slope[0]) / level for slope in (by_across, by_up)]
    first, second = (
        math.sqrt(abs(a * a * spread[0] + 2 * a * b * spread[1] + b * b * spread[2]))
        for a, b in (elevation, azimuth)
    )
    return first, second


def describe_paths(
    model: PlaneModel,
    rays: Real,
    gains: Complex | None = None,
    fisher: Real | None = None,
    amplitude: float = 1.0,
) -> tuple[Path, ...]:
    """Rays as delays and angles, with deviations if `fisher` (from `fisher_matrix`) is given.

    Gains and their deviations are multiplied by `amplitude`.
    """
    layout, count = model.layout, rays.shape[1]
    has_range, has_across, has_up, has_departure = model.observable.tolist()
    has_angles = has_across and has_up
    if fisher is not None:
        covariance, determined = invert(fisher)
        deviations = np.sqrt(np.abs(covariance.diagonal())).reshape(6, count).T.tolist()
        known = determined.reshape(6, count).T.tolist()
    paths = []
    for q, (range_m, across, up, departure) in enumerate(rays.T.tolist()):
        (x, y, z), _ = source_direction(layout.ris, across, up)
        aod_rad = math.asin(max(-1.0, min(1.0, departure)))
        std = None
        if fisher is not None:
            real, by_range, by_across, by_up, by_departure, imag = deviations[q]
            shared = float(covariance[2 * count + q, 3 * count + q])
            angles = _angle_stds(layout.ris, across, up, (by_across**2, shared, by_up**2))
            angles_known = known[q][2] and known[q][3]
            std = PathStd(
                delay_s=by_range / SPEED_OF_LIGHT_M_S if known[q][1] else None,
                aod_rad=by_departure / max(math.cos(aod_rad), _GRAZING) if known[q][4] else None,
                elevation_rad=angles[0] if angles_known else None,
                azimuth_rad=angles[1] if angles_known else None,
                gain_real=real * amplitude if known[q][0] else None,
                gain_imag=imag * amplitude if known[q][5] else None,
            )
        paths.append(
            Path(
                delay_s=(range_m + layout.feed_m) / SPEED_OF_LIGHT_M_S if has_range else None,
                aod_rad=aod_rad if has_departure else None,
                elevation_rad=math.atan2(math.hypot(x, y), -z) if has_angles else None,
                azimuth_rad=math.atan2(-y, -x) % (2 * math.pi) if has_angles else None,
                gain=None if gains is None else complex(gains[q]) * amplitude,
                std=std,
            )
        )
    return tuple(paths)
