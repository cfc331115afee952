"""The twin of a bench that measures power alone: a CW source and a power meter.

A reading is ``10 log10 |y|^2`` plus a fixed level, where y is the coherent twin's sample with its
noise. So the noise is that of one sample of a spectrum analyser's filter, with no averaging.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from drivers.bench import PowerReading, Slot
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Real, Scene
from sim import exact
from sim.twin import Twin
from sim.world import World

_DB_PER_NEPER = 4.342944819032518  # 10 / ln 10
_ONE_WATT_DBM = 30.0
# What a perfect null reads, in place of minus infinity: 1e-40 of a unit sample's power.
_LEAST_POWER = math.ldexp(1.0, -133)


class PowerTwin(Twin):
    """A `Twin` that gives dBm, with the same bytes on every machine.

    The truth's gains and noise power stay in the unit of the coherent samples.

    Args:
        source_dbm: what the MS sends. A link budget in `world` has its own transmit power.

    Attributes:
        unit_dbm: the reading of a coherent sample of magnitude 1.
    """

    def __init__(
        self,
        layout: Layout,
        frequencies_hz: ArrayLike,
        world: World,
        seed: int,
        source_dbm: float = 0.0,
    ) -> None:
        super().__init__(layout, frequencies_hz, world, seed)
        # Without a budget the samples are the channel's gain, and with one they are in sqrt(W).
        self.unit_dbm = _ONE_WATT_DBM if world.link_budget else source_dbm

    def measure(self, slot: Slot) -> PowerReading:
        """One slot's dBm (subcarriers, BS antennas) under the profile that was last set."""
        snapshot = super().measure(slot)
        return PowerReading(
            self._dbm(snapshot.samples), snapshot.flags, snapshot.time_s, snapshot.sweep_s
        )

    def snapshots(self, capture: int, frame: Frame) -> Real:  # type: ignore[override]
        """A whole capture's dBm (slots, subcarriers, BS antennas), as `measure` gives them."""
        return self._dbm(super().snapshots(capture, frame))

    def background(self, capture: int, scene: Scene, frame: Frame) -> Complex:
        """What bypasses the surface under the frame's first pilot, in the unit of the true gains.

        It is (subcarriers, BS antennas). A bound needs it, since it beats with the signal.
        """
        moment = replace(self._moment(capture), scene=scene)
        ways = self._bypass.response(moment, frame.frequencies_hz)
        if ways is None:
            return np.zeros((len(frame.frequencies_hz), self._layout.bs.antennas), complex)
        return ways.mix(frame.pilots[:1])

    def _dbm(self, samples: Complex) -> Real:
        power = samples.real * samples.real + samples.imag * samples.imag
        return exact.log(np.maximum(power, _LEAST_POWER)) * _DB_PER_NEPER + self.unit_dbm
