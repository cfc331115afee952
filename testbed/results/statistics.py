"""Running statistics of errors, each held against its standard deviation and its bound."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

# A Gaussian error at the bound exceeds five bounds in under one trial in a million.
OUTLIER_BOUNDS = 5
# A running median's resolution: bins 0.1% wide, between limits beyond any error in m or degrees.
_BIN_WIDTH, _LEAST_BINNED, _MOST_BINNED = 1e-3, 1e-9, 1e9


def norm(values: Iterable[float | None] | None) -> float | None:
    """The root-sum-square of those values that are known."""
    known = [each for each in values or () if each is not None]
    return math.hypot(*known) if known else None


def quantile(values: Sequence[float], percent: int) -> float | None:
    """The least value at which their CDF reaches `percent`, so that table and plot agree."""
    return sorted(values)[math.ceil(percent * len(values) / 100) - 1] if values else None


class Tally:
    """Running statistics of a quantity, in constant memory. They are None before any value."""

    def __init__(self, values: Iterable[float | None] = ()) -> None:
        self.count = 0
        self.largest: float | None = None
        self._sum = self._norm = 0.0
        for value in values:
            self.add(value)

    def add(self, value: float | None) -> None:
        """Count `value`, unless it is None."""
        if value is not None:
            self.count += 1
            self.largest = value if self.largest is None else max(self.largest, value)
            self._sum += value
            self._norm = math.hypot(self._norm, value)

    @property
    def mean(self) -> float | None:
        return self._sum / self.count if self.count else None

    @property
    def rms(self) -> float | None:
        return self._norm / math.sqrt(self.count) if self.count else None


class Distribution(Tally):
    """A tally of magnitudes that also has their median, since one mirror beam rules an RMSE.

    If it `is_exact`, it keeps all `values`. Otherwise its memory is bounded, and the median is
    right to 0.1%.
    """

    def __init__(self, is_exact: bool = False) -> None:
        super().__init__()
        self.values = array("d")
        self._is_exact, self._bins = is_exact, Counter[int]()

    def add(self, value: float | None) -> None:
        if value is None:
            return
        super().add(size := abs(value))
        if self._is_exact:
            self.values.append(size)
        else:
            binned = min(max(size, _LEAST_BINNED), _MOST_BINNED)
            self._bins[round(math.log(binned) / _BIN_WIDTH)] += 1

    @property
    def median(self) -> float | None:
        counts: Iterable[tuple[float, int]] = ((size, 1) for size in sorted(self.values))
        if not self._is_exact:
            counts = ((math.exp(at * _BIN_WIDTH), n) for at, n in sorted(self._bins.items()))
        seen, middle = 0, list[float]()
        for size, count in counts:
            seen += count
            if 2 * seen >= self.count:
                middle.append(size)
            if 2 * seen > self.count:
                return min(sum(middle) / len(middle), self.largest or 0.0)
        return None


class Accuracy(NamedTuple):
    """One quantity in one capture. The three figures share a unit, and are None where unknown.

    Attributes:
        error: a distance; for a single coordinate, estimated less true.
        std: the standard deviation that the estimate states for itself.
        bound: the Cramér-Rao bound.
        is_lost: the truth is known, and there is no estimate.
    """

    error: float | None = None
    std: float | None = None
    bound: float | None = None
    is_lost: bool = False


class Errors:
    """One quantity over many captures.

    Attributes:
        bound: of the captures with a truth.
        over_std, over_bound: each error over its own capture's figure.
        lost: how many captures have a truth and no estimate.
    """

    def __init__(self, is_exact: bool = False) -> None:
        self.error, self.std, self.bound, self.over_std, self.over_bound = (
            Distribution(is_exact) for _ in range(5)
        )
        self.lost = 0

    def add(self, *parts: Accuracy) -> None:
        """Count a capture. Several `parts`, as a direction's angles, count by root-sum-square."""
        errors, stds, bounds, losses = zip(*parts, strict=True)
        error = norm(errors)
        self.error.add(error)
        self.std.add(norm(stds))
        self.lost += all(losses)
        if error is not None or all(losses):
            self.bound.add(norm(bounds) or None)
        self.over_std.add(_ratio(errors, stds))
        self.over_bound.add(_ratio(errors, bounds))

    @property
    def with_truth(self) -> int:
        return self.error.count + self.lost

    @property
    def sizes(self) -> list[float]:
        """For a CDF: the exact errors without signs, and an infinite one for each lost capture."""
        return [*self.error.values, *[math.inf] * self.lost]


def _ratio(errors: Sequence[float | None], scales: Sequence[float | None]) -> float | None:
    """Over the parts that have both."""
    pairs = [(e, scale) for e, scale in zip(errors, scales, strict=True) if e is not None and scale]
    if not pairs:
        return None
    return math.hypot(*(e for e, _ in pairs)) / math.hypot(*(scale for _, scale in pairs))
