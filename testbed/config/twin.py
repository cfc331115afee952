"""The [twin] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sim.world import MAX_ADC_BITS, Adc, LinkBudget
from testbed.config.sections import Angle, Decibels, Point, Section


class ScattererSection(Section):
    position_m: Point
    cross_section_m2: Annotated[float, Field(gt=0, le=1e12)]


class AdcSection(Section):
    bits: Annotated[int, Field(ge=1, le=MAX_ADC_BITS)]
    headroom_db: Decibels = Adc.headroom_db


class TwinSection(Section):
    position_m: Point
    orientation_deg: tuple[Angle, Angle] | None = None
    scatterers: Annotated[tuple[ScattererSection, ...], Field(max_length=1000)] = ()
    snr_db: Decibels | None = None
    transmit_power_dbm: Decibels | None = None
    noise_density_dbm_hz: Decibels = LinkBudget.noise_density_dbm_hz
    noise: bool = True
    gains: Literal["fixed", "rayleigh"] = "fixed"
    adc: AdcSection | None = None

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if self.snr_db is not None and self.transmit_power_dbm is not None:
            raise ValueError("twin.snr_db and twin.transmit_power_dbm are both given; keep one")
        if self.noise and self.snr_db is None and self.transmit_power_dbm is None:
            raise ValueError("[twin] needs twin.snr_db or twin.transmit_power_dbm; add one")
        return self


class SweepSection(Section):
    key: str
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_POINTS)]

    @field_validator("key")
    @classmethod
    def _can_be_swept(cls, key: str) -> str:
        steps = [step.strip().lower() for step in key.split(".")]
        key = ".".join(steps)
        if key == "estimator.method":
            raise ValueError("estimator.method is not swept; use --method both (study.method)")
        if not all(steps) or steps[0] == "study" or key == "run.captures":
            raise ValueError(f"a study cannot sweep {key!r}; name a key such as twin.snr_db")
        return key

    @field_validator("values")
    @classmethod
    def _words_in_lower_case(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """A lone word is a choice, which may be in any letter case."""
        return tuple(v.lower() if isinstance(v, str) and v.isalnum() else v for v in values)


class StudySection(Section):
    trials: Annotated[int, Field(ge=1, le=100_000)] = 100
    method: Literal["robust", "paper", "both"] | None = None
    sweep: Annotated[tuple[SweepSection, ...], Field(max_length=8)] = ()
