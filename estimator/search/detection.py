"""Which peaks are paths, and neither noise nor another path's side lobes.

A path must pass a likelihood-ratio test whose threshold counts the grid's resolution cells, so that
noise adds a path to about `Options.false_alarm_rate` of the captures.
"""

import math

import numpy as np

from estimator.factors.coherent import SAMPLES_PER_PATH
from estimator.geometry import Complex
from estimator.model.rays import PLANE, RANGE
from estimator.model.signal import SignalModel
from estimator.solve.linalg import solve_hermitian

# The highest side lobes of B random profiles have about 7 / B of the main lobe's energy. From this
# many on they are low enough to find several paths in one search.
_MANY_PROFILES = 12
# Off the grid a path leaves up to a quarter of its energy, so a search cannot see far below that.
# This share of the best peak is about a third of that quarter, set by judgement.
LEAST_PEAK_SHARE = 0.08
# A peak is a path of its own if the others leave this share of its signal. Set by judgement.
_LEAST_INDEPENDENT_SHARE = 0.4


def has_many_profiles(model: SignalModel) -> bool:
    """Whether side lobes are low enough to take several paths from one search."""
    return len(model.profiles) >= _MANY_PROFILES


def widest_cosine(model: SignalModel) -> float:
    """How far arrivals are searched. A reflection in the feed shifts every path's cosines, which
    may take them beyond 1; few profiles could not tell those from side lobes.
    """
    return 2.0 if has_many_profiles(model) else 1.0


def detection_threshold(model: SignalModel, false_alarm_rate: float) -> float:
    """The score, over the noise power, that noise alone exceeds in that share of captures.

    The score is a smooth exponential random field. It has about ``exp(-t)`` maxima above t, times
    ``sqrt(pi t / 3)`` for each resolution cell along each searched coordinate.
    """
    spans = [
        model.periods[RANGE],
        *(min(2 * widest_cosine(model), period) for period in model.periods[1:]),
    ]
    # The prior holds a curvature or a twist to about this span.
    spans += [2 / model.nearest_m] * (model.coordinates - PLANE)
    if (motion := model.motion) is not None:
        # Of the rates, only the range's is searched.
        spans += [2 * motion.speed_m_s] + [0.0] * (motion.rates - 1)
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
        samples: how many complex ones there are.
    """
    freedom = samples - SAMPLES_PER_PATH * paths
    return math.exp(min(threshold / freedom, 60.0)) if freedom > 0 else math.inf


def select_independent(
    gram: Complex, matched: Complex, known: int, most: int, least: float
) -> list[int]:
    """Orthogonal least squares: the signals that each explain most of what the others leave.

    Args:
        gram, matched: the signals' inner products with each other (signals, signals), and with the
            residual (signals,).
        known: how many of them, from the first on, are in the fit already.
        least: the energy that one must explain.
    """
    own = gram.diagonal().real + 1e-300
    shared = gram[:, :known] @ solve_hermitian(gram[:known, :known], gram[:known])
    gram = gram - shared
    chosen: list[int] = []
    while len(chosen) < most:
        left = gram.diagonal().real
        scores = np.where(
            left > _LEAST_INDEPENDENT_SHARE * own, abs(matched) ** 2 / np.maximum(left, 1e-300), 0
        )
        if not scores[best := int(scores.argmax())] > least:
            break
        chosen.append(best)
        least = max(least, LEAST_PEAK_SHARE * scores[best])
        share = gram[:, best] / left[best]
        gram, matched = gram - np.outer(share, gram[best]), matched - share * matched[best]
    return chosen
