"""Small symmetric systems whose unknowns differ in scale and may be unobservable.

LAPACK is called directly: for matrices this small, `numpy.linalg` spends its time on checks.

A Fisher matrix's entries span many orders of magnitude, to which Cholesky's method is blind. So
only the ridge that keeps it solvable must be relative to each unknown's own information.
"""

import numpy as np
from scipy.linalg.lapack import dposv, zposv

from estimator.geometry import Complex, Indices, Mask, Real

# Relative to the diagonal: some hundred times the rounding of double precision.
_RIDGE = 1e-13
# The same for matrices that are inverses already, and carry that rounding a thousand times over.
_STACK_RIDGE = 1e-10
# A variance this many times what it would be with all else known comes from the ridge alone.
_MOST_VARIANCE_INFLATION = 1e10


def solve(information: Real, right: Real, damping: Real | None = None) -> Real:
    """The x with ``(information + diag(damping)) x = right``, under a ridge that grows until
    Cholesky's method succeeds.

    Args:
        information: (unknowns, unknowns), symmetric.
        right: (unknowns,) or (unknowns, columns).
    """
    own, ridge = abs(information.diagonal()) + (1e-300 if damping is None else damping), _RIDGE
    while ridge < 1e8:
        ridged = information.copy()
        ridged.flat[:: len(own) + 1] = own * (1 + ridge)
        _, solution, failed = dposv(ridged.T, right, overwrite_a=True)
        if not failed:
            return solution
        ridge *= 100
    return np.zeros_like(right)


def invert(information: Real) -> tuple[Real, Mask]:
    """The covariance for a Fisher matrix, and for each unknown whether that determines it.

    An unknown without any information gets zeros. One that only a combination with others shows
    gets a huge variance, and the flag False.
    """
    own = abs(information.diagonal())
    covariance = solve(information, np.diag((own > 1e-280) * 1.0))
    inflation = covariance.diagonal() * own
    return covariance, (inflation > 0) & (inflation < _MOST_VARIANCE_INFLATION)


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
