"""Blocks of unknowns, and the factors that say how likely their values are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Indices, Real


def _added(value: Real, step: Real) -> Real:
    return value + step.reshape(value.shape)


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Unknowns that belong together. Its value is an array, or anything that `moved` can step.

    Attributes:
        reach: (unknowns,), the longest step in each, in its own unit. It is about how far the
            factors stay linear, and finite.
        moved: the value after a step (unknowns,); None where it may not go.
        free: those of the unknowns that are estimated; None for all. The others never move.
    """

    name: str
    reach: Real
    moved: Callable[[Any, Real], Any] = _added
    free: Indices | None = None

    @property
    def size(self) -> int:
        """How many unknowns it has, free or not."""
        return len(self.reach)


class Linearised(Protocol):
    """A cost after a small step x: ``cost - 2 gradient . x + x . normal_matrix . x``.

    For a cost that is a chi-square, the normal matrix is the Fisher information.
    """

    @property
    def cost(self) -> float: ...
    @property
    def gradient(self) -> Real: ...
    @property
    def normal_matrix(self) -> Real: ...


class NormalEquations(NamedTuple):
    """The plainest `Linearised`."""

    cost: float
    gradient: Real
    normal_matrix: Real


class Factor(ABC):
    """One term of the cost. Most are a `ResidualFactor`; one with thousands of samples gives its
    normal equations itself, and never writes its Jacobian out."""

    blocks: tuple[Block, ...]

    @abstractmethod
    def linearised(self, *values: Any) -> Linearised:
        """At one value for each of `blocks`, by all of their unknowns in that order."""


class Loss(Protocol):
    """What a measurement costs, in place of its chi-square."""

    def __call__(self, squares: Real) -> tuple[Real, Real]:
        """The costs, and their derivatives by `squares`, which weigh each measurement."""


class Student(NamedTuple):
    """Student's t: ``freedom log(1 + square / freedom)``, under which an outlier fades.

    Four degrees of freedom are the convention of robust regression, and one is Cauchy's loss.
    """

    freedom: float = 4.0

    def __call__(self, squares: Real) -> tuple[Real, Real]:
        ratios = squares / self.freedom
        return self.freedom * np.log1p(ratios), 1 / (1 + ratios)


class ResidualFactor(Factor):
    """Measurements with Gaussian errors e, which cost ``loss(e^T information e)`` each.

    Attributes:
        information: (..., size, size), each measurement's inverse covariance. None if the errors
            are in standard deviations already.
        loss: None for plain least squares.
    """

    information: Real | None = None
    loss: Loss | None = None

    @abstractmethod
    def residual(self, *values: Any) -> tuple[Real, Sequence[Real]]:
        """Measured less predicted, (..., size), and for each block the derivatives of what is
        predicted, (..., size, unknowns). Leading axes count independent measurements."""

    def linearised(self, *values: Any) -> Linearised:
        errors, by_block = self.residual(*values)
        # The errors as one more column, so that one product gives the cost and both equations.
        columns = np.concatenate([*by_block, errors[..., None]], -1)
        weighted = columns if self.information is None else self.information @ columns
        if self.loss is not None:
            costs, weights = self.loss(np.maximum((errors * weighted[..., -1]).sum(-1), 0))
            weighted = weighted * weights[..., None, None]
        size = columns.shape[-1]
        sums = np.dot(weighted.reshape(-1, size).T, columns.reshape(-1, size))
        cost = sums[-1, -1] if self.loss is None else costs.sum()
        return NormalEquations(max(float(cost), 0.0), sums[:-1, -1], sums[:-1, :-1])


class Linear(ResidualFactor):
    """``measured = sum over blocks of slopes @ value``, for values that are vectors.

    Args:
        measured: (..., size).
        slopes: for each block, (..., size, unknowns).
    """

    def __init__(
        self,
        measured: Real,
        slopes: dict[Block, Real],
        information: Real | None = None,
        loss: Loss | None = None,
    ) -> None:
        self.blocks, self.information, self.loss = tuple(slopes), information, loss
        self._measured, self._slopes = measured, list(slopes.values())

    def residual(self, *values: Real) -> tuple[Real, Sequence[Real]]:
        errors = self._measured
        for slopes, value in zip(self._slopes, values, strict=True):
            errors = errors - slopes @ value
        return errors, self._slopes


class Prior(Factor):
    """Each unknown of a vector is within `stds` of `mean`; an infinite one says nothing."""

    def __init__(self, block: Block, stds: ArrayLike, mean: ArrayLike = 0.0) -> None:
        self.blocks, self._mean = (block,), np.asarray(mean)
        self._precisions = np.ones(block.size) / np.square(stds)
        self._normal_matrix = np.diag(self._precisions)

    def linearised(self, *values: Real) -> Linearised:
        errors = self._mean - values[0]
        pulls = self._precisions * errors
        return NormalEquations(float(errors @ pulls), pulls, self._normal_matrix)
