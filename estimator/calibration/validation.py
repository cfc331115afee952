"""Cross-validation, and what a part of a calibration must show to be tried and to be kept."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from estimator.geometry import Vector
from estimator.solve.chance import sigmas_for

Fitted = TypeVar("Fitted")

# How often noise alone may pass for a term worth trying. The left-out points then judge it, so this
# can be far more often than a false doubt. It gives 3 sigmas, or 6 times a complex term's variance.
_FALSE_TERM_RATE = 1 / 400
SIGNIFICANT_SIGMAS = sigmas_for(_FALSE_TERM_RATE / 2)
SIGNIFICANT_POWER_RATIO = -math.log(_FALSE_TERM_RATE)
# More points than this are left out in groups. Ten folds are the convention of cross-validation.
_FOLDS = 10
# For Gaussian errors the median is this share of the root-sum-square standard deviation, or up to
# 0.89.
_MEDIAN_OVER_STD = 0.8
# In a room the misfit widens a standard deviation to about twice the error, so it counts by half.
STATED_STD_WEIGHT = 0.5
# A part must lower the mean logarithm of the errors by this much: 2% is not worth a risk.
LEAST_LOSS_DECREASE = 0.02


def left_out(
    positions_m: Iterable[Vector], fit_without: Callable[[Sequence[Vector]], Fitted]
) -> Callable[[Vector], Fitted]:
    """For any position, the fit without its fold of `positions_m`. Each fit is made once."""
    places = list(dict.fromkeys(positions_m))

    @cache
    def without(fold: int | None) -> Fitted:
        return fit_without(() if fold is None else places[fold::_FOLDS])

    return lambda place: without(places.index(place) % _FOLDS if place in places else None)


def widening(sigmas: Sequence[float]) -> float:
    """The factor, at least 1, on standard deviations whose errors are so many `sigmas`."""
    return max(float(np.median(sigmas or [0.0])) / _MEDIAN_OVER_STD, 1.0)
