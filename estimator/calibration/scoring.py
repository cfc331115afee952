"""How well a calibration locates points that it was not fitted to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.calibration.survey import KnownCapture
from estimator.calibration.validation import STATED_STD_WEIGHT, widening
from estimator.estimator import Estimator
from estimator.fix import Fix
from estimator.geometry import Layout, Vector, array_axis
from estimator.model.options import Options
from estimator.model.response import Calibration


@dataclass(frozen=True, eq=False)
class HeldOutFixes:
    """The fixes of some captures, each under a calibration that did not see its point.

    Attributes:
        fixes: one for each of `captures`.
    """

    layout: Layout
    captures: Sequence[KnownCapture]
    fixes: Sequence[Fix]

    @classmethod
    def of(
        cls,
        layout: Layout,
        options: Options,
        captures: Sequence[KnownCapture],
        calibration_for: Callable[[Vector], Calibration],
    ) -> "HeldOutFixes":
        """Locate each capture.

        Args:
            calibration_for: gives, for a position, the calibration that did not see it.
        """
        fixes, last = [], None
        for each in captures:
            found = calibration_for(each.position_m)
            if last is None or last[0] is not found or last[1] != each.frame:
                last = found, each.frame, Estimator(layout, each.frame, options, found)
            fixes.append(last[2].estimate(each.snapshots, each.slot_times_s, each.sweep_s))
        return cls(layout, captures, fixes)

    def joined(self, other: "HeldOutFixes") -> "HeldOutFixes":
        """The captures and fixes of this one, and then those of `other`."""
        return HeldOutFixes(
            self.layout, [*self.captures, *other.captures], [*self.fixes, *other.fixes]
        )

    def error_m(self, place: Vector) -> float | None:
        """The root mean square error of the captures at `place` that have a position."""
        squares = [
            math.dist(fix.position_m, place) ** 2
            for each, fix in zip(self.captures, self.fixes, strict=True)
            if each.position_m == place and fix.position_m is not None
        ]
        return math.sqrt(sum(squares) / len(squares)) if squares else None

    def loss(self) -> float:
        """The mean logarithm of the errors in position, and in the MS's axis where that is known.

        A single error is mostly luck, so each is joined with its fix's standard deviation, which
        says how much misfit there was to cause one. A lost fix counts as far off as it is distant.
        """
        losses = []
        for each, fix in zip(self.captures, self.fixes, strict=True):
            miss_m = math.dist(each.position_m, self.layout.ris.position_m)
            if fix.position_m is not None and fix.position_std_m is not None:
                error_m = math.dist(fix.position_m, each.position_m)
                miss_m = min(
                    math.hypot(error_m, STATED_STD_WEIGHT * fix.position_std_m, 1e-9), miss_m
                )
            losses.append(math.log(miss_m))
            if each.orientation_deg is not None and self.layout.ms.rotation != "none":
                true = array_axis(each.orientation_deg)
                turns = [
                    math.hypot(math.dist(array_axis(angles), true), *map(math.radians, stds), 1e-9)
                    for angles, stds in zip(
                        fix.orientations_deg, fix.orientation_std_deg, strict=True
                    )
                ]
                losses.append(math.log(min([1.0, *turns])))
        return float(np.mean(losses))

    def deviation_scale(self) -> float:
        """By how much the errors exceed their standard deviations, which know nothing of the
        calibration's own errors; at least 1."""
        ratios = [
            math.dist(fix.position_m, each.position_m) / fix.position_std_m
            for each, fix in zip(self.captures, self.fixes, strict=True)
            if fix.position_m is not None and fix.position_std_m
        ]
        return widening(ratios)
