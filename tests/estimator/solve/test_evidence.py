import numpy as np
import pytest

from estimator.solve import Linear
from estimator.solve.evidence import Learning, Unknowns, solve_by_evidence

TRUE, NOISE_STD, COUNT = np.array([0.8, 0, 0, -0.5, 0, 0]), 0.1, 400


def measurements(block, std=None):
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(COUNT, 1, 6))
    measured = slopes @ TRUE + rng.normal(0, NOISE_STD, (COUNT, 1))
    return Linear(measured, {block: slopes}, std and np.full((COUNT, 1, 1), std**-2.0))


def test_the_noise_is_learnt_and_needless_unknowns_get_narrow_priors():
    unknowns = Unknowns("x", [1, 1, 1, 1, 1, 0], tied=1)
    learning = Learning(updates=25, equations=COUNT)
    found = solve_by_evidence([measurements(unknowns.block)], [unknowns], {}, learning)
    assert found.noise == pytest.approx(NOISE_STD**2, rel=0.2)
    assert found.estimate[unknowns.block] == pytest.approx(TRUE, abs=0.02)
    assert found.estimate[unknowns.block][5] == 0
    assert found.shares[unknowns.block] == pytest.approx(TRUE[:5] ** 2, rel=0.05, abs=1e-3)


def test_the_alternative_with_the_true_errors_is_the_likeliest():
    unknowns = Unknowns("x", np.ones(6))
    factors = [measurements(unknowns.block, NOISE_STD * times) for times in (0.3, 1, 3)]
    assert solve_by_evidence(factors, [unknowns], {}, Learning(updates=1)).factor is factors[1]
