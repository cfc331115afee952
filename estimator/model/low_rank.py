"""Signals kept as a few outer products, so that inner products need not expand them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import cgemm, zgemm

from estimator.geometry import Complex


class LowRank(NamedTuple):
    """Signals as sums of outer products: ``signal = sum over terms of outer(slots, tones)``.

    Column 0 is a path's signal at unit gain, and column 1 + i its derivative by coordinate i.

    Attributes:
        slots: (columns, paths, terms, beams times slots).
        tones: (columns, paths, terms, subcarriers).
    """

    slots: Complex
    tones: Complex

    def gram(self) -> Complex:
        """All inner products ``a^H b``, (columns times paths, columns times paths).

        The inner product of two outer products is that of their slot parts times that of their
        subcarrier parts.
        """
        columns, paths, terms, rows = self.slots.shape
        count = columns * paths
        if is_quicker_expanded(terms, rows, self.tones.shape[3]):
            return _inner_products(self.dense().reshape(count, -1))
        products = _inner_products(self.slots.reshape(count * terms, -1))
        products *= _inner_products(self.tones.reshape(count * terms, -1))
        if terms == 1:
            return products
        ones = np.ones(terms, products.dtype)
        return ones @ (products.reshape(-1, terms) @ ones).reshape(count, terms, count)

    def products(self, others: "LowRank") -> Complex:
        """As `gram`, for each a of these and each b of the first column of `others`."""
        (count, terms, rows), tones = others.slots.shape[1:], self.tones.shape[3]
        products = self.slots.reshape(-1, rows) @ others.slots[0].reshape(-1, rows).T.conj()
        products *= self.tones.reshape(-1, tones) @ others.tones[0].reshape(-1, tones).T.conj()
        return products.reshape(-1, self.slots.shape[2], count, terms).sum((1, 3)).conj()

    def first_column(self) -> "LowRank":
        """The signals without their derivatives."""
        return LowRank(self.slots[:1], self.tones[:1])

    def matched(self, samples: Complex) -> Complex:
        """Each signal's ``a^H samples`` for `samples` (beams times slots, subcarriers), flat."""
        columns, paths, terms, rows = self.slots.shape
        products = np.dot(self.tones.reshape(columns * paths * terms, -1), samples.conj().T)
        products *= self.slots.reshape(-1, rows)
        return products.reshape(columns * paths, -1).sum(1).conj()

    def combined(self, gains: Complex) -> Complex:
        """The signals times their `gains` (paths,), added: (beams times slots, subcarriers)."""
        weighted = (self.slots[0] * gains[:, None, None]).reshape(-1, self.slots.shape[3])
        return weighted.T @ self.tones[0].reshape(len(weighted), -1)

    def along(self, tones: Complex) -> Complex:
        """Each signal matched to its own of `tones` (paths, subcarriers): (paths, rows)."""
        return (tones.conj()[:, None] @ self.tones[0].swapaxes(1, 2) @ self.slots[0])[:, 0]

    def dense(self) -> Complex:
        """The signals written out, (columns, paths, beams times slots, subcarriers)."""
        return self.slots.swapaxes(2, 3) @ self.tones


class Expanded(NamedTuple):
    """Signals of many terms, written out, with the methods of a `LowRank` of one column.

    Attributes:
        values: (paths, beams times slots, subcarriers), in the precision of their expansion.
    """

    values: Complex

    def _flat(self) -> Complex:
        return self.values.reshape(len(self.values), -1)

    def gram(self) -> Complex:
        return _inner_products(self._flat()).astype(complex)

    def matched(self, samples: Complex) -> Complex:
        return (self._flat() @ samples.conj().astype(self.values.dtype).ravel()).conj()

    def combined(self, gains: Complex) -> Complex:
        return (gains.astype(self.values.dtype) @ self._flat()).reshape(self.values.shape[1:])

    def along(self, tones: Complex) -> Complex:
        return (self.values @ tones.conj().astype(self.values.dtype)[..., None])[..., 0]

    def dense(self) -> Complex:
        return self.values[None]


Signals = LowRank | Expanded


def is_quicker_expanded(terms: int, rows: int, subcarriers: int) -> bool:
    """Whether an inner product of two such signals takes fewer operations written out."""
    return terms > 1 and terms * terms * (rows + subcarriers) > rows * subcarriers


def _inner_products(rows: Complex) -> Complex:
    """``rows^* rows^T``. BLAS conjugates on its way, where NumPy would make a copy first."""
    product = zgemm if rows.dtype == complex else cgemm
    return product(1.0, rows.T, rows.T, 0.0, None, 2)
