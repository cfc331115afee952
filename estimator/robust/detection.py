"""How much energy a path must explain to be more than a noise peak."""

import math

from estimator.model import RANGE, PlaneModel


def noise_peak(model: PlaneModel, false_alarm_rate: float) -> float:
    """The score, over the noise power, that noise alone exceeds anywhere at the given rate.

    The score is a smooth exponential random field. It has about ``exp(-t)`` maxima above t, times
    ``sqrt(pi t / 3)`` for each resolution cell along each searched coordinate.
    """
    spans = [model.periods[RANGE], *(min(2.0, period) for period in model.periods[1:])]
    cells = [
        span / cell
        for span, cell, observable in zip(spans, model.cells, model.observable, strict=True)
        if observable
    ]
    threshold = base = -math.log(false_alarm_rate)
    for _ in range(4):
        per_cell = math.sqrt(math.pi * threshold / 3)
        threshold = base + sum(math.log(max(count * per_cell, 1.0)) for count in cells)
    return threshold


def least_cost_ratio(threshold: float, samples: int, paths: int) -> float:
    """By what factor path number `paths` must lower the cost, the noise power being unknown.

    This is the likelihood-ratio test with the noise read from the residual, so it keeps its
    false-alarm rate in short frames too.
    """
    freedom = samples - 3 * paths
    return math.exp(min(threshold / freedom, 60.0)) if freedom > 0 else math.inf
