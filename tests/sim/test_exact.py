import numpy as np
import pytest
from scipy import stats

from sim import exact
from sim.streams import Purpose, Stream


def test_phasor_agrees_with_the_library():
    turns = np.random.default_rng(0).uniform(-0.5, 0.5, 20_000)
    assert np.abs(exact.phasor(turns) - np.exp(2j * np.pi * turns)).max() < 1e-15


def test_phasor_is_exact_at_quarter_turns_and_loses_nothing_to_whole_turns():
    assert exact.phasor([0, 0.25, 0.5, 0.75, -0.25, 7]).tolist() == [1, 1j, -1, -1j, -1j, 1]
    assert exact.phasor([1e9 + 0.0625]) == exact.phasor([0.0625])


def test_log_agrees_with_the_library():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 5001), np.linspace(0.4, 2.1, 5001), [1]])
    np.testing.assert_allclose(exact.log(values), np.log(values), rtol=1e-15)


@pytest.mark.parametrize("decibels", [-300, -174, -3, 0, 1.5, 6, 300])
def test_from_db(decibels):
    assert exact.from_db(decibels) / 10 ** (decibels / 10) == pytest.approx(1, abs=2e-14)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 100])
def test_products_and_sums(count):
    a, b = Stream(0, Purpose.NOISE, 0).normal(4 * count).reshape(2, 2, count)
    np.testing.assert_allclose(exact.total(exact.multiply(a, b)), (a * b).sum(axis=1), rtol=1e-13)


def test_normal_values_are_white_circular_and_gaussian():
    values = Stream(1, Purpose.NOISE, 0).normal(100_000, power=2.0)
    for part in values.real, values.imag:
        assert stats.kstest(part, "norm").pvalue > 0.001
    assert stats.kstest(np.abs(values) ** 2 / 2, "expon").pvalue > 0.001
    assert abs(np.mean(values**2)) < 0.03
    assert abs(np.mean(values[1:] * values[:-1].conj())) < 0.03


def test_skipping_equals_drawing():
    skipped = Stream(1, Purpose.NOISE, 2)
    skipped.skip_normal(9000)
    assert (skipped.normal(5) == Stream(1, Purpose.NOISE, 2).normal(9005)[9000:]).all()


def test_every_part_of_the_key_matters():
    keys = [(s, purpose, i) for s in (0, 1, 2**32) for purpose in Purpose for i in (0, 1, 2**32)]
    assert len({Stream(*key).uniform(1)[0] for key in keys}) == len(keys)
