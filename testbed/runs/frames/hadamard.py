"""Profiles of +1 and -1 that are rows of a Hadamard matrix."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Real
from sim.streams import Purpose, Stream


def hadamard_rows(count: int, elements: int) -> Real:
    """The first `count` profiles (count, elements) of one fixed sequence.

    The matrix is Sylvester's where `elements` is a power of two. Otherwise it is Paley's of the
    next order that exists, less its spare columns: 104 for 100 elements. Its rows are then
    orthogonal but for those columns, and the whole set still separates the elements exactly.

    Rows and columns are shuffled. In their natural order Sylvester's rows are stripes and checks,
    each of which lights a few directions only, so a part of the set would leave most of a room
    dark. Shuffled, each row scatters everywhere. The row of ones, a plain mirror, comes last. After
    it the set repeats with alternating sign.
    """
    is_sylvester = elements & (elements - 1) == 0
    order = elements if is_sylvester else _paley_prime(elements - 1) + 1
    # The book is the same under every seed, so that it can be named in a paper.
    stream = Stream(0, Purpose.PROFILES, 0)
    columns = np.argsort(stream.uniform(order), kind="stable")[:elements]
    sequence = np.append(1 + np.argsort(stream.uniform(order - 1), kind="stable"), 0)
    passes, places = np.divmod(np.arange(count)[:, None], order)
    rows = sequence[places]
    is_minus = _sylvester(rows, columns) if is_sylvester else _paley(rows, columns, order - 1)
    return np.where(is_minus ^ (passes % 2 == 1), -1.0, 1.0)


def _sylvester(rows: NDArray[np.intp], columns: NDArray[np.intp]) -> NDArray[np.bool_]:
    """An entry is -1 where its row and its column share an odd number of bits."""
    shared = rows & columns
    for shift in 16, 8, 4, 2, 1:
        shared ^= shared >> shift
    return (shared & 1).astype(bool)


def _paley(rows: NDArray[np.intp], columns: NDArray[np.intp], prime: int) -> NDArray[np.bool_]:
    """Within a border of ones, an entry is -1 where column less row is a square modulo `prime`."""
    is_square = np.zeros(prime, bool)
    is_square[np.arange(prime, dtype=np.int64) ** 2 % prime] = True
    return is_square[(columns - rows) % prime] & (rows > 0) & (columns > 0)


def _paley_prime(least: int) -> int:
    """The first prime of the form 4k + 3 from `least` on."""
    candidates = itertools.count(least + (3 - least) % 4, 4)
    return next(n for n in candidates if all(n % d for d in range(3, math.isqrt(n) + 1, 2)))
