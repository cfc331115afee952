"""The exact signal of a pose, and its derivatives.

Each hop between two elements a distance d apart multiplies by ``exp(-j 2 pi f d / c) / d``. A path
is divided by the same between the arrays' centres at the carrier, so its gain is that of
`estimator.model`. Elements are points that radiate alike in all directions and do not couple.
Under plane waves, which need this model for element states that drift apart over the band, the
distances are linearised and taken at the carrier.
"""

import math

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, Vector, centred
from estimator.mapping import Pose, rays_of, turn_directions
from estimator.model import RANGE, PlaneModel

# Temporaries hold about this many values.
_BATCH = 1 << 18


class SphericalModel:
    """What depends on the layout and the frame alone.

    Attributes:
        size: how many independent samples `Observation.modes` has.
    """

    def __init__(self, plane: PlaneModel) -> None:
        self.plane = plane
        setting, feed, layout = plane.setting, plane.feed, plane.layout
        self.size = plane.size * feed.fields.shape[1]
        self._wavenumbers = (2 * math.pi / layout.wavelength_m + feed.nodes)[:, None, None]
        self._elements = layout.ris.offsets_m().reshape(-1, 3)
        self._antennas = centred(layout.ms.antennas, layout.ms.spacing_m)
        self._profiles = setting.profiles.reshape(-1, len(self._elements)).T
        cables_m = SPEED_OF_LIGHT_M_S * np.array(setting.calibration.ms_delays_s or [0.0])
        self._pilots = np.exp(-1j * np.outer(feed.nodes, cables_m))[..., None] * setting.pilots.T
        self._tones = (feed.interpolation[:, None] * setting.weights).reshape(
            -1, len(plane.slopes[0])
        )

    def _hop(self, source: Vector, axis: Vector | None, centre: Vector, offsets: Real) -> Complex:
        """The field from an array at `source` to points at `offsets` from `centre`.

        Returns (4 or 6, nodes, antennas, points): the field, then its derivatives by the source's
        x, y and z and, if there is an axis, by its two turns.
        """
        between = np.subtract(source, centre)
        length_m = max(math.sqrt(between @ between), 1e-6)
        antennas = np.zeros((1, 3)) if axis is None else np.outer(self._antennas, axis)
        central = between[:, None, None] / length_m
        if self.plane.options.wavefront == "plane":
            apart = np.moveaxis(antennas[:, None] - offsets, 2, 0)
            extra_m = (apart * central).sum(0)
            slopes, phase = (
                np.broadcast_to(central, apart.shape),
                (apart - extra_m * central) / length_m,
            )
            level, loss, near = np.zeros(apart.shape), np.ones(1), np.zeros(1)
        else:
            steps = (between + antennas)[:, None] - offsets
            distances = np.sqrt((steps * steps).sum(2)) + 1e-12
            extra_m, near = distances - length_m, 1 / distances
            slopes, loss = np.moveaxis(steps, 2, 0) * near, length_m * near
            phase, level = slopes - central, central / length_m - slopes * near
        if axis is not None:
            turned = np.tensordot(turn_directions(axis), slopes, 1) * self._antennas[:, None]
            phase, level = np.concatenate([phase, turned]), np.concatenate([level, -turned * near])
        field = np.exp(-1j * self._wavenumbers * extra_m) * loss
        factors = level[:, None] - 1j * self._wavenumbers * phase[:, None]
        return np.concatenate([field[None], factors * field])

    def _reflect(self, fields: Complex) -> Complex:
        """From (count, nodes, antennas, elements) to (..., modes, terms, blocks)."""
        onward = self.plane.feed.fields
        step = max(1, _BATCH // (fields[:, 0].size * onward.shape[1]))
        parts = []
        for first in range(0, len(onward), step):
            both = fields[:, first : first + step, :, None] * onward[first : first + step, None]
            sums = both.reshape(-1, both.shape[-1]) @ self._profiles
            parts.append(sums.reshape(*both.shape[:-1], len(self.plane.setting.weights), -1))
        return np.concatenate(parts, axis=1)

    def _direct(self, pose: Pose) -> Complex:
        """(4 or 6, nodes, modes, terms, slots)."""
        ris = self.plane.layout.ris
        fields = self._hop(pose.position_m, pose.axis, ris.position_m, self._elements)
        by_slot = self._reflect(fields).take(self.plane.block_of_slot, -1)
        return np.einsum("dkmbrt,kmt->dkbrt", by_slot, self._pilots)

    def _scattered(self, pose: Pose, point: Vector) -> Complex:
        """Like `_direct`, followed by the derivatives by the scatterer's x, y and z."""
        first = self._hop(pose.position_m, pose.axis, point, np.zeros((1, 3)))
        sent = np.einsum("dkm,kmt->dkt", first[..., 0], self._pilots)[:, :, None, None]
        second = self._hop(point, None, self.plane.layout.ris.position_m, self._elements)
        onward = self._reflect(second)[:, :, 0].take(self.plane.block_of_slot, -1)
        by_mobile = sent * onward[0]
        return np.concatenate([by_mobile, sent[0] * onward[1:] - by_mobile[1:4]])

    def paths(self, pose: Pose) -> tuple[Complex, list[tuple[list[int], Complex]]]:
        """Each path at unit gain, (paths, modes, slots, subcarriers), and its derivatives.

        Those are, for each path, the indices of some of the pose's unknowns and one such array
        for each. An MS with several antennas needs an axis.
        """
        setting, slope = self.plane.setting, 1j * self.plane.slopes[RANGE]
        rays, jacobian = rays_of(self.plane.layout, pose)
        own = list(range(3 if pose.axis is None else 5))
        signals, derivatives = [], []
        for q, point in enumerate((None, *pose.scatterers_m)):
            terms = self._direct(pose) if point is None else self._scattered(pose, point)
            unknowns = own + [*range(2 + 3 * q, 5 + 3 * q)] * (q > 0)
            terms = setting.without_background(terms).transpose(0, 2, 4, 1, 3)
            tones = self._tones * np.exp(slope * rays[RANGE, q])
            values = (terms.reshape(-1, len(tones)) @ tones).reshape(*terms.shape[:3], -1)
            delayed = values[0] * slope
            values[1:] += jacobian[RANGE, q, unknowns][:, None, None, None] * delayed
            signals.append(values[0])
            derivatives.append(
                ([*unknowns, pose.unknowns - 1], np.concatenate([values[1:], delayed[None]]))
            )
        return np.array(signals), derivatives
