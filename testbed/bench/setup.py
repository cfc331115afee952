"""What a command is to drive: a config, its hardware or its twin, and the calibration in use."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

from drivers import Bench, BenchInfo
from testbed.bench.connect import Target, connect, is_twin
from testbed.config import Config
from testbed.config.keys import names_a_class
from testbed.store.calibration.identity import Kind, kind_of
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, Chosen, for_run

# A target as a recording names it, with "auto" resolved.
Resolved = Literal["hardware", "twin", "twin-wire"]


@dataclass(frozen=True)
class Setup:
    """Making it touches no device."""

    config: Config
    target: Resolved
    calibration: Chosen | None = None

    @property
    def on_twin(self) -> bool:
        return self.target != "hardware"

    @property
    def fitted(self) -> BenchCalibration | None:
        """The calibration's content."""
        return self.calibration.content if self.calibration else None

    def kind(self, info: BenchInfo) -> Kind:
        """A remote bench may be a twin too, which it tells once it is open."""
        return kind_of(self.target, info.instruments)

    def require_fit(self, info: BenchInfo) -> None:
        """Refuse an open bench that the calibration is not for."""
        if (chosen := self.calibration) is not None:
            chosen.require_fit(self.config, info.frequencies_hz, self.kind(info), info.instruments)

    def connect(self) -> AbstractContextManager[Bench]:
        return connect(self.config, "auto" if self.target == "hardware" else self.target)


def set_up(
    config: Config,
    target: Target,
    calibration: Choice,
    on_notice: Callable[[str], None],
    quiet_calibration: bool = False,
) -> Setup:
    """Choose the calibration, and say what a rehearsal leaves untried.

    Args:
        quiet_calibration: for a command that does not miss one, and so says nothing of it.
    """
    on_twin = is_twin(config, target)
    chosen = for_run(
        config, on_twin, calibration, (lambda _: None) if quiet_calibration else on_notice
    )
    for sentence in replaced_drivers(config, target):
        on_notice(sentence)
    return Setup(config, target if target != "auto" else "twin" if on_twin else "hardware", chosen)


def replaced_drivers(config: Config, target: str) -> list[str]:
    """A notice if emulators stand in for a user's own classes, whose devices they cannot know."""
    sections = "surface", "analyser", "generator", "spectrum_analyser", "bs_switch", "ms_switch"
    drivers = {name: each.driver for name in sections if (each := getattr(config, name))}
    own = {name: driver for name, driver in drivers.items() if names_a_class(driver)}
    built_in = [f"{name} ({driver})" for name, driver in drivers.items() if name not in own]
    built_in += ["radio"] * (config.radio is not None)
    if config.bench.driver is not None:
        own["bench"] = config.bench.driver
    if target != "twin-wire" or not own:
        return []
    replaced = ", ".join(f"{name} ({driver})" for name, driver in own.items())
    return [
        f"--twin-wire does not load your own drivers. Replaced by a built-in one: {replaced}. "
        f"Rehearsed: {', '.join(built_in) or 'none of the drivers that the config names'}."
    ]
