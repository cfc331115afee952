"""The choices that the `[estimator]` section of a config makes."""

from dataclasses import dataclass
from typing import Literal

from estimator.errors import EstimatorError
from estimator.model.response import Curve

# "auto" takes more paths than these and the direct one for a room's, and twice as many may be asked
# for. Set by judgement.
AUTO_SCATTERERS = 8
MAX_SCATTERERS = 2 * AUTO_SCATTERERS
_CHOICES = {
    "method": ("robust", "paper"),
    "wavefront": ("plane", "spherical"),
    "background": ("none", "static"),
    "clock": ("synchronised", "unknown"),
}


@dataclass(frozen=True)
class Options:
    """How to estimate.

    The options combine freely, but "paper" refuses spherical waves, a static background and an
    unknown clock.

    Attributes:
        method: "robust", or "paper" for the published chain.
        scatterers: the most that are mapped; a path that does not stand out from the noise is never
            invented. "auto" is 8 for "robust". "paper" fits exactly this many, and 1 for "auto".
        false_alarm_rate: how often "robust" may take a noise peak for a path, per capture.
        orientation_prior_deg: (alpha, beta) near the truth; the nearer root is then given first.
        wavefront: "plane", or "spherical" for exact distances per element and frequency.
        background: "static" removes whatever does not change with the profile.
        clock: "unknown" adds an unknown offset to every delay of a capture.
        band_hz: the lowest and the highest frequency to use. The others are dropped before anything
            else, so their samples may even be NaN.
        element_states: of S states, what state s really reflects. Its nominal phase is s / S turns.
    """

    method: Literal["robust", "paper"] = "robust"
    scatterers: int | Literal["auto"] = "auto"
    false_alarm_rate: float = 1e-3
    orientation_prior_deg: tuple[float, float] | None = None
    wavefront: Literal["plane", "spherical"] = "plane"
    background: Literal["none", "static"] = "none"
    clock: Literal["synchronised", "unknown"] = "synchronised"
    band_hz: tuple[float, float] | None = None
    element_states: tuple[Curve, ...] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise EstimatorError(
                    f'estimator.{name} must be "{choices[0]}" or "{choices[1]}", not {value!r}'
                )
        if self.band_hz is not None and not 0 < self.band_hz[0] <= self.band_hz[1]:
            raise EstimatorError(
                f"estimator.band_hz must be [lowest, highest] in hertz, not {list(self.band_hz)}"
            )
        if self.element_states is not None and len(self.element_states) < 2:
            raise EstimatorError("a table of element states needs two states or more")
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
