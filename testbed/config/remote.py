"""The [remote] section."""

from testbed.config.bench import Seconds, Text
from testbed.config.sections import Section


class RemoteSection(Section):
    """A bench that `ristb serve`, or another node, offers. `keys` names a folder.

    The address and the keys are looked at only when the bench is used, never by a replay.
    """

    address: Text
    keys: Text | None = None
    timeout_s: Seconds = 30.0
