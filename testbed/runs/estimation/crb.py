"""The Cramér-Rao bound of one capture, from any bench.

A twin knows its gains and its noise. For any other capture they are those that the `robust` method
fits, whichever method is being judged, so that all methods are held against the same bound.

Where that method locates from a room's reflections, the bound is theirs and not the direct path's:
for the images and gains that it fits, with the walls' deviation as it allows for that.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers import Truth
from estimator import Bounds, EstimatorError, Fix, Layout, Scene, bounds
from estimator.crb.images import ImagePaths, image_rays
from estimator.fix import Angles
from estimator.geometry import Vector, along, cross, orientation_of, unit
from estimator.model.rays import Pose
from estimator.model.signal import SignalModel
from testbed.bench.twin import twin_bounds
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import degrees
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.power_bounding import PowerCrb
from testbed.store.calibration.model import BenchCalibration

Basis = Literal["twin", "truth", "fix", "reflections"]


@dataclass(frozen=True, slots=True)
class Bound:
    """The least RMS errors of an unbiased estimator; None where they cannot be had.

    Attributes:
        basis: "twin": from the true scene, gains and noise. "truth": at the true position, from
            the fitted gains, scatterers and noise. "fix": likewise, at the fitted position.
            "reflections": from the fitted images, at the true position or else the fitted one.
        direction_deg: of (azimuth, elevation), for a twin's captures of power alone.
    """

    peb_m: float | None = None
    oeb_deg: float | None = None
    basis: Basis | None = None
    direction_deg: Angles = (None, None)


class CaptureCrb:
    """Bounds for the captures that are estimated under one config and calibration."""

    def __init__(self, config: Config, calibration: BenchCalibration | None = None) -> None:
        self._config, self._calibration = config, calibration
        robust = config.estimator.model_copy(update={"method": "robust"})
        self._robust = Locator(config.model_copy(update={"estimator": robust}), calibration)
        self._power = PowerCrb(config)

    def of(self, capture: Capture, fix: Fix | None = None) -> Bound:
        """The capture's bound. Its `fix` under this config, if at hand, may save a second fit."""
        truth = capture.truth or Truth()
        try:
            if truth.noise_power == 0:
                return Bound()  # a twin without noise
            if capture.power_dbm is not None:
                power = self._power.of(capture.index, capture.frame, truth)
                is_known = any(power.direction_std_deg)
                return Bound(
                    power.peb_m, None, "twin" if is_known else None, power.direction_std_deg
                )
            is_twin = truth.position_m and truth.gains and truth.noise_power
            needs_fit = not is_twin or self._config.room is not None
            if needs_fit and (fix is None or self._config.estimator.method != "robust"):
                fix = self._robust.locate(capture).fix
            if fix is not None and fix.from_reflections:
                return self._of_images(capture, truth, fix)
            if truth.position_m and truth.gains and truth.noise_power:
                found = twin_bounds(self._robust.config, capture.frame, truth, truth.noise_power)
                return _reduced(found, "twin")
            assert fix is not None
            basis: Basis = "truth" if truth.position_m else "fix"
            return _reduced(self._fitted(capture, truth, fix), basis)
        except EstimatorError:
            return Bound()  # the capture's own warning says why its frame cannot be used

    def _of_images(self, capture: Capture, truth: Truth, fix: Fix) -> Bound:
        config, calibration = self._robust.config, self._calibration
        layout = config.layout(capture.frame.frequencies_hz)
        correction = calibration.correction.at(layout.carrier_hz) if calibration else None
        model = SignalModel(layout, capture.frame, config.options(), correction)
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
        position_m = truth.position_m or fix.position_m
        if not (position_m and gains and fix.noise_power):
            return None
        config = self._robust.config
        layout = config.layout(capture.frame.frequencies_hz)
        calibration = self._calibration
        correction = calibration.correction.at(layout.carrier_hz) if calibration else None
        orientation_deg = truth.orientation_deg or next(iter(fix.orientations_deg), None)
        if orientation_deg is None and layout.ms.antennas > 1:
            orientation_deg = _orientation_for(fix.paths[0].aod_rad or 0.0, position_m, layout)
        scene = Scene(position_m, orientation_deg, fix.scatterers_m)
        options = config.options()
        return bounds(layout, capture.frame, scene, gains, fix.noise_power, options, correction)


def _reduced(found: Bounds | None, basis: Basis) -> Bound:
    if found is None or (found.peb_m is None and found.oeb_rad is None):
        return Bound()
    return Bound(found.peb_m, degrees(found.oeb_rad), basis)


def _orientation_for(aod_rad: float, position_m: Vector, layout: Layout) -> tuple[float, float]:
    """One of the orientations from which the direct path departs at `aod_rad`.

    They form a cone around that path, and all give it the same power.
    """
    towards = unit(along(layout.ris.position_m, -1.0, position_m))
    sideways = unit(cross(towards, layout.ris.up))
    axis = along((0.0, 0.0, 0.0), math.sin(aod_rad), towards)
    return orientation_of(along(axis, math.cos(aod_rad), sideways))
