"""A sum of factors, its least cost, and the covariance there."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from estimator.geometry import Indices, Mask, Real
from estimator.solve.factor import Block, Factor, Linearised
from estimator.solve.linalg import invert, solve

# A step that gains less chi-square than this moves the unknowns by 0.03 standard deviations.
NEGLIGIBLE_CHI_SQUARE = 1e-3
# A cap on the work. A fit from a fair start takes under ten steps, and one along a valley 40.
MOST_STEPS = 60
# Far from a minimum, the steps to come may gain this many times what the next one promises. Set by
# judgement.
_MOST_GAIN_OVER_PROMISE = 3.0


class Estimate:
    """A problem at some values of its blocks. ``estimate[block]`` is that block's.

    Derivatives are gathered only once they are asked for.

    Attributes:
        cost: of all factors together.
        terms: each factor's own linearisation, in the problem's order.
    """

    __slots__ = "_equations", "_problem", "cost", "terms", "values"

    def __init__(self, problem: "Problem", values: Mapping[Block, Any], terms: list[Any]) -> None:
        self._problem, self.values, self.terms = problem, values, terms
        self.cost: float = sum([term.cost for term in self.terms])
        self._equations: tuple[Real, Real] | None = None

    def __getitem__(self, block: Block) -> Any:
        return self.values[block]

    def equations(self) -> tuple[Real, Real]:
        """The gradient and the normal matrix, by the free unknowns."""
        if self._equations is None:
            self._equations = self._problem.gather(self.terms)
        return self._equations

    def covariance(self, block: Block) -> tuple[Real, Mask]:
        """That of a block's unknowns, and for each whether the factors determine it.

        It holds for a cost that is a chi-square. An unknown that is not free has none.
        """
        covariance, known = np.zeros((block.size, block.size)), np.ones(block.size, bool)
        own, among = self._problem.free_of(block)
        inverse, determined = invert(self.equations()[1])
        covariance[own[:, None], own], known[own] = inverse[among, among], determined[among]
        return covariance, known


class Problem:
    """The sum of some factors' costs, over the blocks that they name.

    Args:
        fixed: blocks that keep their values.

    Attributes:
        unknowns: how many are free.
    """

    def __init__(self, factors: Sequence[Factor], fixed: Collection[Block] = ()) -> None:
        self.factors = factors
        self._places: dict[Block, slice] = {}
        reaches, self.unknowns = [], 0
        for block in itertools.chain(*[each.blocks for each in factors]):
            if block not in self._places and block not in fixed:
                reaches.append(block.reach if block.free is None else block.reach[block.free])
                self._places[block] = slice(self.unknowns, self.unknowns + len(reaches[-1]))
                self.unknowns += len(reaches[-1])
        self._reach = reaches[0] if len(reaches) == 1 else np.concatenate(reaches)
        self._indices: list[tuple[Indices, Indices]] | None = None

    def free_of(self, block: Block) -> tuple[Indices, slice]:
        """Which of a block's unknowns are free, and where they stand among all free ones."""
        return np.arange(block.size) if block.free is None else block.free, self._places[block]

    def _indices_of(self, factor: Factor) -> tuple[Indices, Indices]:
        """The factor's free unknowns: among its own, and among the problem's."""
        own, among, first = [np.empty(0, np.intp)], [np.empty(0, np.intp)], 0
        for block in factor.blocks:
            if block in self._places:
                free, place = self.free_of(block)
                own.append(first + free)
                among.append(np.arange(place.start, place.stop))
            first += block.size
        return np.concatenate(own), np.concatenate(among)

    def gather(self, terms: Sequence[Linearised]) -> tuple[Real, Real]:
        """The gradient and the normal matrix by the free unknowns, from each factor's."""
        if len(terms) == 1 == len(blocks := self.factors[0].blocks):
            # A fix solves dozens of these, and has no time for the general way.
            (term,), free = terms, blocks[0].free
            if free is None:
                return term.gradient, term.normal_matrix
            return term.gradient[free], term.normal_matrix.take(free, 0).take(free, 1)
        self._indices = self._indices or [self._indices_of(each) for each in self.factors]
        gradient, normal_matrix = np.zeros(self.unknowns), np.zeros((self.unknowns,) * 2)
        for term, (own, among) in zip(terms, self._indices, strict=True):
            gradient[among] += term.gradient[own]
            normal_matrix[among[:, None], among] += term.normal_matrix.take(own, 0).take(own, 1)
        return gradient, normal_matrix

    def at(self, values: Mapping[Block, Any], terms: list[Any] | None = None) -> Estimate:
        """The problem at these very values. At the truth, its covariance is the bound.

        Args:
            terms: each factor linearised there, if that is at hand.
        """
        if terms is None:
            terms = [each.linearised(*map(values.get, each.blocks)) for each in self.factors]
        return Estimate(self, values, terms)

    def moved(self, values: Mapping[Block, Any], step: Real) -> dict[Block, Any] | None:
        """`values` after a `step` of the free unknowns; None if a block may not go there."""
        moved = dict(values)
        for block, place in self._places.items():
            own = step[place]
            if block.free is not None:
                own = np.zeros(block.size)
                own[block.free] = step[place]
            if (value := block.moved(values[block], own)) is None:
                return None
            moved[block] = value
        return moved

    def solve(
        self,
        start: Mapping[Block, Any] | Estimate,
        *,
        negligible: Callable[[Estimate], float] = lambda _: NEGLIGIBLE_CHI_SQUARE,
        steps: int = MOST_STEPS,
        failures: int | None = None,
        to_beat: float = math.inf,
    ) -> Estimate:
        """The minimum that lies downhill from `start`, by Gauss-Newton under Levenberg's damping.

        Each step x solves ``(normal_matrix + damping diag(reach^-2)) x = gradient``, and promises
        to lower the cost by ``gradient . x``. Damping by the normal matrix's diagonal would stall
        along narrow valleys.

        Args:
            negligible: stop once a step promises to lower the cost by less than this.
            steps: the most that are tried.
            failures: stop once so many steps in a row have not helped.
            to_beat: give up once the cost is clearly not heading below this.
        """
        best = start if isinstance(start, Estimate) else self.at(start)
        damping, failed, reach = 0.0, 0, self._reach
        for _ in range(steps):
            gradient, normal_matrix = best.equations()
            step = solve(normal_matrix, gradient, damping / reach**2 if damping else None)
            promised, size = float(step.dot(gradient)), _longest(step / reach)
            if not math.isfinite(promised) or (size <= 1 and promised < negligible(best)):
                break
            if not damping and best.cost - _MOST_GAIN_OVER_PROMISE * promised > to_beat:
                break
            while size > 1:
                # Damping that would just hold the longest stride back, were it the only one.
                worst = abs(step / reach).argmax()
                needed = abs(gradient[worst]) * reach[worst]
                damping = max(4 * damping, needed, 1e-6 * promised / size, 1e-300)
                step = solve(normal_matrix, gradient, damping / reach**2)
                size = _longest(step / reach)
            values = self.moved(best.values, step)
            if values is not None and (trial := self.at(values)).cost < best.cost:
                best, damping, failed = trial, damping / 10, 0
            elif (failed := failed + 1) == failures:
                break
            else:
                # This much damping about halves a step in the same direction.
                halving = step @ gradient / (((step / reach) ** 2).sum() + 1e-300)
                damping = max(4 * damping, float(halving))
        return best


def _longest(values: Real) -> float:
    """The largest magnitude. For a few values this is quicker than NumPy's."""
    return max(map(abs, values.tolist()))
