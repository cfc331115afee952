"""The least-squares fitter, on problems whose minima are known."""

import numpy as np
import pytest

from estimator.solve.descent import descend


class Point:
    """A problem, which gives its residuals and their Jacobian, linearised at `x`."""

    def __init__(self, problem, x):
        residuals, jacobian = map(np.array, problem(*x))
        self.x, self.objective = np.array(x, float), residuals @ residuals
        self.gradient, self.curvature = -residuals @ jacobian, jacobian.T @ jacobian


def bowl(x, y):
    """Linear, with its least value of 4 at (3, -1)."""
    return [x + y - 2, 2 * (x - 3), 2.0], [[1.0, 1], [2, 0], [0, 0]]


def rosenbrock(x, y):
    return [10 * (y - x * x), 1 - x], [[-20.0 * x, 10], [-1, 0]]


def arctangent(x):
    """From beyond 1.4, each undamped step lands further from the minimum at 0."""
    return [np.arctan(x)], [[1 / (1 + x * x)]]


def run(problem, start, reach=100.0, negligible=1e-16, allowed=lambda _: True, **limits):
    """Where the descent ends, and the steps (count, unknowns) that it tried."""
    tried = []

    def moved(point, step):
        tried.append(step)
        return Point(problem, point.x + step) if allowed(point.x + step) else None

    reach, limits = np.full(len(start), reach), {"steps": 100} | limits
    end = descend(Point(problem, start), moved, reach, lambda _: negligible, **limits)
    return end.x, np.array(tried)


def test_a_linear_problem_takes_one_step():
    end, tried = run(bowl, (0, 0))
    assert (end, len(tried)) == (pytest.approx([3, -1]), 1)


def test_a_curved_valley_is_followed_to_its_end():
    assert run(rosenbrock, (-1.2, 1))[0] == pytest.approx([1, 1])


def test_steps_that_overshoot_are_damped():
    assert run(arctangent, (3,))[0] == pytest.approx([0], abs=1e-7)


def test_a_step_uphill_is_not_kept():
    end, tried = run(arctangent, (3,), steps=1)
    assert (end.tolist(), len(tried)) == ([3], 1)


def test_no_step_exceeds_its_reach():
    end, tried = run(bowl, (0, 0), reach=(0.5, 0.1))
    assert (abs(tried) <= (0.5, 0.1)).all()
    assert end == pytest.approx([3, -1])


def test_an_unknown_that_nothing_depends_on_stays():
    end, _ = run(lambda x, _: ([x - 2.0], [[1.0, 0]]), (0, 7))
    assert end == pytest.approx([2, 7])


def test_a_forbidden_region_is_approached_and_not_entered():
    end, _ = run(lambda x: ([x - 2.0], [[1.0]]), (0,), allowed=lambda x: x[0] <= 1)
    assert 0.99 < end[0] <= 1


def test_failures_in_a_row_end_it_and_each_shortens_the_step():
    end, tried = run(bowl, (0, 0), allowed=lambda _: False, failures=4)
    assert (end.tolist(), len(tried)) == ([0, 0], 4)
    lengths = np.linalg.norm(tried, axis=1)
    assert (lengths[1:] < 0.7 * lengths[:-1]).all()


@pytest.mark.parametrize(("negligible", "steps"), [(0.9, 1), (1.1, 0)])
def test_a_step_that_promises_too_little_is_not_taken(negligible, steps):
    assert len(run(bowl, (3, 0), negligible=negligible)[1]) == steps


@pytest.mark.parametrize(("to_beat", "steps"), [(3.9, 1), (1.0, 0)])
def test_it_gives_up_only_on_a_value_that_is_clearly_out_of_reach(to_beat, steps):
    assert len(run(bowl, (3, 0), to_beat=to_beat)[1]) == steps
