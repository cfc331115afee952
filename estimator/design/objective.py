"""The bounds as a function of the profiles, with its gradient.

The Fisher matrix is ``J = Re(M^H G M)``. G holds the inner products of each path and its
derivatives, and is quadratic in the profiles; M carries them to the pose and the gains. The bounds
are traces of blocks of its inverse, so all of the gradient follows from that one inverse. It uses
plane waves, except that spherical ones bend each path's phases over the surface.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimator.fix import Path
from estimator.geometry import Complex, Real
from estimator.linalg import invert
from estimator.mapping import Pose, rays_of
from estimator.model import ACROSS, DEPARTURE, RANGE, UP, PlaneModel
from estimator.pose import free_unknowns

# Of the logarithms of the squared bounds: the position's, the orientation's and the scatterers'.
_WEIGHTS = np.array([1.0, 0.3, 0.1])
# This share of each unknown's own information keeps what is unobservable out of the way.
_RIDGE = 1e-9
# Which of (response, d/d across, d/d up) a path and its four derivatives use.
_SURFACE_TERM = [0, 0, 1, 2, 0]


def _steering(model: PlaneModel, pose: Pose, rays: Real) -> Complex:
    """What each element adds to each path and its derivatives, (5 paths, elements)."""
    ris, wavenumber = model.layout.ris, 2 * math.pi / model.layout.wavelength_m
    across, up = np.tile(model.slopes[ACROSS], ris.rows), np.repeat(model.slopes[UP], ris.columns)
    phases = np.outer(rays[ACROSS], across) + np.outer(rays[UP], up)
    if model.options.wavefront == "spherical":
        sources = np.subtract([pose.position_m, *pose.scatterers_m], ris.position_m)
        hops = sources[:, None] - ris.offsets_m().reshape(-1, 3)
        phases = -wavenumber * np.linalg.norm(hops, axis=2)
    turn = 1j * model.observable
    terms = np.array([np.ones(len(up)), turn[ACROSS] * across, turn[UP] * up])[_SURFACE_TERM]
    fields = np.exp(1j * phases) * model.feed.at_carrier.ravel()
    return (terms[:, None] * fields).reshape(-1, len(up))


def _sent(model: PlaneModel, rays: Real) -> Complex:
    """The MS's factor of each, (5 paths, slots)."""
    steering = model.steering(DEPARTURE, rays[DEPARTURE])
    turned = steering * (1j * model.observable[DEPARTURE] * model.slopes[DEPARTURE])
    return np.concatenate([steering] * 4 + [turned]) @ model.pilots.T


def _tone_gram(model: PlaneModel, rays: Real) -> Complex:
    tones = model.steering(RANGE, rays[RANGE]) * model.setting.weights[0]
    delayed = tones * (1j * model.observable[RANGE] * model.slopes[RANGE])
    parts = np.concatenate([tones, delayed, tones, tones, tones])
    return parts.conj() @ parts.T


class Objective:
    """The weighted logarithms of the squared bounds, each a mean over some likely poses.

    Attributes:
        observable: whether the model's own frame shows anything that could be lowered.
    """

    def __init__(self, model: PlaneModel, poses: Sequence[Pose], paths: Sequence[Path]) -> None:
        # The gains' phases will be others by the next capture.
        gains = np.array([abs(path.gain or 0) for path in paths])
        gains = gains / gains.max()
        self._model, free = model, free_unknowns(model, poses[0])
        # Curvature, which plane waves lack, is what gives the range then.
        if model.options.clock == "unknown" and model.options.wavefront == "spherical":
            free = free[:-1]
        steering, sent, tone_grams, mixings = [], [], [], []
        for pose in poses:
            rays, jacobian = rays_of(model.layout, pose)
            if pose.axis is None:
                rays[DEPARTURE] = [math.sin(path.aod_rad or 0) for path in paths]
            steering.append(_steering(model, pose, rays))
            sent.append(_sent(model, rays))
            tone_grams.append(_tone_gram(model, rays))
            mixing = np.zeros((5 * len(gains), len(free) + 2 * len(gains)), complex)
            mixing[: len(gains), len(free) :] = np.hstack([np.diag(gains), np.diag(1j * gains)])
            by_pose = jacobian[..., free] * gains[:, None]
            mixing[len(gains) :, : len(free)] = by_pose.reshape(-1, len(free))
            mixings.append(mixing)
        self._steering, self._sent = np.concatenate(steering), np.array(sent)
        self._tone_grams, self._mixing = np.array(tone_grams), np.array(mixings)
        self._adjoint = self._mixing.conj().swapaxes(1, 2)

        start = model.setting.profiles[0]
        information = self._information(self._slots(start.reshape(len(start), -1)))
        own = information[0].diagonal()
        self._ridge = np.diag(np.where(own > 0, _RIDGE * own, 1.0))
        groups = np.zeros((3, len(own)))
        groups[:, : len(free)] = free < 3, (free == 3) | (free == 4), free > 4
        groups[2, : len(free)] *= free < poses[0].unknowns - 1
        groups *= invert(information[0])[1]
        self._groups, self._weights = groups[groups.any(1)], _WEIGHTS[groups.any(1)]
        self.observable = bool(groups[0].any())

    def _slots(self, profiles: Complex) -> Complex:
        """(poses, 5 paths, slots)."""
        responses = (self._steering @ profiles.T).take(self._model.block_of_slot, 1)
        return self._model.setting.without_background(
            self._sent * responses.reshape(self._sent.shape)
        )

    def _information(self, slots: Complex) -> Real:
        gram = (slots.conj() @ slots.swapaxes(1, 2)) * self._tone_grams
        return (self._adjoint @ gram @ self._mixing).real

    def __call__(self, profiles: Complex) -> tuple[float, Complex]:
        """The value for `profiles` (blocks, elements), and their direction of steepest descent."""
        slots = self._slots(profiles)
        covariances = np.linalg.inv(self._information(slots) + self._ridge)
        squares = self._groups @ abs(covariances.diagonal(0, 1, 2)).sum(0)
        pull = (covariances * (self._weights / squares @ self._groups)) @ covariances
        by_gram = (self._mixing @ pull @ self._adjoint).conj() * self._tone_grams
        by_slot = (by_gram @ slots) * self._sent.conj()
        by_block = self._model.block_sums(by_slot.reshape(len(self._steering), -1))
        return float(self._weights @ np.log(squares)), by_block.T @ self._steering.conj()
