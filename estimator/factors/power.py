"""Least squares of one direction to the readings, with each channel's four numbers eliminated.

Noise in the field makes a reading's variance grow as the power does. Real readings get no better in
the nulls, where the model's flaws and the instrument's floor take over. So the
variance is taken as ``P + F``, and the residual is ``sqrt(P + F) - sqrt(model + F)``. Readings have
a mean of 1 here.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimator.factors.coherent import ROUGH_FAILURES
from estimator.geometry import Indices, Mask, Real
from estimator.model.power import Responses, regressors
from estimator.model.rays import CURVATURE, U, V
from estimator.model.resolution import LINEAR_CELLS
from estimator.model.response import COUPLING_STD
from estimator.solve import Block, Factor, Problem
from estimator.solve.gains import Projection
from estimator.solve.linalg import invert

# F above, over the mean power. Under pure noise it costs under a tenth in standard deviation.
FLOOR = 0.5
# A fit stops when a step promises less than this many times the variance of a reading.
_TOLERANCE, _MAX_STEPS = 0.02, 12
# The readings have single precision in the model, so a variance below this is rounding.
_LEAST_VARIANCE = 1e-12
# A reading that its own fit follows more closely than this says nothing by its residual.
_LEAST_SPARE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class PowerFit:
    """One direction's fit.

    Attributes:
        ray: (coordinates,).
        rows: the first unknowns, as indices into `ray`.
        coupling: the other unknowns, as `Responses.at` takes them.
        predicted, residuals: (channels, slots), the fitted power, and the misfit as defined above.
        slopes: (unknowns, channels, slots), of the fit, with the four numbers free.
        leverages: (channels, slots), each reading's share in its own fit through those four.
        freedom: the readings that were used, less the numbers that were fitted.
        variance: of one residual.
        cost: the residuals' squares, plus what the prior on the coupling adds.
        normal_matrix, gradient: by `rows` and then by `coupling`.
        unphysical: the squared sigmas by which the four numbers ask for a negative floor or
            a negative squared gain, added over the channels.
    """

    ray: Real
    rows: Indices
    coupling: Real
    predicted: Real
    residuals: Real
    slopes: Real
    leverages: Real
    freedom: int
    variance: float
    cost: float
    normal_matrix: Real
    gradient: Real
    unphysical: float

    def covariance(self, profiles: Indices) -> Real:
        """Of `rows`: the larger of what the residuals' mean gives, and the jackknife's.

        A real surface misses the model most within the beam, by the very readings that fix the
        direction. The jackknife (HC3) weighs each reading's own residual, and so sees that. All
        readings under one profile share the model's error, so it leaves them out together.

        Args:
            profiles: (slots,), the index of each slot's profile among the different ones.
        """
        inverse = invert(self.normal_matrix)[0]
        slopes = self.slopes.reshape(len(inverse), -1)
        pulls = inverse @ slopes
        shape, add = self.residuals.shape, partial(np.bincount, profiles)
        leverages = np.array([add(each) for each in self.leverages])
        leverages += add((pulls * slopes).sum(0).reshape(shape).sum(0))
        misses = self.residuals / np.maximum(1 - leverages[:, profiles], _LEAST_SPARE_SHARE)
        pulls = np.array([add((each.reshape(shape) * misses).sum(0)) for each in pulls])
        plain = self.variance * inverse
        ratios = (pulls**2).sum(1) / (plain.diagonal() + 1e-300)
        scales = np.sqrt(np.maximum(ratios, 1))
        return (plain * scales * scales[:, None])[: len(self.rows), : len(self.rows)]


class PowerFactor(Factor):
    """The readings against one ray's response. Its blocks are that ray and any coupling.

    Args:
        powers: (channels, slots), each channel with a mean of about 1.
        used: of that shape; the others count for nothing.
        rows: those of the ray's coordinates that are unknown.
        couplings: how many numbers the coupling has, as `Responses.at` takes it.
        slow: (rank, slots), along which each channel's background may change too.
    """

    def __init__(
        self,
        responses: Responses,
        powers: Real,
        used: Mask,
        rows: Indices,
        couplings: int,
        slow: Real | None = None,
    ) -> None:
        self._slow = None if slow is None else np.broadcast_to(slow, (len(powers), *slow.shape))
        self._responses, self._powers, self._used, self._rows = responses, powers, used, rows
        # |s|^2 varies twice as fast as s.
        reach = LINEAR_CELLS / 2 * responses.model.cells[rows]
        coupling = Block("coupling", np.full(couplings, COUPLING_STD))
        self.blocks = Block("ray", reach, self._moved), coupling

    def _moved(self, ray: Real, step: Real) -> Real:
        ray = ray.copy()
        ray[self._rows] += step
        # A wave that converges has no source. It is what a one-bit surface's mirror beam needs.
        ray[CURVATURE : CURVATURE + 1] = np.maximum(ray[CURVATURE : CURVATURE + 1], 0)
        ray[[U, V]] /= max(math.hypot(ray[U], ray[V]), 1)
        return ray

    def linearised(self, *values: Real) -> PowerFit:
        (ray, coupling), powers, used, rows = values, self._powers, self._used, self._rows
        signals, changes = self._responses.at(ray, rows, coupling)
        scales = np.sqrt((abs(signals) ** 2).mean(1, keepdims=True)) + 1e-150
        signals, changes = signals / scales, changes / scales
        basis, roots, predicted = regressors(signals), np.sqrt(powers + FLOOR), powers
        if self._slow is not None:
            basis = np.concatenate([basis, self._slow], 1)
        # sqrt(P + F) - sqrt(M + F) is (P - M) over the roots' sum, and that sum settles at once.
        for _ in range(2):
            weights = used / (roots + np.sqrt(np.maximum(predicted, 0) + FLOOR))
            span = Projection(basis * weights[:, None])
            numbers = span.gains((weights * powers)[:, None])[:, 0]
            predicted = (numbers[:, None] @ basis)[:, 0]
        residuals = weights * (powers - predicted)
        beating = 2 * numbers[:, 1:2] * signals + numbers[:, 2:3] + 1j * numbers[:, 3:4]
        slopes = span.residual((weights * (beating.conj() * changes).real).swapaxes(0, 1))
        slopes = slopes.swapaxes(0, 1)
        flat, cost = slopes.reshape(len(slopes), -1), float((residuals**2).sum())
        freedom = max(int(used.sum()) - numbers.size - len(flat), 1)
        variance = max(cost / freedom, _LEAST_VARIANCE)
        # The cost is no chi-square, so the prior is weighed by the readings' own variance.
        prior = variance * np.r_[np.zeros(len(rows)), np.full(len(coupling), COUPLING_STD**-2)]
        unknowns = np.r_[ray[rows], coupling]

        # c0 c1 - (c2^2 + c3^2) / 4 is the floor times the squared gain.
        c0, c1, c2, c3 = numbers.T[:4]
        excess = c0 * c1 - (c2**2 + c3**2) / 4
        by_number = np.array([c1, c0, -c2 / 2, -c3 / 2])
        spreads = np.einsum("kc,ckl,lc->c", by_number, span.inverse_gram[:, :4, :4], by_number)
        return PowerFit(
            ray,
            rows,
            coupling,
            predicted,
            residuals,
            slopes,
            span.leverages(),
            freedom,
            variance,
            cost + float(prior @ unknowns**2),
            flat @ flat.T + np.diag(prior),
            flat @ residuals.ravel() - prior * unknowns,
            float((np.minimum(excess, 0) ** 2 / (variance * spreads + 1e-300)).sum()),
        )


def refine(
    responses: Responses,
    powers: Real,
    used: Mask,
    ray: Real,
    rows: Indices,
    coupling: Real,
    slow: Real | None = None,
) -> PowerFit:
    """The best fit near `ray` and `coupling`. The other arguments are `PowerFactor`'s."""
    factor = PowerFactor(responses, powers, used, rows, len(coupling), slow)
    return (
        Problem([factor])
        .solve(
            dict(zip(factor.blocks, (ray, coupling), strict=True)),
            negligible=lambda now: _TOLERANCE * now.terms[0].variance,
            steps=_MAX_STEPS,
            failures=ROUGH_FAILURES,
        )
        .terms[0]
    )
