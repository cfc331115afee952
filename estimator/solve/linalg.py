"""Small symmetric systems whose unknowns differ in scale and may be unobservable.

LAPACK is called directly: for matrices this small, `numpy.linalg` spends its time on checks.

Each is scaled to a unit diagonal first, since a Fisher matrix's entries span many orders of
magnitude.
"""

import numpy as np
from scipy.linalg.lapack import dposv, zposv

from estimator.geometry import Complex, Indices, Mask, Real

# Added to a unit diagonal: some hundred times the rounding of double precision.
_RIDGE = 1e-13
# The same for matrices that are inverses already, and carry that rounding a thousand times over.
_STACK_RIDGE = 1e-10
# A variance this many times what it would be with all else known comes from the ridge alone.
_MOST_VARIANCE_INFLATION = 1e10


def _solve_scaled(information: Real, right: Real, ridge: float) -> tuple[Real, Real]:
    """Solve with a unit diagonal plus `ridge`, which grows until Cholesky succeeds.

    Returns the scaled solution and the scales, ``diagonal^-1/2``. A vector `right` is scaled here,
    and a matrix is taken as scaled already.
    """
    scale = (np.abs(information.diagonal()) + 1e-300) ** -0.5
    while True:
        scaled = information * scale * scale[:, None]
        scaled.flat[:: len(scale) + 1] = 1 + ridge
        _, solution, failed = dposv(scaled, right * scale if right.ndim == 1 else right)
        if not failed:
            return solution, scale
        if ridge > 1e6:
            return np.zeros_like(right), scale
        ridge *= 100


def solve(information: Real, gradient: Real, damping: Real | None = None) -> Real:
    """The x with ``(information + diag(damping)) x = gradient``.

    Args:
        information: (unknowns, unknowns), symmetric.
        gradient, damping: (unknowns,).
    """
    if damping is not None:
        information = information + np.diag(damping)
    solution, scale = _solve_scaled(information, gradient, _RIDGE)
    return solution * scale


def invert(information: Real) -> tuple[Real, Mask]:
    """The covariance, and for each unknown whether the information determines it.

    An unknown without any information gets zeros. One that only a combination with others shows
    gets a huge variance, and the flag False.

    Args:
        information: (unknowns, unknowns), a Fisher matrix.
    """
    inverse, scale = _solve_scaled(information, np.eye(len(information)), _RIDGE)
    informed = scale < 1e140
    scale = scale * informed
    spread = inverse.diagonal()
    return inverse * scale * scale[:, None], informed & (spread > 0) & (
        spread < _MOST_VARIANCE_INFLATION
    )


def invert_each(matrices: Real) -> tuple[Real, Real]:
    """The inverses and the determinants of many small covariances (..., size, size).

    A ridge keeps each invertible, as for `invert`: a source that is only known to lie on a line
    has a covariance of rank one, to the precision of a float.
    """
    ridge = 1 + _STACK_RIDGE * np.eye(matrices.shape[-1])
    ridged = matrices * ridge + 1e-100 * (ridge > 1)
    return np.linalg.inv(ridged), abs(np.linalg.det(ridged))


def marginal(information: Real, kept: Indices) -> Real:
    """The information on the `kept` unknowns, in that order, while all others are unknown.

    That is ``J_kk - J_ko J_oo^-1 J_ok``, for the kept unknowns k and the others o.

    Args:
        information: J, (unknowns, unknowns).
    """
    own = information.take(kept, 0)
    if len(kept) == len(information):
        return own.take(kept, 1)
    dropped = information.diagonal() > 0
    dropped[kept] = False
    if not dropped.any():
        return own.take(kept, 1)
    shared = own[:, dropped]
    return own.take(kept, 1) - shared @ invert(information[dropped][:, dropped])[0] @ shared.T


def solve_hermitian(gram: Complex, right: Complex) -> Complex:
    """``gram^-1 right``, or the least-squares answer if two signals coincide or one is zero.

    Args:
        gram: (signals, signals), their inner products.
        right: (signals,) or (signals, columns).
    """
    _, solved, failed = zposv(gram, right)
    if failed:
        solved = np.linalg.lstsq(gram, right, rcond=1e-12)[0]
    return solved
