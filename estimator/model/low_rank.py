"""Signals kept as a few outer products, so that inner products need not expand them."""

from typing import NamedTuple

import numpy as np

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
        subcarrier parts. With many terms it is quicker to expand the signals.
        """
        columns, paths, terms, rows = self.slots.shape
        count, subcarriers = columns * paths, self.tones.shape[3]
        if terms > 1 and terms * terms * (rows + subcarriers) > rows * subcarriers:
            return _inner_products(self.dense().reshape(count, -1))
        products = _inner_products(self.slots.reshape(count * terms, -1))
        products *= _inner_products(self.tones.reshape(count * terms, -1))
        if terms == 1:
            return products
        ones = np.ones(terms, products.dtype)
        return ones @ (products.reshape(-1, terms) @ ones).reshape(count, terms, count)

    def matched(self, samples: Complex) -> Complex:
        """Each signal's ``a^H samples``, (columns times paths,).

        Args:
            samples: (beams times slots, subcarriers).
        """
        columns, paths, terms, rows = self.slots.shape
        products = self.tones.reshape(columns * paths * terms, -1).conj() @ samples.T
        products *= self.slots.reshape(-1, rows).conj()
        return products.reshape(columns * paths, -1).sum(1)

    def combined(self, gains: Complex) -> Complex:
        """The signals times their `gains` (paths,), added: (beams times slots, subcarriers)."""
        weighted = (self.slots[0] * gains[:, None, None]).reshape(-1, self.slots.shape[3])
        return weighted.T @ self.tones[0].reshape(len(weighted), -1)

    def dense(self) -> Complex:
        """The signals written out, (columns, paths, beams times slots, subcarriers)."""
        return self.slots.swapaxes(2, 3) @ self.tones


def _inner_products(rows: Complex) -> Complex:
    return rows.conj() @ rows.T
