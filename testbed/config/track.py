"""The [track] section."""

from typing import Annotated

from pydantic import Field

from estimator.tracking.settings import Settings
from testbed.config.sections import Section

Speed = Annotated[float, Field(ge=1e-6, le=1e4)]


class TrackSection(Section):
    """The arguments of `estimator.tracking.settings.Settings`."""

    interval_s: Annotated[float, Field(ge=1e-6, le=1e5)] = Settings.interval_s
    speed_m_s: Speed = Settings.speed_m_s
    coast_captures: Annotated[int, Field(ge=0, le=10_000)] = Settings.coast_captures
