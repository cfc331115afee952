"""The Cramér-Rao bound of one capture, from any bench.

A twin knows its gains and its noise. For any other capture they are those that the `robust` method
fits, whichever method is being judged, so that all methods are held against the same bound.

Where that method locates from a room's reflections, the bound is theirs and not the direct path's:
for the images and gains that it fits, with the walls as uncertain as it takes them, and as if the
MS stood still.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from drivers import Truth
from estimator import Bounds, Fix, Frame, Layout, PowerBounds, Scene, bounds, power_bounds
from estimator.crb.images import ImagePaths, image_rays
from estimator.geometry import Vector, along, cross, orientation_of, unit
from estimator.model.rays import Pose
from estimator.model.signal import SignalModel
from estimator.quality.status import NUMERICAL_ERRORS
from sim.power import PowerTwin
from testbed.bench.twin import make_twin, twin_bounds
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.record import Basis, Bound
from testbed.results.result import degrees
from testbed.runs.estimation.locator import Locator, bench_for
from testbed.store.calibration.model import BenchCalibration


class PowerCrb:
    """For the direct path and the background of one config's twin, on a bench without flaws."""

    def __init__(self, config: Config) -> None:
        self._config = config

    @cached_property
    def _twin(self) -> PowerTwin | None:
        twin = self._config.twin and make_twin(self._config, self._config.run.seed)
        return twin if isinstance(twin, PowerTwin) else None

    def of(self, index: int, frame: Frame, truth: Truth | None) -> PowerBounds:
        """For capture `index`. All are None unless `truth` is that of a twin with noise.

        Raises:
            EstimatorError: power alone cannot be used with this frame.
        """
        if not (truth and truth.position_m and truth.gains and truth.noise_power and self._twin):
            return PowerBounds((None, None), None)
        config, scene = self._config, Scene(truth.position_m, truth.orientation_deg)
        return power_bounds(
            config.layout(frame.frequencies_hz),
            frame,
            truth.position_m,
            truth.gains[0],
            truth.noise_power,
            self._twin.background(index, scene, frame),
            config.options(),
        )


class CaptureCrb:
    """Bounds for the captures that are estimated under one config and calibration."""

    def __init__(self, config: Config, calibration: BenchCalibration | None = None) -> None:
        self._config = config
        robust = config.estimator.model_copy(update={"method": "robust"})
        self._robust = Locator(config.model_copy(update={"estimator": robust}), calibration)
        self._power = PowerCrb(config)

    def of(self, capture: Capture, fix: Fix | None = None) -> Bound:
        """The capture's bound. Its `fix` under this config, if at hand, may save a second fit."""
        # A frame that cannot be used has none, and the capture's own doubt says why.
        with np.errstate(all="ignore"), suppress(*NUMERICAL_ERRORS):
            bound = self._bound(capture, capture.truth or Truth(), fix)
            values = bound.peb_m, bound.oeb_deg, bound.veb_m_s, *bound.direction_deg
            if all(math.isfinite(each or 0) for each in values):
                return bound
        return Bound()

    def _bound(self, capture: Capture, truth: Truth, fix: Fix | None) -> Bound:
        if truth.noise_power == 0:
            return Bound()  # a twin without noise
        if capture.is_power:
            power = self._power.of(capture.index, capture.frame, truth)
            stds_deg = power.direction_std_deg
            return Bound(power.peb_m, None, "twin" if any(stds_deg) else None, stds_deg)
        twin_noise = truth.noise_power if truth.position_m and truth.gains else None
        needs_fit = not twin_noise or self._config.room is not None
        if needs_fit and (fix is None or self._config.estimator.method != "robust"):
            fix = self._robust.locate(capture).fix
        if fix is not None and fix.from_reflections:
            return self._of_images(capture.frame, truth, fix)
        if twin_noise:
            timing = capture.slot_times_s, capture.sweep_s
            found = twin_bounds(self._robust.config, capture.frame, truth, twin_noise, *timing)
            return _reduced(found, "twin")
        assert fix is not None
        basis: Basis = "truth" if truth.position_m else "fix"
        return _reduced(self._fitted(capture, truth, fix), basis)

    def _of_images(self, frame: Frame, truth: Truth, fix: Fix) -> Bound:
        layout, correction = bench_for(self._config, self._robust.calibration, frame)
        model = SignalModel(layout, frame, self._robust.config.options(), correction)
        gains = {p.tile: p.gain for p in reversed(fix.paths) if p.tile is not None and p.gain}
        room, position_m = model.layout.room, truth.position_m or fix.position_m
        noise_power = truth.noise_power or fix.noise_power
        if not (room and position_m and gains and noise_power):
            return Bound()
        orientation_deg = truth.orientation_deg or next(iter(fix.orientations_deg), None)
        pose = Pose.of(Scene(position_m, orientation_deg))
        rays = image_rays(model.layout, room, pose, list(gains), model.coordinates)
        peb_m = ImagePaths(model, room, rays, np.array([*gains.values()]), noise_power).peb_m()
        return Bound(peb_m, None, "reflections" if peb_m else None)

    def _fitted(self, capture: Capture, truth: Truth, fix: Fix) -> Bounds | None:
        # Paths left unmapped, such as a room's reflections, are left out, as from a twin's bound.
        gains = [path.gain or 0j for path in fix.paths[: 1 + len(fix.scatterers_m)]]
        position_m, frame = truth.position_m or fix.position_m, capture.frame
        if not (position_m and gains and fix.noise_power):
            return None
        layout, correction = bench_for(self._config, self._robust.calibration, frame)
        orientation_deg = truth.orientation_deg or next(iter(fix.orientations_deg), None)
        if orientation_deg is None and layout.ms.antennas > 1:
            orientation_deg = _orientation_for(fix.paths[0].aod_rad or 0.0, position_m, layout)
        scene = Scene(position_m, orientation_deg, fix.scatterers_m)
        options = self._robust.config.options()
        # Motion capture gives a still MS some velocity too, so the fix says whether it moves.
        velocity_m_s = fix.velocity_m_s and (truth.velocity_m_s or fix.velocity_m_s)
        motion = velocity_m_s, capture.slot_times_s, capture.sweep_s
        return bounds(layout, frame, scene, gains, fix.noise_power, options, correction, *motion)


def _reduced(found: Bounds | None, basis: Basis) -> Bound:
    if found is None or (found.peb_m is None and found.oeb_rad is None):
        return Bound()
    return Bound(found.peb_m, degrees(found.oeb_rad), basis, veb_m_s=found.veb_m_s)


def _orientation_for(aod_rad: float, position_m: Vector, layout: Layout) -> tuple[float, float]:
    """One of the orientations from which the direct path departs at `aod_rad`.

    They form a cone around that path, and all give it the same power.
    """
    towards = unit(along(layout.ris.position_m, -1.0, position_m))
    sideways = unit(cross(towards, layout.ris.up))
    axis = along((0.0, 0.0, 0.0), math.sin(aod_rad), towards)
    return orientation_of(along(axis, math.cos(aod_rad), sideways))
