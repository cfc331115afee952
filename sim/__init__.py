"""The twin: a simulated bench whose snapshots are the same bytes on every machine."""

from sim.twin import Twin
from sim.world import World

__all__ = ["Twin", "World"]
