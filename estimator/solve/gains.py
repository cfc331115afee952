"""The one Fisher information: of the rays, with each path's complex gain unknown.

For white noise of power N it is ``2 / N * Re(D^H D)``. D holds the signal's derivatives by the
rays, less the part of them that a change of the gains could make as well.
"""

from typing import NamedTuple

import numpy as np

from estimator.geometry import Complex, Real
from estimator.solve.linalg import solve_hermitian


class Information(NamedTuple):
    """What is left of the derivatives once the gains are eliminated.

    Attributes:
        curvature: (coordinates times paths,) squared, ``Re(D^H D)`` for the flattened rays.
        gain_slopes: (paths, coordinates times paths), how the best gains follow the rays.
        scale: (coordinates times paths,), the gain that multiplies each derivative.
    """

    curvature: Real
    gain_slopes: Complex
    scale: Complex

    def mixing(self) -> Complex:
        """The matrix (columns times paths, coordinates times paths) that makes D of `LowRank`."""
        return np.concatenate([self.gain_slopes, np.diag(self.scale)])

    def gradient(self, matched: Complex) -> Real:
        """``Re(D^H r)``, from a residual's inner products with the columns of `LowRank`.

        Args:
            matched: (columns times paths,), from `LowRank.matched`.
        """
        paths = len(self.gain_slopes)
        return (
            matched[paths:] * self.scale.conj() + matched[:paths] @ self.gain_slopes.conj()
        ).real


def eliminate_gains(gram: Complex, gains: Complex) -> Information:
    """The information on the rays, as the Schur complement of the gains' block.

    With the paths' signals S and their derivatives S' by the flattened rays,

        D = (I - S (S^H S)^-1 S^H) S' diag(gain of each derivative's path)

    Args:
        gram: `LowRank.gram`, the inner products of S and S'.
        gains: (paths,).
    """
    paths = len(gains)
    scale = np.concatenate([gains] * (len(gram) // paths - 1))
    shared = solve_hermitian(gram[:paths, :paths], gram[:paths, paths:])
    reduced = gram[paths:, paths:] - gram[paths:, :paths] @ shared
    reduced *= scale.conj()[:, None]
    return Information((reduced * scale).real, shared * -scale, scale)


def gain_variances(
    gram: Complex, information: Information, covariance: Real, noise_powers: Real
) -> Real:
    """Of the gains' real and imaginary parts, (2, paths).

    Each is ``N / 2 diag((S^H S)^-1)`` for known rays, plus what the rays' errors add through
    `Information.gain_slopes`.

    Args:
        gram: `LowRank.gram`, and `information` what `eliminate_gains` made of it.
        covariance: of the flattened rays.
        noise_powers: (paths,), N per sample around each path.
    """
    paths = len(noise_powers)
    alone = solve_hermitian(gram[:paths, :paths], np.eye(paths, dtype=complex)).diagonal().real
    slopes = np.array([information.gain_slopes.real, information.gain_slopes.imag])
    return alone * noise_powers / 2 + (slopes @ covariance * slopes).sum(2)
