"""Inner products of signals kept as outer products, against those of the expanded signals."""

import numpy as np
import pytest

from estimator.model.low_rank import LowRank

COLUMNS, PATHS, ROWS, SUBCARRIERS = 3, 2, 14, 11

# `gram` has one way for a single term, one for few terms, and one for many.
pytestmark = pytest.mark.parametrize("terms", [1, 2, 5])


def drawn(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def parts(terms):
    return LowRank(drawn(COLUMNS, PATHS, terms, ROWS), drawn(COLUMNS, PATHS, terms, SUBCARRIERS))


@pytest.fixture
def signals(parts):
    return np.einsum("cptr,cpts->cprs", *parts)


def test_dense_signals_are_the_sums_of_the_outer_products(parts, signals):
    np.testing.assert_allclose(parts.dense(), signals)


def test_the_gram_matrix_holds_every_inner_product(parts, signals):
    flat = signals.reshape(COLUMNS * PATHS, -1)
    np.testing.assert_allclose(parts.gram(), [[np.vdot(a, b) for b in flat] for a in flat])


def test_matching_gives_each_signals_inner_product_with_the_samples(parts, signals):
    samples, flat = drawn(ROWS, SUBCARRIERS), signals.reshape(COLUMNS * PATHS, -1)
    np.testing.assert_allclose(parts.matched(samples), [np.vdot(each, samples) for each in flat])


def test_combining_adds_the_paths_without_their_derivatives(parts, signals):
    gains = drawn(PATHS)
    np.testing.assert_allclose(parts.combined(gains), np.tensordot(gains, signals[0], 1))
