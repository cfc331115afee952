"""The feed: the field between the surface's elements and the BS's antennas.

In free space it is the wave of the BS. In a room the walls add images of the BS, which a
calibration learns, since the BS and the surface stand still:

    feed[k, a, e] = gain[a] * sum over sources s of  g_s exp(-j (k - k_c) detour_s) wave_s[k, a, e]

for the wavenumber k, the antenna a and the element e. The direct source has g = 1 and no detour.

The BS's antennas may lie anywhere. Each is taken as a linear array of its own, on the line from the
BS's centre through it, so the waves of a linear array serve, and stay exact.

Without a calibration, each image makes a copy of every path, shifted in delay and direction, which
is fitted as a path of its own. A reflection within the direct wave's beam and delay cell adds up
with it to one wave from a slightly wrong direction. That biases every fix and leaves no misfit, so
only captures at known places show it.
"""

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, vector
from estimator.model.rays import (
    CURVATURE,
    DEPARTURE,
    FROM_ARRAY,
    FROM_POINT,
    MS_CURVATURE,
    PLANE,
    RANGE,
    TWIST_U,
    TWIST_V,
    Pose,
    U,
    V,
    rays_of,
)
from estimator.model.response import FeedReflection
from estimator.model.setting import Setting
from estimator.model.waves import Waves

# The coordinates of a ray that depend on the array's axis. Each is linear in it.
_BY_AXIS = DEPARTURE, TWIST_U, TWIST_V


class Feed:
    """The feed of one setting.

    Attributes:
        rays: (coordinates, sources), with the BS in the MS's place. The direct one is first, and
            RANGE holds each one's detour.
        gains: (sources,).
        extra_m: (antennas,), by how much each antenna's signal is late, cable included. That is
            taken out of the data, so that the direct wave fills as few beams as it can.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        layout, calibration = setting.layout, setting.calibration
        offsets_m = layout.bs.offsets_m()
        self._radii_m = np.linalg.norm(offsets_m, axis=1)
        self._axes = offsets_m / np.maximum(self._radii_m, 1e-300)[:, None]
        self._channels = np.array(calibration.bs_gains or [1.0])[:, None]
        coordinates = (
            (FROM_ARRAY if offsets_m.any() else FROM_POINT) if setting.spherical else PLANE
        )
        direct, *by_xyz = (
            rays_of(layout, Pose(layout.bs.position_m, vector(axis), ()), coordinates)[0]
            for axis in (layout.bs.axis, *np.eye(3))
        )
        self._turning = [row for row in _BY_AXIS if row < coordinates]
        # (sources, those coordinates, 3): their values for an axis along x, y and z.
        self._by_xyz = np.zeros((1 + len(calibration.feed_reflections), len(self._turning), 3))
        self._by_xyz[0] = np.hstack(by_xyz)[self._turning]
        for image, each in zip(self._by_xyz[1:], calibration.feed_reflections, strict=True):
            image[0] = each.bs_direction or np.multiply(each.bs_sine, layout.bs.axis)
        direct_gain, direct[RANGE] = calibration.direct_feed
        direct[[U, V], 0] += calibration.feed_shift
        self.rays = np.column_stack(
            [direct, *(_image_ray(direct[:, 0], each) for each in calibration.feed_reflections)]
        )
        self.gains: Complex = np.array(
            [direct_gain, *(r.gain for r in calibration.feed_reflections)]
        )
        self._farther_m = np.zeros(layout.bs.antennas)
        if setting.spherical:
            self._farther_m = self._waves(0, np.zeros((2, 1))).antenna_extra_m[:, 0]
        cables_m = SPEED_OF_LIGHT_M_S * np.array(calibration.bs_delays_s or [0.0])
        self.extra_m: Real = self._farther_m + cables_m

    def _waves(self, source: int, elements_m: Real) -> Waves:
        """One source's waves at `elements_m` (2, elements), with a path for each antenna."""
        rays = np.repeat(self.rays[:, [source]], len(self._axes), 1)
        rays[self._turning] = self._by_xyz[source] @ self._axes.T
        return Waves(rays, elements_m, self._radii_m[:, None])

    def _fields(self, source: int, elements_m: Real, wavenumbers: Real) -> Complex:
        """The module's ``wave_s`` (wavenumbers, antennas, elements), at absolute wavenumbers."""
        return self._waves(source, elements_m).fields(wavenumbers)[:, :, 0].swapaxes(0, 1)

    def at_centre(self, source: int) -> Complex:
        """What each antenna (antennas,) gets of a `source` of unit gain from the surface's centre,
        at the carrier and through its channel."""
        wave = self._fields(source, np.zeros((2, 1)), np.array([self._setting.carrier]))
        return (self._channels * wave[0])[:, 0]

    def at_centre_by(self, directions: Real, curvature_per_m: float) -> Complex:
        """`at_centre` (count, antennas) for reflections that leave the BS along the unit vectors
        `directions` (count, 3), from an image with this `curvature_per_m`."""
        rays = np.zeros((FROM_ARRAY, len(directions) * len(self._axes)))
        rays[DEPARTURE], rays[MS_CURVATURE] = (directions @ self._axes.T).ravel(), curvature_per_m
        waves = Waves(rays, np.zeros((2, 1)), np.tile(self._radii_m, len(directions))[:, None])
        fields = waves.fields(np.array([self._setting.carrier]))
        return fields.reshape(len(directions), -1) * self._channels.T

    def aligned(self, offsets: Real) -> Complex:
        """The factors (wavenumbers, antennas) that take out each antenna's longer way to the
        surface, at `offsets` in rad/m from the carrier's wavenumber."""
        return np.exp(1j * np.outer(offsets, self._farther_m))

    def field(self, offsets: Real, reflections: bool = True) -> Complex:
        """The module's ``feed[k, a, e]`` times `aligned`, (wavenumbers, antennas, elements).

        Args:
            offsets: (wavenumbers,), ``k - k_c`` in rad/m.
            reflections: False gives the direct source alone, at unit gain.
        """
        wavenumbers = self._setting.wave_wavenumbers(offsets)
        total: Complex = np.zeros(1, complex)
        for source in range(len(self.gains) if reflections else 1):
            delays = self.gains[source] * np.exp(-1j * offsets * self.rays[RANGE, source])
            if not reflections:
                delays = np.ones(len(offsets), complex)
            wave = self._fields(source, self._setting.elements_m, wavenumbers)
            total = total + wave * delays[:, None, None]
        return total * (self.aligned(offsets)[..., None] * self._channels)

    def at_carrier(self, beam: Complex) -> Complex:
        """The field (elements,) in a beam (antennas,), as far as it shares the direct wave's delay.

        Each reflection counts by its mean over the band, so a late one counts for nothing.

        Args:
            beam: (BS antennas,), the combiner's weights.
        """
        shares = np.exp(-1j * np.outer(self.rays[RANGE], self._setting.wavenumbers)).mean(1)
        return (self.gains * shares) @ self.by_source(beam)

    def by_source(self, beam: Complex) -> Complex:
        """Each source's field (sources, elements) in a `beam`, at unit gain and the carrier."""
        elements_m, carrier = self._setting.elements_m, np.array([self._setting.carrier])
        waves = [self._fields(source, elements_m, carrier)[0] for source in range(len(self.gains))]
        return beam @ (np.array(waves) * self._channels)

    def beams(self) -> tuple[Complex, Real]:
        """Orthonormal combiners (antennas, beams) that hold the direct wave over the whole band,
        strongest first, and each one's share of its power. A plane wave fills one beam."""
        setting = self._setting
        if not setting.spherical:
            steering = self.at_centre(0)[:, None]
            return steering.conj() / np.linalg.norm(steering), np.ones(1)
        edges = np.linspace(setting.wavenumbers.min(), setting.wavenumbers.max(), 3)
        fields = self.field(edges, reflections=False)
        powers, beams = np.linalg.eigh(sum(field @ field.conj().T for field in fields))
        return beams[:, ::-1].conj(), powers[::-1] / powers.sum()


def _image_ray(direct: Real, reflection: FeedReflection) -> Real:
    """An image's ray. Its twist is left out: that is a hundredth of an echo's power, or less."""
    ray = np.zeros(len(direct))
    ray[RANGE], ray[DEPARTURE] = reflection.detour_m, reflection.bs_sine
    ray[[U, V]] = direct[[U, V]] + (reflection.across, reflection.up)
    ray[CURVATURE : MS_CURVATURE + 1] = reflection.curvature_per_m
    return ray
