"""The choices that the `[estimator]` section of a config makes."""

from dataclasses import dataclass
from typing import Literal

from estimator.errors import EstimatorError

MAX_SCATTERERS = 16


@dataclass(frozen=True)
class Options:
    """How to estimate.

    Attributes:
        method: "paper" is the published chain.
        scatterers: their number, or "auto", which "paper" takes as 1.
    """

    method: Literal["paper"] = "paper"
    scatterers: int | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.scatterers != "auto" and self.scatterers not in range(MAX_SCATTERERS + 1):
            raise EstimatorError(
                f'estimator.scatterers must be "auto" or a count from 0 to {MAX_SCATTERERS}, '
                f"not {self.scatterers!r}"
            )
