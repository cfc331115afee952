"""The bench as aiming needs it: where to steer, the captures, and what the model expects."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from estimator import Frame
from estimator.direction import direction_deg
from estimator.geometry import Complex, Real, Vector, along, dot
from estimator.model.options import Options
from estimator.model.rays import Pose, hop, rays_of
from estimator.model.resolution import Resolution
from estimator.model.response import Calibration
from estimator.model.setting import Setting
from estimator.model.signal import SignalModel
from estimator.quality.outside import flag_doubts
from testbed.bench.checked import quantity_of
from testbed.bench.session import Order, Session
from testbed.bench.setup import Setup
from testbed.bench.twin import make_twin
from testbed.config.model import MAX_VALUES
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.runs.estimation.locator import bench_for
from testbed.runs.frames.beams import direction_of, steering_profile
from testbed.runs.frames.schedule import antenna_pilot, random_profiles
from testbed.tools.aiming.pairs import CoherentParts, PowerParts

# Where the model puts an MS of which only the direction is known. A surface 2 m wide is in its far
# field there up to 300 GHz.
_FAR_M = 1e4
# A beam's power changes slowly over the band, so the model takes no more subcarriers than this.
_MODEL_SUBCARRIERS = 64
# How often a bench that waits for a slow reader looks again. Not critical.
_POLL_S = 0.02


@dataclass(frozen=True)
class Aim:
    """A place as the surface sees it.

    Attributes:
        direction_deg: (azimuth, elevation), from the surface as it was planned.
        distance_m: from the surface's centre; None for a direction alone.
    """

    direction_deg: tuple[float, float]
    distance_m: float | None = None


@dataclass(frozen=True)
class Length:
    """How long to go on: until the first limit that is given, and otherwise until stopped.

    Attributes:
        interval_s: the least time from the start of one reading to that of the next.
        seconds: counted from the start of the first reading, which is always taken.
    """

    interval_s: float = 0.0
    seconds: float | None = None
    readings: int | None = None


class AimedBench:
    """Making it opens nothing.

    Attributes:
        layout: with the surface as calibrated.
        parts: splits a capture of pairs, in the way that the bench's quantity allows.
    """

    def __init__(self, setup: Setup, on_notice: Callable[[str], None]) -> None:
        config = setup.config
        self._setup, self.config, self.on_notice = setup, config, on_notice
        self._quantity = quantity_of(config)
        self.parts: type[CoherentParts | PowerParts] = (
            CoherentParts if self._quantity.has_phase else PowerParts
        )
        planned, correction = bench_for(config, setup.fitted)
        self._calibration = correction or Calibration()
        self.layout, self._planned = self._calibration.mounted(planned), planned.ris
        # Real waves are spherical, whatever the estimator is told to assume.
        wavefront = config.twin.wavefront if setup.on_twin and config.twin else "spherical"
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
        if not self._setup.on_twin:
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

    def random(self, count: int) -> Complex:
        """Always the same `count` random profiles, as many times over as `parts` needs them."""
        profiles = random_profiles(self.config, count, self.config.run.seed)
        return np.tile(profiles, (self.parts.RANDOM_PASSES, 1, 1))

    def require_size(self, pairs: int, remedy: str = "Use fewer subcarriers.") -> None:
        """Refuse a capture that would be larger than a config's may be."""
        slots = 2 * pairs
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
        pilots = np.tile(antenna_pilot(self.layout.ms.antennas), (len(profiles), 1))
        return Frame(pilots, profiles, self.config.frequencies_hz())

    @contextmanager
    def captures(self, frames: Iterable[Frame], length: Length) -> Iterator[Iterator[Capture]]:
        """Open the bench, give a capture for each of `frames`, and say at the end that RF is off.

        The bench's own thread keeps the time, so an output that blocks cannot keep RF on beyond
        `length`. Nothing is recorded.
        """
        with (
            self._setup.connect() as bench,
            Session(bench, self._setup, self.on_notice).running(always_tell=True) as session,
        ):
            session.open()
            cautions = session.accept()
            session.order(_paced(session, frames, length))
            session.finish()
            for message in cautions:
                self.on_notice(message)
            yield _warned(iter(session.take, None), self.on_notice)

    def resolution(self, frame: Frame) -> Resolution:
        """The band, the calibrated delay and the delay cells of a frame."""
        return Resolution(Setting(self.layout, frame, self._options, self._calibration))

    def in_band(self, capture: Capture) -> Complex:
        """The amplitudes (slots, subcarriers, BS antennas) within `estimator.band_hz`."""
        tones = self.resolution(capture.frame).setting.tones
        return self._quantity.amplitudes(capture.snapshots[:, tones])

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


def _paced(session: Session, frames: Iterable[Frame], length: Length) -> Iterator[Order]:
    """The orders, each when it is due. This runs in the bench's thread, and waits there."""
    due_s = time.monotonic()
    end_s = due_s + (length.seconds or math.inf)
    for index, frame in enumerate(frames):
        # Readings that queue up would be stale when shown. A count is never held up, since
        # nothing else would then switch RF off.
        while index and (time.monotonic() < due_s or (session.backlog and length.readings is None)):
            if session.is_stopped_within(_POLL_S) or time.monotonic() >= end_s:
                return
        if index and time.monotonic() >= end_s:
            return
        due_s = time.monotonic() + length.interval_s
        yield Order(index, frame)
        if index + 1 == length.readings:
            return


def _warned(taken: Iterable[Capture], on_notice: Callable[[str], None]) -> Iterator[Capture]:
    """Explain each of the bench's flags when it first comes."""
    told: set[str] = set()
    for capture in taken:
        for doubt in flag_doubts(flag for flag in capture.flags if flag not in told):
            on_notice(doubt.message)
        told.update(capture.flags)
        yield capture
