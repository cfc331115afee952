"""Priors' widths and the noise, chosen by the evidence: the data's likelihood with the unknowns
integrated out (MacKay).

Every unknown that is fitted adds its own error to later predictions. So one that the data do not
ask for gets a narrow prior, and stays near zero. The evidence is highest where each variance is an
energy over the number of equations that determine it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Real
from estimator.solve.factor import Block, Prior, ResidualFactor, Student
from estimator.solve.problem import NEGLIGIBLE_CHI_SQUARE, Estimate, Problem

# A step spans at most this many of its prior's widest standard deviations.
_REACH_SIGMAS = 3.0
# The least share of its first variance that an unknown keeps, so that nothing divides by zero.
_LEAST_SHARE = 1e-20
# Relative to the diagonal: a few times the rounding of double precision.
_RIDGE = 1e-15
# Rounds of linearising, and useless steps in a row in each. Caps on the work, set by judgement.
_ROUNDS, _FAILURES = 4, 2


def student_likelihood(squares: Real) -> tuple[Real, Real]:
    """The `Loss` that is -2 log of Student's density for single values, as an evidence needs."""
    student = Student()
    costs, weights = student(squares)
    return costs * (1 + 1 / student.freedom), weights * (1 + 1 / student.freedom)


class Unknowns:
    """A `block` whose value is a vector, expected within `stds` of zero. One with 0 stays there.

    Args:
        tied: so many in a row have one variance, which is learnt. 0 keeps `stds` as they are.
    """

    def __init__(self, name: str, stds: ArrayLike, tied: int = 0) -> None:
        self.stds, self.tied = np.asarray(stds, float), tied
        self.free = np.flatnonzero(self.stds)
        self.block = Block(name, _REACH_SIGMAS * np.where(self.stds, self.stds, 1), free=self.free)

    def prior(self, shares: ArrayLike = 1.0) -> Prior:
        """With these `shares` of the free ones' variances."""
        stds = np.full(len(self.stds), np.inf)
        stds[self.free] = self.stds[self.free] * np.sqrt(shares)
        return Prior(self.block, stds)


class Learning(NamedTuple):
    """How the variances are learnt.

    Attributes:
        updates: how often MacKay's rule is applied, from the first variances on.
        most_share: of its first variance that a learnt one may reach.
        pooling: each is drawn towards their mean by so many equations' worth.
        equations: how many are independent, if the errors' common variance is to be learnt too.
        least_noise_share: of the misfit at the start that always counts as noise then.
    """

    updates: int
    most_share: float = math.inf
    pooling: float = 0.0
    equations: int = 0
    least_noise_share: float = 0.0


class Learnt(NamedTuple):
    """The best values, under the variances that the evidence prefers.

    Attributes:
        estimate: its cost is a chi-square times `noise`.
        factor: the likeliest of the alternatives.
        shares: for each block, its free unknowns' variances over their first ones.
        noise: the variance of the factor's errors; 1 unless it is learnt.
    """

    estimate: Estimate
    factor: ResidualFactor
    shares: dict[Block, Real]
    noise: float


def solve_by_evidence(
    alternatives: Sequence[ResidualFactor],
    unknowns: Sequence[Unknowns],
    start: Mapping[Block, Any],
    learning: Learning,
) -> Learnt:
    """By turns, learn the variances for the linearised problem, and solve under them.

    Args:
        alternatives: the same measurements, each with another diagonal `information`.
        unknowns: in the order of the factors' blocks. All other blocks are fixed.
        start: the blocks' values; zeros for any of `unknowns` that it lacks.
    """
    zeros = {each.block: np.zeros(len(each.stds)) for each in unknowns}
    values, fixed = zeros | dict(start), set(start) - set(zeros)
    problems = [Problem([each], fixed) for each in alternatives]
    stds = np.concatenate([each.stds[each.free] for each in unknowns])
    ends = np.cumsum([len(each.free) for each in unknowns])[:-1]
    members, least_noise = _members(unknowns), 0.0
    normalisers = np.array([_log_determinant(each.information) for each in alternatives])

    def negligible(_: Estimate) -> float:
        return NEGLIGIBLE_CHI_SQUARE * noise

    for _ in range(_ROUNDS):
        data = [each.at(values) for each in problems]
        if learning.equations and not least_noise:
            least_noise = learning.least_noise_share * data[0].cost / learning.equations + 1e-30
        now = np.concatenate([values[each.block][each.free] for each in unknowns]) / stds
        costs, shares, noises = _learn(data, now, stds, members, learning, least_noise)
        best = int((costs - normalisers).argmin())
        noise, own = float(noises[best]), np.split(shares[best], ends)
        priors = [each.prior(share / noise) for each, share in zip(unknowns, own, strict=True)]
        problem = Problem([alternatives[best], *priors], fixed)
        terms = [*data[best].terms, *(each.linearised(values[each.blocks[0]]) for each in priors)]
        before = problem.at(values, terms)
        estimate = problem.solve(before, negligible=negligible, failures=_FAILURES)
        values = dict(estimate.values)
        # A move by less than a standard deviation changes neither the slopes nor the weights.
        if before.cost - estimate.cost < noise:
            break
    return Learnt(estimate, alternatives[best], dict(zip(zeros, own, strict=True)), noise)


def _log_determinant(information: Real | None) -> float:
    return 0.0 if information is None else float(np.log(information[information > 0]).sum())


def _members(unknowns: Sequence[Unknowns]) -> Real:
    """(free unknowns, learnt variances): 1 where the unknown has that variance."""
    labels = np.concatenate(
        [
            i + len(unknowns) * (each.free // each.tied) if each.tied else -1 - each.free
            for i, each in enumerate(unknowns)
        ]
    )
    return 1.0 * (labels[:, None] == np.unique(labels[labels >= 0]))


def _learn(
    data: Sequence[Estimate],
    now: Real,
    stds: Real,
    members: Real,
    learning: Learning,
    least_noise: float,
) -> tuple[Real, Real, Real]:
    """For each of `data`: -2 log evidence, its unknowns' shares of their variances, and its noise.

    The unknowns, which are `now`, count in units of their first `stds`.
    """
    gradient, normal = map(np.array, zip(*(each.equations() for each in data), strict=True))
    # The ridge stands in for a prior that is lost in the rounding of noiseless data.
    identity = np.eye(len(now))
    gradient, normal = gradient * stds, normal * (1 + _RIDGE * identity) * stds * stds[:, None]
    costs, matched = np.array([each.cost for each in data]), gradient + normal @ now
    noises = costs / learning.equations + least_noise if learning.equations else np.ones(len(data))
    shares, kept = np.ones(matched.shape), 1 - members.sum(1)
    for _ in range(learning.updates):
        widths = np.sqrt(shares / noises[:, None])
        posterior = normal * widths[:, None] * widths[..., None] + identity
        inverse = np.linalg.inv(posterior)
        scaled = (inverse @ (widths * matched)[..., None])[..., 0]
        means, determined = widths * scaled, 1 - inverse.diagonal(0, 1, 2)
        energies, counts = means**2 @ members, np.maximum(determined @ members, 0) + 1e-12
        if learning.pooling:
            energies += learning.pooling * (energies.sum(1) / counts.sum(1))[:, None]
        learnt = (energies / (counts + learning.pooling)).clip(_LEAST_SHARE, learning.most_share)
        shares, steps = kept + learnt @ members.T, means - now
        misfits = costs + (steps * ((normal @ steps[..., None])[..., 0] - 2 * gradient)).sum(1)
        if learning.equations:
            spare = np.maximum(learning.equations - determined.sum(1), 1)
            noises = np.maximum(misfits / spare, least_noise)
    costs = (misfits + (scaled**2).sum(1)) / noises + learning.equations * np.log(noises)
    return costs + np.linalg.slogdet(posterior)[1], shares, noises
