"""The one least-squares fitter: Gauss-Newton steps under Levenberg's damping."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from estimator.geometry import Real
from estimator.solve.linalg import solve

# Far from a minimum, the steps to come may gain this many times what the next one promises. Set by
# judgement, not derived.
_MOST_GAIN_OVER_PROMISE = 3.0


class Linearised(Protocol):
    """A sum of squares near some unknowns: ``objective - 2 gradient . x + x . curvature . x``."""

    @property
    def objective(self) -> float: ...
    @property
    def gradient(self) -> Real: ...
    @property
    def curvature(self) -> Real: ...


L = TypeVar("L", bound=Linearised)


def descend(
    start: L,
    moved: Callable[[L, Real], L | None],
    reach: Real,
    negligible: Callable[[L], float],
    *,
    steps: int,
    failures: int | None = None,
    to_beat: float = np.inf,
) -> L:
    """The minimum that lies downhill from `start`.

    Each step x solves ``(curvature + damping diag(reach^-2)) x = gradient``, and promises to lower
    the objective by ``gradient . x``. Damping by the curvature's diagonal would stall along the
    narrow valleys that an unknown clock or a grazing ray makes.

    Args:
        moved: the problem linearised after a step (unknowns,); None where it may not go.
        reach: (unknowns,), the longest step in each, in its own unit.
        negligible: stop once a step promises to lower the objective by less than this.
        steps: the most that are tried.
        failures: stop once so many steps in a row have not helped.
        to_beat: give up once the objective is clearly not heading below this.
    """
    best, damping, failed, stiffness = start, 0.0, 0, reach**-2.0
    for _ in range(steps):
        step = solve(best.curvature, best.gradient, damping * stiffness)
        promised, size = float(step @ best.gradient), float(abs(step / reach).max())
        if size <= 1 and promised < negligible(best):
            break
        if not damping and best.objective - _MOST_GAIN_OVER_PROMISE * promised > to_beat:
            break
        while size > 1:
            # Damping that would just hold the longest stride back, were it the only one.
            worst = abs(step / reach).argmax()
            needed = abs(best.gradient[worst]) * reach[worst]
            damping = max(4 * damping, needed, 1e-6 * promised / size, 1e-300)
            step = solve(best.curvature, best.gradient, damping * stiffness)
            size = float(abs(step / reach).max())
        trial = moved(best, step)
        if trial is not None and trial.objective < best.objective:
            best, damping, failed = trial, damping / 10, 0
        elif (failed := failed + 1) == failures:
            break
        else:
            # This much damping about halves a step in the same direction.
            damping = max(4 * damping, float(step @ best.gradient / (step**2 @ stiffness + 1e-300)))
    return best
