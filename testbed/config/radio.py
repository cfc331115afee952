"""The [radio] section."""

from testbed.config.bench import Power
from testbed.config.sections import Section


class RadioSection(Section):
    power_dbm: Power
