"""Cramér-Rao bounds for received power alone.

A reading's amplitude has Rice's distribution around ``m = |g s + b|``. For noise of power N, its
Fisher information on m is ``2 / N`` times a share that rises from 0 to 1 with ``m^2 / N``. Each
channel's gain and background are unknown, and N is known.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import EstimatorError
from estimator.fix import Angles
from estimator.frame import Frame
from estimator.geometry import Layout, Real, Vector
from estimator.methods.power.result import ray_angles, ray_pose
from estimator.model.options import Options
from estimator.model.power import Responses, power_model, unknown_rows
from estimator.model.rays import RANGE, Pose, rays_of
from estimator.model.response import Calibration
from estimator.solve.gains import Projection
from estimator.solve.linalg import invert

# Above this amplitude, in sigmas of one component of the noise, the share is 1 within 0.1%.
_STRONG_SIGMAS = 30.0


@dataclass(frozen=True)
class PowerBounds:
    """The least root-mean-square errors from power alone; None where unobservable.

    Attributes:
        direction_std_deg: of (azimuth, elevation).
        peb_m: of the position, which only the wave's curvature or a known height gives.
    """

    direction_std_deg: Angles
    peb_m: float | None


def rice_share(amplitudes: Real) -> Real:
    """The share of a coherent sample's information on its amplitude that its magnitude keeps.

    For a magnitude r that is ``E[(r I1(r a) / I0(r a) - a)^2]``, by the trapezoidal rule.

    Args:
        amplitudes: a, in sigmas of one component of the noise.
    """
    from scipy.special import i0e, i1e  # slow to import, and few runs need it

    table = np.linspace(0, math.sqrt(_STRONG_SIGMAS), 201)[:, None] ** 2
    magnitudes, step = np.linspace(0, _STRONG_SIGMAS + 8, 381, retstep=True)
    scaled = i0e(magnitudes * table)
    densities = magnitudes * np.exp(-((magnitudes - table) ** 2) / 2) * scaled
    scores = magnitudes * i1e(magnitudes * table) / scaled - table
    return np.interp(amplitudes, table[:, 0], (densities * scores**2).sum(1) * step)


def power_bounds(
    layout: Layout,
    frame: Frame,
    position_m: Vector,
    gain: complex,
    noise_power: float,
    background: ArrayLike = 0.0,
    options: Options | None = None,
    calibration: Calibration | None = None,
) -> PowerBounds:
    """Bounds for the direct path, from one reading of power for each slot and channel.

    Args:
        layout: as planned; a calibration's mounting is applied to it.
        frame: the profiles and frequencies of a capture. Every slot has the same pilot.
        position_m: the MS's true position.
        gain: the direct path's, as `Path.gain` defines it.
        noise_power: per sample, in the gain's unit squared.
        background: what ignores the profile, in the gain's unit: one complex number, or
            (subcarriers, BS antennas).
        options: the bounds allow for its wavefront, band and element states.
        calibration: they allow for its mounting, feed and elements, taken as exact.
    """
    if not 0 < noise_power < math.inf:
        raise EstimatorError(f"the noise power must be above zero, not {noise_power}")
    model = power_model(layout, frame, options, calibration)
    if not len(rows := unknown_rows(model)):
        return PowerBounds((None, None), None)
    ray = rays_of(model.layout, Pose(position_m, None, ()), model.coordinates)[0][:, 0]
    signals, changes = Responses(model).at(ray, rows, np.zeros(0))
    shape = len(frame.frequencies_hz), layout.bs.antennas
    # The responses lack the path's delay and the calibration's phases.
    length_m = model.layout.feed_m + ray[RANGE]
    turns = np.exp(-1j * model.setting.wavenumbers * length_m) * model.setting.phases
    bypass = np.broadcast_to(background, shape)[model.setting.tones] / turns[:, None]
    fields = gain * signals + bypass.T.reshape(-1, 1)
    weights = np.sqrt(2 / noise_power * rice_share(abs(fields) * math.sqrt(2 / noise_power)))
    phases = weights * fields.conj() / (abs(fields) + 1e-300)
    slopes = (phases * gain * changes).real
    # Turning g and b together changes no power, so g's magnitude and b are all that is unknown.
    others = np.stack([(phases * gain * signals).real, phases.real, phases.imag], 1)
    others /= np.linalg.norm(others, axis=2, keepdims=True) + 1e-300
    left = Projection(others).residual(slopes.swapaxes(0, 1))
    left = left.swapaxes(0, 1).reshape(len(slopes), -1)
    covariance, known = invert(left @ left.T)
    if not known[0]:
        return PowerBounds((None, None), None)
    root = ray_pose(model, ray, rows, covariance)
    stds = ray_angles(model, layout.ris, ray, covariance)[1]
    return PowerBounds(stds, root.position_std_m if root else None)
