"""Saying what a rehearsal over the wire leaves untried."""

from testbed.config import Config
from testbed.config.bench import names_a_class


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


def replaced_positioner(config: Config) -> list[str]:
    """A notice if a rehearsed survey leaves a user's own positioner untried."""
    if config.positioner is None or not names_a_class(config.positioner.driver):
        return []
    return [
        f"A rehearsal does not load your own positioner ({config.positioner.driver}). An emulated "
        "GRBL machine stands in for it."
    ]
