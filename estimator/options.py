"""The choices that the `[estimator]` section of a config makes."""

from dataclasses import dataclass
from typing import Literal

from estimator.errors import EstimatorError

MAX_SCATTERERS = 16


@dataclass(frozen=True)
class Options:
    """How to estimate.

    Attributes:
        method: "robust", or "paper" for the published chain.
        scatterers: their number, or "auto", which "paper" takes as 1.
        false_alarm_rate: how often "robust" may take a noise peak for a path, per capture.
        orientation_prior_deg: (alpha, beta) near the truth; the nearer root is then given first.
    """

    method: Literal["robust", "paper"] = "robust"
    scatterers: int | Literal["auto"] = "auto"
    false_alarm_rate: float = 1e-3
    orientation_prior_deg: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.method not in ("robust", "paper"):
            raise EstimatorError(
                f'estimator.method must be "robust" or "paper", not {self.method!r}'
            )
        if not 0 < self.false_alarm_rate <= 0.5:
            raise EstimatorError(
                "estimator.false_alarm_rate must be above 0 and at most 0.5, "
                f"not {self.false_alarm_rate}"
            )
        if self.scatterers != "auto" and self.scatterers not in range(MAX_SCATTERERS + 1):
            raise EstimatorError(
                f'estimator.scatterers must be "auto" or a count from 0 to {MAX_SCATTERERS}, '
                f"not {self.scatterers!r}"
            )
