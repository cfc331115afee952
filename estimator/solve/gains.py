"""Projecting linear gains out of a fit (variable projection).

For signals S with unknown gains g, and samples y, the best gains are ``(S^H S)^-1 S^H y``. What is
left of the derivatives S' of the signals by the other unknowns is

    D = (I - S (S^H S)^-1 S^H) S' diag(the gain of each derivative's signal)

and ``Re(D^H D)`` is the normal matrix: for white noise of power N, ``N / 2`` times the Fisher
information with the gains unknown. `Projection` takes signals that are written out, and
`eliminate_gains` only their inner products.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from estimator.solve.linalg import solve_hermitian

# Added to a unit diagonal, so that a signal that is zero, or a copy of another, gets no gain. It is
# just above the rounding of signals that were computed in single precision.
_RIDGE = 1e-11


class Projection:
    """The span of some `signals` (..., gains, samples), real or complex.

    Leading axes count channels, each with gains of its own.

    Attributes:
        inverse_gram: (..., gains, gains), ``(S^H S)^-1``. Times the noise's variance it is the
            covariance of the gains.
    """

    def __init__(self, signals: NDArray[Any]) -> None:
        self._signals, conjugate = signals, signals.conj()
        gram = conjugate @ signals.swapaxes(-1, -2)
        powers = gram.diagonal(0, -2, -1).real
        floor = _RIDGE * powers.max(-1, keepdims=True) + 1e-300
        ridge = _RIDGE * np.maximum(powers, floor)[..., None] * np.eye(gram.shape[-1])
        self.inverse_gram = np.linalg.inv(gram + ridge + 1e-300 * np.eye(gram.shape[-1]))
        self._to_gains = (self.inverse_gram @ conjugate).swapaxes(-1, -2)

    def gains(self, values: NDArray[Any]) -> NDArray[Any]:
        """The best gains (..., count, gains) for each of `values` (..., count, samples)."""
        return values @ self._to_gains

    def residual(self, values: NDArray[Any]) -> NDArray[Any]:
        """What those gains leave of `values`, be they samples or derivatives."""
        return values - self.gains(values) @ self._signals

    def leverages(self) -> Real:
        """Each sample's share in its own fit, (..., samples)."""
        return (self._signals.swapaxes(-1, -2) * self._to_gains).real.sum(-1)


class Projected(NamedTuple):
    """What is left of the derivatives once the gains are eliminated.

    Attributes:
        normal_matrix: (derivatives, derivatives), ``Re(D^H D)``.
        gain_slopes: (signals, derivatives), how the best gains follow the other unknowns.
        scale: (derivatives,), the gain that multiplies each derivative.
    """

    normal_matrix: Real
    gain_slopes: Complex
    scale: Complex

    def mixing(self) -> Complex:
        """The matrix (signals and derivatives, derivatives) that makes D of S and S'."""
        return np.concatenate([self.gain_slopes, np.diag(self.scale)])

    def gradient(self, matched: Complex) -> Real:
        """``Re(D^H r)``, from the inner products of S and then of S' with a residual r."""
        count = len(self.gain_slopes)
        matched = matched.conj()
        return (matched[count:] * self.scale + np.dot(matched[:count], self.gain_slopes)).real

    def gain_variances(self, gram: Complex, covariance: Real, noise_powers: Real) -> Real:
        """Of the gains' real and imaginary parts, (2, signals).

        Each is ``N / 2 diag((S^H S)^-1)``, plus what the other unknowns' errors add.

        Args:
            gram: as for `eliminate_gains`.
            covariance: of the other unknowns.
            noise_powers: (signals,), N per sample around each.
        """
        count = len(noise_powers)
        alone = solve_hermitian(gram[:count, :count], np.eye(count, dtype=complex)).diagonal().real
        slopes = np.array([self.gain_slopes.real, self.gain_slopes.imag])
        return alone * noise_powers / 2 + (slopes @ covariance * slopes).sum(2)


def eliminate_gains(gram: Complex, gains: Complex) -> Projected:
    """The Schur complement of the gains' block.

    Args:
        gram: the inner products of all signals, then of their derivatives by each one's first
            unknown, then by the second, and so on.
        gains: (signals,).
    """
    count = len(gains)
    scale = np.concatenate([gains] * (len(gram) // count - 1))
    shared = solve_hermitian(gram[:count, :count], gram[:count, count:])
    reduced = gram[count:, count:] - np.dot(gram[count:, :count], shared)
    reduced *= scale.conj()[:, None] * scale
    return Projected(reduced.real, shared * -scale, scale)
