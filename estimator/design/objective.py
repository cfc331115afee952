"""The bounds as a function of the profiles, with its gradient.

The Fisher matrix is ``J = 2 Re(M^H G M)``. G holds the inner products of each path and its
derivatives, and is quadratic in the profiles; M eliminates the gains and carries the rest to the
pose. The bounds are traces of blocks of its inverse, so all of the gradient follows from that one
inverse. The signal, the information and the unknowns are those of `bounds`.

So they allow for the options and the calibration. The MS's images in walls are no part of a pose;
those of a known room have an objective of their own (`images`). Model errors do not shrink with the
noise, so a real bench gains less than the bounds promise.
"""

from collections.abc import Sequence

import numpy as np

from estimator.crb.coherent import bounded_pose
from estimator.factors.pose import free_unknowns
from estimator.geometry import Complex, Real
from estimator.model.low_rank import LowRank
from estimator.model.rays import DEPARTURE, RANGE, Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.solve.gains import eliminate_gains
from estimator.solve.linalg import invert

# Of the logarithms of the squared bounds: the position's, the orientation's and the scatterers'. A
# preference, not derived: the position comes first.
_WEIGHTS = np.array([1.0, 0.3, 0.1])


class Objective:
    """The weighted logarithms of the squared bounds, each a mean over some likely poses.

    That is ``log PEB^2 + 0.3 log OEB^2 + 0.1 log (scatterer PEB)^2``, up to a constant. A bound
    that the model's own frame cannot show is left out.

    Args:
        poses: all with the same scatterers, the likeliest first.
        gains: (paths,), for a noise power of 1.
        sines: (paths,), the sine of each departure angle, for poses without an axis.

    Attributes:
        observable: whether the model's own frame shows anything that could be lowered.
    """

    def __init__(
        self, model: SignalModel, poses: Sequence[Pose], gains: Complex, sines: Sequence[float]
    ) -> None:
        self._model, self._gains, tables = model, gains, model.exact
        lit, tones, self._jacobians = [], [], []
        for given in poses:
            rays = rays_of(model.layout, given, model.coordinates)[0]
            if given.axis is None:
                rays[DEPARTURE] = sines
            pose, used = bounded_pose(model, given)
            free = free_unknowns(model, pose)
            jacobian = rays_of(model.layout, pose, model.coordinates)[1] * used[:, None, None]
            # Coordinates that the pose does not predict are unknowns of their own.
            others = np.eye(rays.size)[:, np.repeat(model.observable & ~used, len(gains))]
            self._jacobians.append(np.hstack([jacobian.reshape(rays.size, -1)[:, free], others]))
            waves = tables.waves(rays).slopes(tables.wavenumbers)[model.wave_of_column]
            lit.append(tables.element_fields(waves.reshape(-1, *waves.shape[2:])))
            tones.append(model.tone_parts(tables, model.steering(RANGE, rays[RANGE])))
        self._element_fields = np.concatenate(lit).reshape(-1, tables.feed.shape[2])
        self._tones = np.array(tones)
        flat = self._tones.reshape(len(poses), -1, self._tones.shape[-1])
        self._tone_grams = flat.conj() @ flat.swapaxes(1, 2)

        determined = invert(self._information(model.setting.nominal)[0][0])[1]
        groups = np.zeros((3, len(determined)))
        groups[:, : len(free)] = free < 3, (free == 3) | (free == 4), free > 4
        groups[1] *= model.layout.ms.rotation != "none"
        groups[2, : len(free)] *= free < pose.unknowns - 1
        groups *= determined
        self._unknowns_of_bound, self._weights = groups[groups.any(1)], _WEIGHTS[groups.any(1)]
        self.observable = bool(groups[0].any())

    def _information(self, profiles: Complex) -> tuple[Real, Complex, Complex]:
        """For each pose: J, M, and the slot parts (columns times paths times terms, rows)."""
        reflected = self._model.reflect(profiles).reshape(-1, self._element_fields.shape[1])
        slots = self._model.exact.apply_pilots(self._element_fields @ reflected.T).reshape(
            *self._tones.shape[:-1], -1
        )
        informations, mixings = [], []
        for own, tones, jacobian in zip(slots, self._tones, self._jacobians, strict=True):
            rays = eliminate_gains(LowRank(own, tones).gram(), self._gains)
            informations.append(2 * jacobian.T @ rays.normal_matrix @ jacobian)
            mixings.append(rays.mixing() @ jacobian)
        rows = slots.reshape(len(slots), -1, slots.shape[-1])
        return np.array(informations), np.array(mixings), rows

    def squared_bounds(self, profiles: Complex) -> Real:
        """The squared bounds for nominal `profiles` (blocks, rows, columns), as means over poses.

        The position's is first, in m². Then, where they are observable, come the sum over the
        axis's turns, in rad², and the sum over the scatterers, in m².
        """
        covariances = _covariances(self._information(profiles)[0])
        return self._unknowns_of_bound @ abs(covariances.diagonal(0, 1, 2)).mean(0)

    def __call__(self, profiles: Complex) -> tuple[float, Complex]:
        """The value for nominal `profiles` (blocks, rows, columns), and the direction of steepest
        descent for what they reflect (the first term of it, with a table of states)."""
        model = self._model
        information, mixing, slots = self._information(profiles)
        covariances = _covariances(information)
        squares = self._unknowns_of_bound @ abs(covariances.diagonal(0, 1, 2)).sum(0)
        pull = (covariances * (2 * self._weights / squares @ self._unknowns_of_bound)) @ covariances
        mixing = mixing.repeat(len(model.exact.tones), 1)
        by_gram = (mixing @ pull @ mixing.conj().swapaxes(1, 2)).conj() * self._tone_grams
        nodes, beams, _ = model.exact.feed.shape
        by_slot = (by_gram @ slots).reshape(
            -1, nodes, len(model.reflections), beams, model.frame.slots
        )
        by_antenna = by_slot[:, :, 0, :, None] * model.pilots.T.conj()
        by_block = model.block_sums(by_antenna.reshape(len(self._element_fields), -1))
        descent = (by_block.conj().T @ self._element_fields).conj()
        return float(self._weights @ np.log(squares)), descent.reshape(profiles.shape)


def _covariances(informations: Real) -> Real:
    return np.array([invert(each)[0] for each in informations])
