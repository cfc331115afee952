"""Reading a recording's captures one by one, where `ristb export` tells users to find it."""

from testbed.store.recording import Recording

__all__ = ["Recording"]
