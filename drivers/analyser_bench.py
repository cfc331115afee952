"""A surface and a network analyser, with switches that make virtual arrays.

A sweep stands for one OFDM symbol, and a slot takes one sweep for each BS antenna. A slot's time is
the mean of its sweeps' middles, so the MS must hardly move between one antenna and the next.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drivers.bench import BenchInfo, Complex, Real, Slot, Snapshot, now_s
from drivers.devices import Analyser, Device, Settings, Surface, Switch, close_all, open_all, verify
from drivers.errors import BenchError, LinkError
from drivers.port_power import check_power


class SwitchedBench(ABC):
    """A `drivers.Bench` with one sweep for each BS antenna. An end without a switch has one.

    Args:
        instruments: by role, with the source last, so that it is closed first.
    """

    def __init__(
        self,
        surface: Surface,
        instruments: Mapping[str, Device],
        bs_switch: Switch | None = None,
        bs_antennas: int = 1,
        ms_switch: Switch | None = None,
        ms_antennas: int = 1,
    ) -> None:
        for end, switch, count in ("bs", bs_switch, bs_antennas), ("ms", ms_switch, ms_antennas):
            if switch is None and count != 1:
                raise BenchError(
                    f"an analyser reaches the {count} antennas of [{end}] only through a switch; "
                    f"add [{end}_switch], or set {end}.antennas = 1"
                )
        self._surface = surface
        self._bs_switch, self._ms_switch, self._ms_antennas = bs_switch, ms_switch, ms_antennas
        self._bs_order = list(range(bs_antennas))
        roles = {"surface": surface, "bs_switch": bs_switch, "ms_switch": ms_switch}
        self._devices: dict[str, Device] = {k: v for k, v in roles.items() if v is not None}
        self._devices |= instruments
        self._points = 0
        self._stated_sweep_s = math.inf
        self._has_profile = False

    def open(self) -> BenchInfo:
        self._points, self._has_profile = 0, False
        try:
            settings = open_all(self._devices)
            frequencies_hz = self._accept(settings)
        except BaseException:
            # A failure to switch off is raised again by the caller's own `close`.
            with suppress(BenchError):
                self.close()
            raise
        self._points = frequencies_hz.size
        return BenchInfo(frequencies_hz, {role: each or {} for role, each in settings.items()})

    def set_profile(self, profile: Complex) -> Complex:
        self._require_open()
        self._has_profile = False
        applied = self._surface.set_profile(profile)
        self._has_profile = True
        return applied

    def measure(self, slot: Slot) -> Snapshot:
        self._require_open()
        if not self._has_profile:
            raise BenchError("the surface has no profile yet; call set_profile before measure")
        antenna, weight = self._sender(slot)
        if self._ms_switch is not None:
            self._ms_switch.select(antenna)
        samples = np.empty((self._points, len(self._bs_order)), np.complex128)
        flags: frozenset[str] = frozenset()
        spans_s = []
        for receiver in self._bs_order:
            if self._bs_switch is not None:
                self._bs_switch.select(receiver)
            called_s = now_s()
            values, sweep_flags = self._sweep()
            spans_s.append(self._swept_s() or (called_s, now_s()))
            verify(self._bs_switch)
            if np.shape(values) != (self._points,):
                raise LinkError(
                    f"the analyser gave a sweep of shape {np.shape(values)} for {self._points} "
                    "frequencies; check its settings"
                )
            samples[:, receiver] = values
            flags = flags.union(sweep_flags)
        self._bs_order.reverse()  # the next slot starts where the switch already is
        verify(self._ms_switch)
        verify(self._surface)
        # An instrument's own figure is an estimate, and no sweep outlasts the wait for it.
        sweep_s = min(self._stated_sweep_s, *(end - start for start, end in spans_s))
        return replace(
            self._snapshot(samples, weight, flags),
            time_s=float(np.mean(spans_s)),
            sweep_s=sweep_s * (1 - 1 / self._points),  # from the first point's middle to the last's
        )

    def close(self) -> None:
        self._points, self._has_profile = 0, False
        close_all(dict(reversed(self._devices.items())))

    @abstractmethod
    def _accept(self, settings: Mapping[str, Settings]) -> Real:
        """Check what the devices reported on opening, and give the frequencies."""

    @abstractmethod
    def _sweep(self) -> tuple[Complex | Real, frozenset[str]]:
        """Measure each frequency anew, between the antennas that are selected."""

    @abstractmethod
    def _snapshot(self, samples: Complex, weight: complex, flags: frozenset[str]) -> Snapshot:
        """A slot's sweeps, as if the MS had sent `weight`."""

    def _swept_s(self) -> tuple[float, float] | None:
        """When the last sweep began and ended, without its transfer, if the instrument can tell."""
        return None

    def _require_open(self) -> None:
        if not self._points:
            raise BenchError("the bench is closed; call open first")

    def _sender(self, slot: Slot) -> tuple[int, complex]:
        """The MS antenna that the pilot selects, and its weight."""
        pilot = np.asarray(slot.pilot)
        if pilot.shape != (self._ms_antennas,) or not np.isfinite(pilot).all():
            raise BenchError(f"a pilot must be finite and of shape ({self._ms_antennas},)")
        if len(sending := np.flatnonzero(pilot)) != 1:
            raise BenchError(
                f"an analyser feeds one MS antenna at a time, but the pilot of slot {slot.index} "
                f'uses {len(sending)}; set frame.pilots = "switched"'
            )
        return int(sending[0]), complex(pilot[sending[0]])


class AnalyserBench(SwitchedBench):
    """With a network analyser."""

    def __init__(
        self,
        surface: Surface,
        analyser: Analyser,
        max_power_dbm: float,
        bs_switch: Switch | None = None,
        bs_antennas: int = 1,
        ms_switch: Switch | None = None,
        ms_antennas: int = 1,
    ) -> None:
        instruments = {"analyser": analyser}
        super().__init__(surface, instruments, bs_switch, bs_antennas, ms_switch, ms_antennas)
        self._analyser, self._max_power_dbm = analyser, max_power_dbm

    def _accept(self, settings: Mapping[str, Settings]) -> Real:
        reported = settings["analyser"] or {}
        power_dbm, sweep_s = reported.get("power_dbm"), reported.get("sweep_time_s")
        self._stated_sweep_s = sweep_s if isinstance(sweep_s, int | float) and sweep_s > 0 else 0.0
        if isinstance(power_dbm, int | float):
            check_power(power_dbm, self._max_power_dbm)
        return np.asarray(self._analyser.frequencies_hz(), np.float64)

    def _sweep(self) -> tuple[Complex, frozenset[str]]:
        return self._analyser.sweep()

    def _swept_s(self) -> tuple[float, float] | None:
        return getattr(self._analyser, "swept_s", None)

    def _snapshot(self, samples: Complex, weight: complex, flags: frozenset[str]) -> Snapshot:
        return Snapshot(samples if weight == 1 else samples * weight, flags)
