"""Arithmetic that gives the same bits on every machine and under every NumPy.

IEEE 754 fixes the result of real ``+ - * / sqrt``, of rounding to an integer and of scaling by
a power of two. It does not fix `sin`, `log` or `exp`, the order of `sum`, or whether a complex
product is fused. This module builds the second group from the first. Complex addition is two
real additions, so it needs no replacement.

Each element of a result depends on its own inputs alone, never on the array around it.

Code that adds to the twin's signal must use this module and `sim.streams`, and never BLAS,
`np.exp`, `sum`, a complex `*` or a `Generator`. Tests pin what `python -m tests.sim.hashes` prints.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Complex, Real

_LN_2 = 0.6931471805599453
_LOG2_10 = 3.321928094887362

# Taylor coefficients, highest power first. On the reduced range, the first term left out of
# each series is below 1e-16.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1)]
_TWICE_ATANH = [2 / (2 * k + 1) for k in range(9, -1, -1)]
_ATAN = [(-1) ** k / (2 * k + 1) for k in range(11, -1, -1)]
_EXP = [1 / math.factorial(k) for k in range(13, -1, -1)]

_QUARTER_TURNS = np.array([1.0, 0.0, -1.0, 0.0]), np.array([0.0, 1.0, 0.0, -1.0])


def _polynomial(coefficients: Sequence[float], x: Real) -> Real:
    result = coefficients[0] * x
    for coefficient in coefficients[1:-1]:
        result += coefficient
        result *= x
    result += coefficients[-1]
    return result


def from_parts(real: Real, imag: Real) -> Complex:
    """``real + j imag`` for two arrays of one shape."""
    result = np.empty(np.shape(real), dtype=np.complex128)
    result.real = real
    result.imag = imag
    return result


def _rotate(turns: Real, table: tuple[Real, Real], terms: int) -> tuple[Real, Real]:
    """Cosines and sines: the nearest of a table's even steps, turned by a series for the rest."""
    size = len(table[0])
    steps = turns * size
    whole = np.rint(steps)
    angle = (steps - whole) * (math.tau / size)
    square = angle * angle
    sine = _polynomial(_SINE[-terms:], square) * angle
    cosine = _polynomial(_COSINE[-terms:], square)
    index = whole.astype(np.int64) & (size - 1)
    real, imag = table[0].take(index), table[1].take(index)
    return cosine * real - sine * imag, cosine * imag + sine * real


# With this many steps, three terms of each series reach full precision.
_CIRCLE = _rotate(np.arange(2048) / 2048, _QUARTER_TURNS, terms=len(_COSINE))


def phasor(turns: ArrayLike) -> Complex:
    """``exp(j 2 pi turns)``. Whole quarter turns give exactly 1, j, -1 and -j."""
    return from_parts(*_rotate(np.asarray(turns, dtype=np.float64), _CIRCLE, terms=3))


def turns(values: Complex) -> Real:
    """The phase in turns, from 0 to below 1; 0 for zero, and for a rounding error below 0."""
    x, y = np.abs(values.real), np.abs(values.imag)
    larger = np.maximum(x, y)
    tangent = np.minimum(x, y) / np.where(larger > 0, larger, 1.0)
    for _ in range(2):  # each halves the angle
        tangent = tangent / (1.0 + np.sqrt(1.0 + tangent * tangent))
    result = _polynomial(_ATAN, tangent * tangent) * tangent * (4 / math.tau)
    result = np.where(y > x, 0.25 - result, result)
    result = np.where(values.real < 0, 0.5 - result, result)
    result = np.where(values.imag < 0, 1.0 - result, result)
    return np.where(result > 1.0 - 1e-6, 0.0, result)


def log(values: Real) -> Real:
    """The natural logarithm of positive, finite values."""
    _, exponent = np.frexp(values * math.sqrt(0.5))
    mantissa = np.ldexp(values, -exponent)  # between sqrt(1/2) and sqrt(2)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return _polynomial(_TWICE_ATANH, ratio * ratio) * ratio + exponent * _LN_2


def from_db(decibels: float) -> float:
    """The power ratio ``10 ** (decibels / 10)``."""
    octaves = decibels / 10 * _LOG2_10
    whole = round(octaves)
    return math.ldexp(float(_polynomial(_EXP, np.array((octaves - whole) * _LN_2))), whole)


def amplitude(decibels: float) -> float:
    """The amplitude ratio ``10 ** (decibels / 20)``."""
    return from_db(decibels / 2)


def energy(values: Complex) -> float:
    """The sum of the squared magnitudes along one axis, exactly rounded."""
    return math.fsum(part * part for part in values.view(np.float64))


def dots(vectors: Real, other: ArrayLike) -> Real:
    """The dot products of (..., 3) vectors, broadcast."""
    products = vectors * np.asarray(other)
    return products[..., 0] + products[..., 1] + products[..., 2]


def power(base: float, exponent: float) -> float:
    """``base ** exponent`` for a positive, finite base."""
    octaves = float(log(np.array([base]))[0]) * exponent / _LN_2
    return from_db(octaves / _LOG2_10 * 10)


def multiply(a: Complex, b: Complex) -> Complex:
    """``a * b``, broadcast."""
    return from_parts(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def divide(a: Complex, b: Complex) -> Complex:
    """``a / b``, broadcast."""
    return scale(multiply(a, b.conj()), 1.0 / (b.real * b.real + b.imag * b.imag))


def sqrt(values: Complex) -> Complex:
    """The principal root of values that are not 0, and whose real part is not negative."""
    x, y = values.real, values.imag
    real = np.sqrt((np.sqrt(x * x + y * y) + x) / 2)
    return from_parts(real, y / (2 * real))


def scale(a: Complex, factor: Real | float) -> Complex:
    """``a * factor`` for a real factor, broadcast."""
    return from_parts(a.real * factor, a.imag * factor)


def total(values: Complex) -> Complex:
    """The sum over the last axis, by adding the upper half to the lower until one is left."""
    while (count := values.shape[-1]) > 1:
        half = count // 2
        folded = values[..., :half] + values[..., half : 2 * half]
        if count % 2:
            folded[..., 0] += values[..., -1]
        values = folded
    return values[..., 0]


class Weights:
    """A matrix for each subcarrier, (inputs, subcarriers, outputs), laid out for speed."""

    def __init__(self, values: Complex) -> None:
        # NumPy is slow along a short last axis, so the longer one goes last.
        self._across = values.shape[1] > values.shape[2]
        if self._across:
            values = values.swapaxes(1, 2)
        self._real, self._imag = values.real.copy(), values.imag.copy()

    def mix(self, inputs: Complex) -> Complex:
        """From (subcarriers or 1, inputs) to (subcarriers, outputs)."""
        real, imag = inputs.real.T[:, :, None].copy(), inputs.imag.T[:, :, None].copy()
        if self._across:
            real, imag = real.swapaxes(1, 2), imag.swapaxes(1, 2)
        first, second = self._real * real, self._real * imag
        first -= self._imag * imag
        second += self._imag * real
        first, second = fold(first), fold(second)
        return from_parts(first.T, second.T) if self._across else from_parts(first, second)


def fold(values: Real) -> Real:
    """The sum over the first axis, in a fixed order. It overwrites `values`."""
    while (count := len(values)) > 1:
        half = count // 2
        values[:half] += values[count - half :]
        values = values[: count - half]
    result: Real = values[0]
    return result
