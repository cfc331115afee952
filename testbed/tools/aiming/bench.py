"""The bench's geometry as aiming needs it: where to steer, and what the model then expects."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.bench import magnitudes
from estimator import Frame
from estimator.direction import direction_deg
from estimator.geometry import Complex, Real, Vector, along, dot
from estimator.model.options import Options
from estimator.model.rays import Pose, hop, rays_of
from estimator.model.resolution import Resolution
from estimator.model.response import Calibration
from estimator.model.setting import Setting
from estimator.model.signal import SignalModel
from testbed.bench.connect import Target, is_twin
from testbed.bench.twin import make_twin
from testbed.config import Config
from testbed.config.model import MAX_VALUES
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.runs.frames.steering import direction_of, steering_profile
from testbed.store.calibration.selection import Chosen

# Where the model puts an MS of which only the direction is known. A surface 2 m wide is in its far
# field there up to 300 GHz.
_FAR_M = 1e4
# A beam's power changes slowly over the band, so the model takes no more subcarriers than this.
_MODEL_SUBCARRIERS = 64


@dataclass(frozen=True)
class Aim:
    """A place as the surface sees it.

    Attributes:
        direction_deg: (azimuth, elevation), from the surface as it was planned.
        distance_m: from the surface's centre; None for a direction alone.
    """

    direction_deg: tuple[float, float]
    distance_m: float | None = None


class AimedBench:
    """A config with its target and its calibration. It opens nothing.

    Attributes:
        layout: with the surface as calibrated.
    """

    def __init__(self, config: Config, target: Target, chosen: Chosen | None = None) -> None:
        self.config, self.target, self.chosen = config, target, chosen
        self.on_twin = is_twin(config, target)
        planned = config.layout()
        self._calibration = Calibration()
        if chosen is not None:
            self._calibration = chosen.content.correction.at(planned.carrier_hz)
        self.layout, self._planned = self._calibration.mounted(planned), planned.ris
        # Real waves are spherical, whatever the estimator is told to assume.
        wavefront = config.twin.wavefront if self.on_twin and config.twin else "spherical"
        given = config.options()
        self._options = Options(
            wavefront=wavefront, band_hz=given.band_hz, element_states=given.element_states
        )

    def aim_at(self, point_m: Vector) -> Aim:
        """The aim of a point in the room, which must lie in front of the surface."""
        ris = self.layout.ris
        outward, distance_m = hop(ris.position_m, point_m)
        if not dot(outward, ris.normal) > 0:
            raise InputError(
                f"The point {list(point_m)} is not in front of the surface. Check it against "
                "ris.position_m and ris.normal."
            )
        return Aim(direction_deg(self._planned, outward), distance_m)

    def twins_aim(self) -> Aim | None:
        """Where the twin's MS stands, as a user would measure it with a tape; None on hardware."""
        if not self.on_twin:
            return None
        position_m = make_twin(self.config, self.config.run.seed).truth(0).position_m
        return None if position_m is None else self.aim_at(position_m)

    def point_m(self, aim: Aim) -> Vector:
        """[x, y, z] of an aim; very far away for a direction alone."""
        ris = self.layout.ris
        outward = direction_of(self._planned, *aim.direction_deg)
        return along(ris.position_m, aim.distance_m or _FAR_M, outward)

    def beam(self, aim: Aim) -> Complex:
        """The profile (rows, columns) that steers there, in the surface's own states."""
        return steering_profile(
            self.layout,
            self.config.ris.phase_bits,
            point_m=self.point_m(aim),
            calibration=self._calibration,
            spherical=self._options.wavefront == "spherical",
        )

    def require_size(self, slots: int, remedy: str) -> None:
        """Refuse a capture that would be larger than a config's may be."""
        ris, tones = self.layout.ris, self.config.require_signal().subcarriers
        values = slots * max(ris.rows * ris.columns, tones * self.layout.bs.antennas)
        if values > MAX_VALUES:
            raise InputError(
                f"{slots:,} slots make {values:,} values on this bench, and the limit is "
                f"{MAX_VALUES:,}. {remedy}"
            )

    def frame(self, profiles: Complex) -> Frame:
        """One slot for each of `profiles` (slots, rows, columns).

        Only the MS's middle antenna sends: every bench can do that, switched ones too, and the
        MS then forms no beam of its own.
        """
        pilots = np.zeros((len(profiles), self.layout.ms.antennas), complex)
        pilots[:, self.layout.ms.antennas // 2] = 1
        return Frame(pilots, profiles, self.config.frequencies_hz())

    def resolution(self, frame: Frame) -> Resolution:
        """The band, the calibrated delay and the delay cells of a frame."""
        return Resolution(Setting(self.layout, frame, self._options, self._calibration))

    def in_band(self, capture: Capture) -> Complex:
        """The snapshots (slots, subcarriers, BS antennas) within `estimator.band_hz`.

        Of power alone it gives the magnitudes, in square roots of a mW.
        """
        tones = self.resolution(capture.frame).setting.tones
        if capture.power_dbm is not None:
            return magnitudes(capture.power_dbm[:, tones])
        return capture.snapshots[:, tones].astype(np.complex128)

    def modelled(self, frame: Frame, ms: Aim) -> Complex:
        """What the estimator's model gives for the direct path of an MS there, at unit gain.

        Returns (slots, some of the band's subcarriers, BS beams).
        """
        in_band_hz = self.resolution(frame).setting.frequencies_hz
        stride = -(-len(in_band_hz) // _MODEL_SUBCARRIERS)
        frame = replace(frame, frequencies_hz=in_band_hz[::stride])
        model = SignalModel(self.layout, frame, self._options, self._calibration)
        rays: Real = rays_of(model.layout, Pose(self.point_m(ms), None, ()), model.coordinates)[0]
        samples = model.signal(rays, np.ones(1, complex))
        return samples.reshape(-1, frame.slots, samples.shape[1]).transpose(1, 2, 0)
