"""Checking all that a bench returns, so that nothing malformed or stale reaches a capture."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers import (
    Bench,
    BenchError,
    BenchInfo,
    KnowsTruth,
    LinkError,
    PowerReading,
    Slot,
    Snapshot,
    Truth,
)
from drivers.bench import Complex, Real, magnitudes
from testbed.config import Config


@dataclass(frozen=True)
class Quantity:
    """What a bench measures: coherent samples, or power alone.

    Attributes:
        name, dtype: of a snapshot's numbers.
        amplitudes: turns those into complex ones. Without phase they are in square roots of a mW.
        remedy: for a bench that gives the other quantity.
    """

    has_phase: bool
    name: str
    dtype: type
    amplitudes: Callable[[NDArray[Any]], Complex]
    remedy: str


COHERENT = Quantity(
    has_phase=True,
    name="samples",
    dtype=np.complex128,
    amplitudes=lambda samples: samples.astype(np.complex128),
    remedy='the bench gives power alone; set bench.measures = "power"',
)
POWER = Quantity(
    has_phase=False,
    name="real dBm",
    dtype=np.float64,
    amplitudes=magnitudes,
    remedy='the bench gives coherent snapshots, but bench.measures is "power"; remove that key, or '
    "have the driver's measure return a drivers.PowerReading",
)


def quantity_of(source: Config | Snapshot) -> Quantity:
    """What a config says that its bench measures, or what a snapshot holds."""
    if isinstance(source, Config):
        return POWER if source.measures_power else COHERENT
    return POWER if isinstance(source, PowerReading) else COHERENT


@dataclass(frozen=True, eq=False)
class _Measured:
    slot: Slot
    profile: Complex
    samples: Complex


class CheckedBench:
    """A bench whose answers have the right types and shapes.

    A driver that breaks its contract gives a `BenchError`. A snapshot that is partial, not finite
    or stale gives a `LinkError`, since measuring again may cure it.
    """

    def __init__(self, bench: Bench, config: Config) -> None:
        self._bench, self._config, self._quantity = bench, config, quantity_of(config)
        self._shape = 0, 0
        self._asked: Complex | None = None
        self._profile: Complex = np.empty(0, np.complex128)
        self._last: _Measured | None = None
        self._has_shown_noise = False

    def open(self) -> BenchInfo:
        self._asked = None
        info = _instance(self._bench.open(), BenchInfo, "open")
        frequencies_hz = checked_frequencies(info.frequencies_hz, "open")
        roles = _instance(info.instruments, Mapping, "open", "instruments as a dict by role")
        self._shape = len(frequencies_hz), self._config.bs.antennas
        return BenchInfo(frequencies_hz, {str(k): checked_settings(v) for k, v in roles.items()})

    def set_profile(self, profile: Complex) -> Complex:
        """Apply `profile`, unless it is the one that was applied last."""
        if self._asked is None or not np.array_equal(profile, self._asked):
            self._asked = None
            answer = self._bench.set_profile(profile.copy())
            applied = _numbers(answer, "set_profile", "the coefficients that it applied")
            if applied.shape != profile.shape or not np.isfinite(applied).all():
                raise _wrong_return(
                    "set_profile", f"finite coefficients of the shape {profile.shape}"
                )
            self._asked, self._profile = profile, applied
        return self._profile

    def measure(self, slot: Slot) -> Snapshot:
        snapshot = _instance(self._bench.measure(slot), Snapshot, "measure")
        if (quantity := quantity_of(snapshot)) is not self._quantity:
            raise BenchError(self._quantity.remedy)
        samples = _numbers(snapshot.samples, "measure", quantity.name, quantity.dtype)
        flags = _flags(snapshot.flags, "measure")
        time_s, sweep_s = _times(snapshot)
        if samples.shape != self._shape:
            raise LinkError(
                f"a snapshot has the shape {samples.shape}, not {self._shape} (subcarriers, "
                "BS antennas); check bs.antennas and the receiver's settings"
            )
        if not np.isfinite(samples).all():
            raise LinkError("a snapshot holds NaN or infinity; check the receiver")
        if not quantity.has_phase:
            # A meter that rounds to 0.1 dB repeats itself often, so a repeat proves nothing.
            return PowerReading(samples, flags, time_s, sweep_s)
        measured = _Measured(slot, self._profile, samples)
        # A saturated receiver does repeat itself, and its capture is flagged already.
        if self._last is not None and "clipped" not in flags:
            self._refuse_repeat(measured, self._last)
        self._last = measured
        return Snapshot(samples, flags, time_s, sweep_s)

    def close(self) -> None:
        self._asked = None
        self._bench.close()

    def truth(self, capture: int) -> Truth | None:
        truth = self._bench.truth(capture) if isinstance(self._bench, KnowsTruth) else None
        return None if truth is None else checked_truth(truth)

    def _refuse_repeat(self, new: _Measured, old: _Measured) -> None:
        same_capture = new.slot.capture == old.slot.capture
        if same_capture and new.slot.index == old.slot.index:
            return
        same_profile = np.array_equal(new.profile, old.profile)
        if not np.array_equal(new.samples, old.samples):
            if same_capture and same_profile and np.array_equal(new.slot.pilot, old.slot.pilot):
                self._has_shown_noise = True
        elif (self._has_shown_noise or not same_profile) and not self._may_repeat(new.slot):
            raise LinkError(
                "a snapshot is stale: it repeats the one before, bit for bit; check that the "
                "receiver is triggered for each slot"
            )

    def _may_repeat(self, slot: Slot) -> bool:
        """Whether this is a twin with no noise, or with an ADC that can round its noise away."""
        truth, twin = self.truth(slot.capture), self._config.twin
        if truth is None or truth.noise_power is None:
            return False
        return truth.noise_power == 0 or (twin is not None and twin.adc is not None)


def checked_truth(truth: object) -> Truth:
    """`truth` in plain numbers, as a recording will give it back."""

    def plain(value: object, name: str, shape: tuple[int, ...], dtype: type = np.float64) -> Any:
        if value is None:
            return None
        array = _numbers(value, "truth", name, dtype)
        if array.shape != shape or not np.isfinite(array).all():
            raise _wrong_return("truth", f"{name} as finite numbers of the shape {shape}")
        return tuple(array.tolist()) if shape else array.item()

    def each(values: Any, name: str, shape: tuple[int, ...], dtype: type = np.float64) -> Any:
        if values is None:
            return None
        array = np.atleast_1d(_numbers(values, "truth", name, dtype))
        return tuple(plain(item, name, shape, dtype) for item in array)

    given = _instance(truth, Truth, "truth")
    return Truth(
        plain(given.position_m, "position_m", (3,)),
        plain(given.orientation_deg, "orientation_deg", (2,)),
        each(given.scatterers_m, "each of scatterers_m", (3,)),
        each(given.gains, "each of gains", (), np.complex128),
        plain(given.noise_power, "noise_power", ()),
        velocity_m_s=plain(given.velocity_m_s, "velocity_m_s", (3,)),
    )


def checked_frequencies(answer: object, method: str) -> Real:
    frequencies_hz = _numbers(answer, method, "frequencies_hz", np.float64)
    usable = np.isfinite(frequencies_hz) & (frequencies_hz > 0)
    if frequencies_hz.ndim != 1 or not usable.size or not usable.all():
        raise _wrong_return(method, "frequencies_hz as a list of absolute frequencies, above zero")
    return frequencies_hz


def checked_settings(answer: object) -> dict[str, str | float]:
    """What one device's `open` gave, as plain text and numbers. None stands for nothing."""
    expected = """a device's settings as a dict, such as {"identity": "..."}"""
    settings = {} if answer is None else _instance(answer, Mapping, "open", expected)
    return {str(key): _setting(value) for key, value in settings.items()}


def checked_sweep(answer: object) -> tuple[Complex, frozenset[str]]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise _wrong_return("sweep", "a pair: the values, and a set of flags that may be empty")
    return _numbers(answer[0], "sweep", "the values"), _flags(answer[1], "sweep")


def checked_level(answer: object) -> tuple[float, frozenset[str]]:
    level, flags = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, ())
    level_dbm = _numbers(level, "read_dbm", "dBm", np.float64)
    if level_dbm.size != 1 or isinstance(level, bool):
        raise _wrong_return("read_dbm", "one number in dBm, or that and a set of flags")
    return level_dbm.item(), _flags(flags, "read_dbm")


def _times(snapshot: Snapshot) -> tuple[float | None, float]:
    time_s, sweep_s = snapshot.time_s, snapshot.sweep_s
    if time_s is not None and not (isinstance(time_s, Number) and math.isfinite(time_s)):
        raise _wrong_return("measure", "time_s as a finite number of seconds, or None")
    if not (isinstance(sweep_s, Number) and 0 <= float(sweep_s) < math.inf):
        raise _wrong_return("measure", "sweep_s as a finite number of seconds, 0 or more")
    return None if time_s is None else float(time_s), float(sweep_s)


def _flags(flags: object, method: str) -> frozenset[str]:
    if isinstance(flags, frozenset | set | tuple | list) and all(isinstance(f, str) for f in flags):
        return frozenset(flags)
    raise _wrong_return(method, 'flags as a set of words, such as {"clipped"}')


def _setting(value: object) -> str | float:
    if isinstance(value, int):
        return value
    return float(value) if isinstance(value, Number) else str(value)


def _instance(value: object, kind: type, method: str, expected: str = "") -> Any:
    if not isinstance(value, kind):
        expected = expected or f"a drivers.{kind.__name__}"
        raise _wrong_return(method, f"{expected}, not {type(value).__name__}")
    return value


def _numbers(value: object, method: str, name: str, dtype: type = np.complex128) -> NDArray[Any]:
    """A copy of `value` as an array of `dtype`."""
    try:
        return np.asarray(value).astype(dtype, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise _wrong_return(method, f"{name} as numbers, not {type(value).__name__}") from None


def _wrong_return(method: str, expected: str) -> BenchError:
    return BenchError(f"the driver's {method} must return {expected}; correct the driver")
