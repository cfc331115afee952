"""The estimator's result. Every number in it is finite; what is unknown is None or left out."""

from dataclasses import dataclass
from typing import Literal

from estimator.geometry import ImageIndex, Real, Scene, Vector, vector

Status = Literal["ok", "suspect", "no_fix", "direction"]
# (azimuth, elevation) in degrees, as `estimator.direction` defines them. One may be unobservable.
Angles = tuple[float | None, float | None]
Covariance = tuple[Vector, Vector, Vector]


def as_covariance(matrix: Real) -> Covariance:
    """A symmetric `matrix` (3, 3) as three rows of three floats."""
    x, y, z = map(vector, (matrix + matrix.T) / 2)
    return x, y, z


def root_sum_square(covariance: Covariance) -> float:
    """The standard deviation over all three axes, ``sqrt(trace(covariance))``.

    Args:
        covariance: three rows of three, of a position or of a velocity.
    """
    return abs(covariance[0][0] + covariance[1][1] + covariance[2][2]) ** 0.5


@dataclass(frozen=True)
class Doubt:
    """A reason to doubt a fix, or to give none.

    Attributes:
        code: for programs. It never changes; the manual's page on results lists them all.
        message: for a person: what was seen, the likely cause and the remedy. Its words may change.
    """

    code: str
    message: str


@dataclass(frozen=True)
class PathStd:
    """Standard deviations of a `Path`'s fields; None where the frame cannot show the field.

    Attributes:
        delay_s: of the delay over both hops.
        aod_rad: of the departure angle at the MS.
        elevation_rad, azimuth_rad: of the arrival at the surface.
        gain_real, gain_imag: of the gain's two parts, in the snapshots' unit.
    """

    delay_s: float | None
    aod_rad: float | None
    elevation_rad: float | None
    azimuth_rad: float | None
    gain_real: float | None
    gain_imag: float | None


@dataclass(frozen=True)
class Path:
    """One ray from the MS over the surface to the BS.

    A delay tau multiplies the signal by ``exp(-j 2 pi f tau)``. A field that the frame cannot show
    is None.

    Attributes:
        delay_s: over both hops (tau).
        aod_rad: at the MS, from the array's broadside towards its axis (theta_t).
        elevation_rad: the zenith angle, from +z, of the wave vector at the surface (phi_in).
        azimuth_rad: of that wave vector, from +x towards +y, in [0, 2 pi) (psi_in).
        gain: between the arrays' centres at the carrier, in the snapshots' unit (delta).
        std: the standard deviation of each of those.
        tile: in a known room, its image-source index: by how many rooms along x, y and z its image
            of the MS is shifted. The direct path has (0, 0, 0), and one that fits no wall None.
    """

    delay_s: float | None = None
    aod_rad: float | None = None
    elevation_rad: float | None = None
    azimuth_rad: float | None = None
    gain: complex | None = None
    std: PathStd | None = None
    tile: ImageIndex | None = None

    @property
    def zenith_rad(self) -> float | None:
        """`elevation_rad`, under the name that the field gives an angle from +z."""
        return self.elevation_rad

    @property
    def image_index(self) -> ImageIndex | None:
        """`tile`, under the field's name."""
        return self.tile


@dataclass(frozen=True)
class Stage:
    """What one step of the chain gave: paths, or one scene for each orientation that fits.

    Attributes:
        name: "coarse", "sage" or "pose"; the paper's chain also has "dcs_somp" and "closed_form".
        elapsed_ms: since the end of the stage before.
        paths: as this stage estimated them, without their `std`.
        scenes: from the stages that give a pose.
    """

    name: str
    elapsed_ms: float
    paths: tuple[Path, ...] = ()
    scenes: tuple[Scene, ...] = ()


@dataclass(frozen=True)
class Fix:
    """The MS's position and orientation and the scatterers, from one capture.

    Standard deviations are the Cramér-Rao bounds at the estimate, widened by any misfit.

    Attributes:
        status: "ok" if nothing in the capture speaks against the position or its accuracy.
            "suspect" gives a position and, in `doubts`, why to doubt it. "no_fix" gives none.
            "direction" gives `direction_deg` and no position; it comes from power alone.
        position_m: (x, y, z) of the centre of the MS's array.
        position_covariance_m2: three rows of three.
        orientations_deg: every (alpha, beta) that fits, best first.
        orientation_std_deg: (alpha, beta) standard deviations for each of them.
        scatterers_m: (x, y, z) of each scatterer that is mapped.
        scatterer_covariances_m2: for each scatterer.
        rival_position_m: another position that fits nearly as well.
        clock_offset_s: by which all delays exceed the geometry's, where the clock is unknown.
        warnings: sentences for a person: the doubts' messages, and then notes that raise no doubt.
        paths: the direct path first, then one for each scatterer, then any left unmapped.
        stages: what each step of the method gave, in order.
        noise_power: per sample, in the snapshots' unit squared.
        snr_db: fitted signal power per BS antenna, slot and subcarrier, over `noise_power`.
        elapsed_ms: from snapshots to this result.
        from_reflections: whether the position comes from the walls' images, since the direct path
            is blocked or weak. The first of `paths` is then the strongest image.
        direction_deg: (azimuth, elevation) of the MS from the surface as planned. Azimuth is 0 at
            the normal and grows with the column index; elevation is above the horizontal.
        direction_std_deg: their standard deviations.
        rival_direction_deg: another direction that fits nearly as well.
        doubts: why the fix is "suspect" or "no_fix", or why a direction may be wrong.
        velocity_m_s: estimated where a capture with slot times shows motion. The position is then
            that at the mean of those times.
        velocity_covariance_m2_s2: three rows of three.
    """

    status: Status
    position_m: Vector | None = None
    position_covariance_m2: Covariance | None = None
    orientations_deg: tuple[tuple[float, float], ...] = ()
    orientation_std_deg: tuple[tuple[float, float], ...] = ()
    scatterers_m: tuple[Vector, ...] = ()
    scatterer_covariances_m2: tuple[Covariance, ...] = ()
    rival_position_m: Vector | None = None
    clock_offset_s: float | None = None
    warnings: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    stages: tuple[Stage, ...] = ()
    noise_power: float | None = None
    snr_db: float | None = None
    elapsed_ms: float = 0.0
    from_reflections: bool = False
    direction_deg: Angles | None = None
    direction_std_deg: Angles | None = None
    rival_direction_deg: Angles | None = None
    doubts: tuple[Doubt, ...] = ()
    velocity_m_s: Vector | None = None
    velocity_covariance_m2_s2: Covariance | None = None

    @property
    def position_std_m(self) -> float | None:
        """Root-sum-square standard deviation of the position."""
        if self.position_covariance_m2 is None:
            return None
        return root_sum_square(self.position_covariance_m2)

    @property
    def velocity_std_m_s(self) -> float | None:
        """Root-sum-square standard deviation of the velocity."""
        return self.velocity_covariance_m2_s2 and root_sum_square(self.velocity_covariance_m2_s2)

    @property
    def scatterer_std_m(self) -> tuple[float, ...]:
        """Root-sum-square standard deviation of each scatterer."""
        return tuple(map(root_sum_square, self.scatterer_covariances_m2))
