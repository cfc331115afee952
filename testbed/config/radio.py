"""The [radio] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from testbed.config.bench import Power, Seconds, Text
from testbed.config.sections import Frequency, Section

# The room that OFDM's peaks need above its mean power.
HEADROOM_DB = 12.0


class RadioSection(Section):
    """Radios behind a GNU Radio flowgraph.

    A radio does not know its output in dBm. `power_dbm` sets the digital amplitude against
    `full_scale_dbm`, the output for a full-scale tone, and is only as true as that figure.
    """

    rx_address: Text
    tx_address: Text = "tcp://127.0.0.1:5555"
    allow_remote: bool = False
    rx_socket: Literal["sub", "pull"] = "sub"
    tags: bool = True
    timeout_s: Seconds = 2.0
    sample_rate_hz: Frequency
    power_dbm: Power
    full_scale_dbm: Power = 20.0
    timing: Literal["reference", "shared"] = "reference"
    delay_s: Annotated[float, Field(ge=-1, le=1)] = 0.0
    max_offset_hz: Annotated[float, Field(ge=0, le=1e9)] = 30e3
    cyclic_prefix_s: Annotated[float, Field(gt=0, le=1)] | None = None
    averages: Annotated[int, Field(ge=1, le=256)] = 2
    mark_tones: Annotated[int, Field(ge=256, le=1 << 20)] | None = None
    clip_level: Annotated[float, Field(gt=0, le=1e9)] = 0.95

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if self.power_dbm > self.full_scale_dbm - HEADROOM_DB:
            raise ValueError(
                f"radio.power_dbm ({self.power_dbm:g}) must be {HEADROOM_DB:g} dB or more below "
                f"radio.full_scale_dbm ({self.full_scale_dbm:g}), or OFDM's peaks clip; lower it"
            )
        if self.timing == "shared" and not self.tags:
            raise ValueError('radio.timing = "shared" reads rx_time tags; set radio.tags = true')
        return self
