"""The bench to run on: a config's hardware, its twin, or its drivers against emulators.

Each family of drivers is imported only when a config uses it, since VISA is slow to load.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal, Protocol, cast, get_args

from drivers import Bench, BenchInfo, Slot, Snapshot, Truth
from drivers.bench import Complex, Real
from drivers.wiring import RewiredBench, steps_of
from sim.emulators.rig import Emulator, Rig
from testbed.bench.custom import load_driver
from testbed.bench.twin import as_wired, make_twin
from testbed.config import Config
from testbed.config.bench import PLACEHOLDER
from testbed.errors import InputError

# "auto" is the config's hardware, or the twin where it names none.
Target = Literal["auto", "twin", "twin-wire"]
# A config's section, its running emulator, and the keys that the section needs to reach that.
Wired = tuple[str, Emulator, dict[str, Any]]


class WiredBench:
    """The real drivers against emulators. It cues the rig, and has the twin's time and truth.

    Attributes:
        emulators: by config section, for injecting faults.
    """

    def __init__(self, bench: Bench, rig: Rig, emulators: Mapping[str, Emulator]) -> None:
        self.rig, self.emulators = rig, emulators
        self._bench = bench
        self._frequencies_hz: Real | None = None

    def open(self) -> BenchInfo:
        info = self._bench.open()
        self._frequencies_hz = info.frequencies_hz
        twin = {"twin": {"identity": "ristb twin, behind emulated instruments"}}
        return BenchInfo(info.frequencies_hz, {**info.instruments, **twin})

    def set_profile(self, profile: Complex) -> Complex:
        return self._bench.set_profile(profile)

    def measure(self, slot: Slot) -> Snapshot:
        self.rig.cue = slot.capture, slot.index
        snapshot = self._bench.measure(slot)
        assert self._frequencies_hz is not None  # a closed bench has refused
        # The emulators answer at once, so the drivers' clock says nothing of the twin's world.
        twin = self.rig.twin(self._frequencies_hz)
        return replace(snapshot, time_s=twin.time_s(slot.capture, slot.index), sweep_s=twin.sweep_s)

    def close(self) -> None:
        self._bench.close()

    def truth(self, capture: int) -> Truth | None:
        if self._frequencies_hz is None:
            return None
        return self.rig.twin(self._frequencies_hz).truth(capture)


class _Family(Protocol):
    """A module of this folder that makes one kind of bench, and starts its emulators by section."""

    def make_bench(self, config: Config) -> Bench: ...

    def emulate(self, config: Config, rig: Rig) -> Iterator[Wired]: ...


def is_twin(config: Config, target: Target) -> bool:
    """Whether `connect` gives the twin, in this process or behind emulators."""
    if target not in get_args(Target):
        raise InputError(f'the target must be "auto", "twin" or "twin-wire", not {target!r}')
    return target != "auto" or not config.has_hardware


@contextmanager
def connect(config: Config, target: Target = "auto") -> Iterator[Bench]:
    """The bench, not yet open. The caller opens and closes it; emulators last for the block."""
    if not is_twin(config, target):
        # Only a survey uses the positioner.
        refuse_placeholders(config, config.to_dict().keys() - {"positioner"})
        yield _hardware(config)
    elif target == "twin-wire":
        with ExitStack() as stack:
            yield _over_the_wire(config, stack)
    else:
        yield make_twin(config, config.run.seed)


def refuse_placeholders(config: Config, sections: Collection[str]) -> None:
    unset = [
        f"{name}.{key}"
        for name, section in config.to_dict().items()
        for key, value in section.items()
        if name in sections and PLACEHOLDER.lower() in str(value).lower()
    ]
    if unset:
        raise InputError(
            f"{config.origin} has placeholders in {', '.join(unset)}. Copy it (`ristb config`) and "
            "put your instruments' addresses there, or rehearse it with --twin or --twin-wire"
        )


def _family(config: Config) -> _Family:
    """A config without instruments is rehearsed as a remote bench."""
    if config.surface is None:
        name = "remote"
    else:
        name = "radio" if config.radio else "power" if config.spectrum_analyser else "analyser"
    return cast(_Family, import_module(f"testbed.bench.{name}"))


def _hardware(config: Config) -> Bench:
    ris = config.ris
    if config.bench.driver is None:
        bench = _family(config).make_bench(config)
    else:
        bench = load_driver(config, "bench", Bench)
    steps = steps_of(ris.wiring)
    return RewiredBench(bench, steps, ris.rows, ris.columns) if steps else bench


def _over_the_wire(config: Config, stack: ExitStack) -> WiredBench:
    seed, behind = config.run.seed, as_wired(config)
    rig = Rig(
        lambda frequencies_hz, noise: make_twin(behind, seed, frequencies_hz, noise),
        (config.ris.rows, config.ris.columns),
    )
    rig.twin(config.frequencies_hz())  # so that a bad [twin] section is refused here
    data = config.to_dict()
    data["bench"] = {k: v for k, v in data["bench"].items() if k not in ("driver", "options")}
    emulators = {}
    for section, emulator, keys in _family(config).emulate(config, rig):
        stack.callback(emulator.stop)
        emulators[section] = emulator
        data[section] = data.get(section, {}) | keys
    return WiredBench(_hardware(config.with_data(data)), rig, emulators)
