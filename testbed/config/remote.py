"""The [remote] section."""

from testbed.config.bench import Text
from testbed.config.sections import Section


class RemoteSection(Section):
    address: Text
