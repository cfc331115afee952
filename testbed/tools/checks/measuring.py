"""What a run adds up to for a check, in constant memory."""

import hashlib
import math

import numpy as np

from drivers import Truth
from testbed.config import Config
from testbed.config.check import CheckSection
from testbed.results.result import Result
from testbed.results.scoring import (
    MISS_DEG,
    MedianTally,
    Tally,
    angle_size_deg,
    score,
    true_direction_deg,
)
from testbed.runs.estimation.crb import CaptureCrb
from testbed.store.calibration.missing import STANDING_WARNINGS
from testbed.store.calibration.model import BenchCalibration
from testbed.tools.study.tables import OUTLIER_BOUNDS


class Measures:
    """Running totals. A tally holds one value for each capture that gave its quantity.

    Attributes:
        captures: those that were estimated.
        lost: those that a damaged recording no longer holds. They count as without a fix.
        true_positions, true_orientations, true_directions, true_gains: captures for which these
            are known.
        powers: captures of power alone.
        direction_misses: 1 for a direction that is far off with no rival, and 0 for any other.
        outliers: 1 for an outlier and 0 for any other fix.
        warnings: the standing warning, if the results have it.
    """

    def __init__(
        self, config: Config, limits: CheckSection, calibration: BenchCalibration | None
    ) -> None:
        self._outlier_m = limits.outlier_m
        self._needs_bounds = limits.max_bound_ratio is not None or (
            limits.max_outlier_rate is not None and limits.outlier_m is None
        )
        self._digest = hashlib.sha256()
        self.captures = self.lost = self.fixes = self.suspects = self.tracks = 0
        self.true_positions = self.true_orientations = self.true_gains = 0
        self.position_m, self.orientation_deg, self.track_m = Tally(), Tally(), Tally()
        self.ratios, self.outliers = Tally(), Tally()
        self.true_directions = self.powers = 0
        self.direction_deg = MedianTally()
        self.direction_misses, self.direction_ratios = Tally(), Tally()
        self._needs_direction_bounds = limits.max_direction_bound_ratio is not None
        self._bounder = CaptureCrb(config, calibration)
        self.warnings: tuple[str, ...] = ()

    @property
    def sha256(self) -> str | None:
        """Of all snapshots in turn, as little-endian complex128 in C order."""
        return self._digest.hexdigest() if self.captures else None

    def add(self, result: Result, truth: Truth | None) -> None:
        """Count a result. `truth` is its capture's, unless that was withdrawn."""
        self.captures += 1
        self.fixes += result.fix.status != "no_fix"
        self.powers += result.capture.power_dbm is not None
        self.suspects += result.fix.status == "suspect"
        self.tracks += result.track is not None
        if result.is_uncalibrated:
            self.warnings = (STANDING_WARNINGS[result.lacking],)
        self._digest.update(np.asarray(result.capture.snapshots, "<c16").tobytes())
        if truth is None:
            return
        planned = result.planned or result.layout.ris
        errors = score(result.fix, truth, planned)
        self.true_directions += true_direction_deg(truth, planned) is not None
        if (error_deg := errors.angle_error_deg) is not None:
            self._add_direction(result, error_deg)
        self.true_orientations += truth.orientation_deg is not None
        self.orientation_deg.add(errors.orientation_error_deg)
        if truth.position_m is None:
            return
        self.true_positions += 1
        has_gains = bool(truth.gains and truth.noise_power)
        self.true_gains += has_gains
        if result.track is not None and result.track.position_m is not None:
            self.track_m.add(math.dist(result.track.position_m, truth.position_m))
        if (error_m := errors.position_error_m) is None:
            return
        self.position_m.add(error_m)
        is_bounded = self._needs_bounds and has_gains
        bound_m = self._bounder.of(result.capture, result.fix).peb_m if is_bounded else None
        if bound_m:
            self.ratios.add(error_m / bound_m)
        if self._outlier_m is not None:
            self.outliers.add(float(error_m > self._outlier_m))
        elif is_bounded:
            # Without a bound, as in a blockage with no [room], the fix is a phantom.
            self.outliers.add(float(not bound_m or error_m > OUTLIER_BOUNDS * bound_m))

    def _add_direction(self, result: Result, error_deg: float) -> None:
        capture, is_alone = result.capture, result.fix.rival_direction_deg is None
        self.direction_deg.add(error_deg)
        self.direction_misses.add(float(is_alone and error_deg > MISS_DEG))
        if self._needs_direction_bounds and capture.power_dbm is not None:
            found = self._bounder.of(capture)
            if bound_deg := angle_size_deg(found.direction_deg):
                self.direction_ratios.add(error_deg / bound_deg)
