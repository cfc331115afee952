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
