"""How much energy a path must explain to be more than a noise peak.

A path must pass a likelihood-ratio test whose threshold counts the grid's resolution cells, so that
noise adds a path to about `Options.false_alarm_rate` of the captures.
"""

import math

from estimator.model.rays import PLANE, RANGE
from estimator.model.signal import SignalModel

# The highest side lobes of B random profiles have about 7 / B of the main lobe's energy. From this
# many on they are low enough to find several paths in one search.
_MANY_PROFILES = 12


def has_many_profiles(model: SignalModel) -> bool:
    """Whether side lobes are low enough to take several paths from one search."""
    return len(model.profiles) >= _MANY_PROFILES


def widest_cosine(model: SignalModel) -> float:
    """How far arrivals are searched. A reflection in the feed shifts every path's cosines, which
    may take them beyond 1; few profiles could not tell those from side lobes.
    """
    return 2.0 if has_many_profiles(model) else 1.0


def detection_threshold(model: SignalModel, false_alarm_rate: float) -> float:
    """The score, over the noise power, that noise alone exceeds anywhere at the given rate.

    The score is a smooth exponential random field. It has about ``exp(-t)`` maxima above t, times
    ``sqrt(pi t / 3)`` for each resolution cell along each searched coordinate.

    Args:
        false_alarm_rate: the probability for one capture.
    """
    spans = [
        model.periods[RANGE],
        *(min(2 * widest_cosine(model), period) for period in model.periods[1:]),
    ]
    # The prior holds a curvature or a twist to about this span.
    spans += [2 / model.nearest_m] * (model.coordinates - PLANE)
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

        ratio = exp(threshold / (samples - 3 paths))

    Args:
        threshold: from `detection_threshold`.
        samples: how many complex ones there are. A path's six real unknowns take up three.
    """
    freedom = samples - 3 * paths
    return math.exp(min(threshold / freedom, 60.0)) if freedom > 0 else math.inf
