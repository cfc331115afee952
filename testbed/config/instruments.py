"""The sections of the surface, the network analyser and the switches."""

from testbed.config.bench import Power, Text
from testbed.config.sections import Section


class SurfaceSection(Section):
    driver: Text
    address: Text | None = None


class AnalyserSection(Section):
    driver: Text
    address: Text | None = None
    power_dbm: Power


class SwitchSection(Section):
    driver: Text
    address: Text | None = None
