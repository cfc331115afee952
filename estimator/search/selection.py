"""Choosing several paths from the peaks of one search, without their side lobes."""

import numpy as np

from estimator.geometry import Complex
from estimator.solve.linalg import solve_hermitian

# Off the grid a path leaves up to a quarter of its energy, so a search cannot see far below that.
# This share of the best peak is about a third of that quarter, set by judgement.
LEAST_PEAK_SHARE = 0.08
# A peak is a path of its own if the others leave this share of its signal. Set by judgement.
_LEAST_INDEPENDENT_SHARE = 0.4


def select_independent(
    gram: Complex, matched: Complex, known: int, most: int, least: float
) -> list[int]:
    """Orthogonal least squares: the signals that each explain most of what the others leave.

    Args:
        gram, matched: the signals' inner products with each other (signals, signals), and with the
            residual (signals,).
        known: how many of them, from the first on, are in the fit already.
        most: how many may be chosen.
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
