"""The solver, on problems whose minima and covariances are known."""

import numpy as np
import pytest

from estimator.solve import Block, Linear, Prior, Problem, ResidualFactor, Student
from estimator.solve.gains import Projection, eliminate_gains


class Formula(ResidualFactor):
    """`formula` gives what is to be zero, and its Jacobian."""

    def __init__(self, block, formula):
        self.blocks, self._formula = (block,), formula

    def residual(self, x):
        values, jacobian = map(np.array, self._formula(*x))
        return -values, [jacobian]


def bowl(x, y):
    """Linear, with its least value of 4 at (3, -1)."""
    return [x + y - 2, 2 * (x - 3), 2.0], [[1.0, 1], [2, 0], [0, 0]]


def rosenbrock(x, y):
    return [10 * (y - x * x), 1 - x], [[-20.0 * x, 10], [-1, 0]]


def arctangent(x):
    """From beyond 1.4, each undamped step lands further from the minimum at 0."""
    return [np.arctan(x)], [[1 / (1 + x * x)]]


def run(formula, start, reach=100.0, negligible=1e-16, allowed=lambda _: True, **limits):
    """Where the descent ends, and the steps (count, unknowns) that it tried."""
    tried = []

    def moved(x, step):
        tried.append(step)
        return x + step if allowed(x + step) else None

    block, limits = Block("x", np.full(len(start), reach), moved), {"steps": 100} | limits
    end = Problem([Formula(block, formula)]).solve(
        {block: np.array(start, float)}, negligible=lambda _: negligible, **limits
    )
    return end[block], np.array(tried)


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


def test_a_gradient_that_is_not_finite_ends_it_at_the_start():
    with np.errstate(invalid="ignore"):
        end, tried = run(lambda x: ([x - 2.0], [[np.nan]]), (0,))
    assert (end.tolist(), len(tried)) == ([0], 0)


@pytest.fixture
def two_blocks():
    rng = np.random.default_rng(0)
    first, second = Block("first", np.full(2, 1e3)), Block("second", np.full(3, 1e3))
    slopes, measured = rng.normal(size=(12, 5)), rng.normal(size=12)
    factor = Linear(measured, {first: slopes[:, :2], second: slopes[:, 2:]})
    return first, second, factor, slopes, measured


def test_factors_and_priors_add_up_to_the_posterior(two_blocks):
    first, second, factor, slopes, measured = two_blocks
    problem = Problem([factor, Prior(second, [0.1, np.inf, 2], mean=[1, 5, 0])])
    estimate = problem.solve({first: np.zeros(2), second: np.zeros(3)})
    covariance = np.linalg.inv(slopes.T @ slopes + np.diag([0, 0, 100, 0, 0.25]))
    expected = covariance @ (slopes.T @ measured + [0, 0, 100, 0, 0])
    assert np.r_[estimate[first], estimate[second]] == pytest.approx(expected)
    assert estimate.covariance(second)[0] == pytest.approx(covariance[2:, 2:])


def test_a_fixed_block_keeps_its_value_and_narrows_the_others(two_blocks):
    first, second, factor, slopes, measured = two_blocks
    estimate = Problem([factor], fixed=[first]).solve({first: np.ones(2), second: np.zeros(3)})
    free = slopes[:, 2:]
    assert estimate[first].tolist() == [1, 1]
    assert estimate[second] == pytest.approx(
        np.linalg.pinv(free) @ (measured - slopes[:, :2].sum(1))
    )
    assert estimate.covariance(second)[0] == pytest.approx(np.linalg.inv(free.T @ free))


def test_an_unknown_that_is_not_free_has_no_variance_and_one_that_is_not_seen_is_undetermined():
    block = Block("x", np.full(4, 10.0), free=np.array([0, 2, 3]))
    factor = Linear(np.array([3.0, 1.0]), {block: np.array([[2.0, 1, 0, 0], [0, 0, 1, 1]])})
    estimate = Problem([factor]).solve({block: np.ones(4)})
    covariance, known = estimate.covariance(block)
    assert estimate[block][:2] == pytest.approx([1, 1])
    assert covariance.diagonal()[:2] == pytest.approx([0.25, 0])
    assert known.tolist() == [True, True, False, False]


@pytest.mark.parametrize(("loss", "mean"), [(None, 10.0), (Student(), 0.0)])
def test_a_robust_loss_ignores_an_outlier(loss, mean):
    block, measured = Block("mean", np.full(1, 100.0)), np.r_[np.linspace(-1, 1, 9), 100][:, None]
    factor = Linear(measured, {block: np.ones((10, 1, 1))}, loss=loss)
    assert Problem([factor]).solve({block: np.ones(1)})[block] == pytest.approx([mean], abs=0.02)


def test_gains_are_projected_out_alike_from_signals_and_from_their_inner_products():
    rng = np.random.default_rng(1)
    columns, gains = rng.normal(size=(6, 40, 2)) @ [1, 1j], np.array([2j, 0.5 - 1j])
    left = Projection(columns[:2]).residual(columns[2:] * np.tile(gains, 2)[:, None])
    assert abs(left @ columns[:2].conj().T).max() < 1e-7
    found = eliminate_gains(columns.conj() @ columns.T, gains).normal_matrix
    assert found == pytest.approx((left.conj() @ left.T).real)


def test_a_signal_that_is_zero_or_a_copy_spoils_no_projection():
    signals = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]])
    span = Projection(signals)
    assert span.residual(np.array([[3.0, 1, 5]]))[0] == pytest.approx([1, -1, 5], abs=1e-4)
    assert span.leverages() == pytest.approx([0.5, 0.5, 0], abs=1e-4)
