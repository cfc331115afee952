"""What a config's keys do to an import: `ris.wiring`, and notices for those that do nothing."""

from collections.abc import Iterable, Iterator
from typing import get_args

import numpy as np

from drivers.wiring import WiringStep, steps_of
from estimator.geometry import Real
from testbed.config import Config
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.errors import InputError
from testbed.formats.names import WIRING
from testbed.formats.sigmf import reader as sigmf
from testbed.results.capture import Capture
from testbed.store.recording import Recording
from testbed.store.recording.wiring import held_wiring, rewired
from testbed.tools.exchange.measured import PowerAlone
from testbed.tools.exchange.source import Source

# An export numbers the steps of its wiring by their places here.
_STEPS: tuple[WiringStep, ...] = get_args(WiringStep)


def wiring_array(recording: Recording) -> dict[str, Real]:
    """For an export: the wiring that its profiles are under, if any."""
    numbers = [_STEPS.index(step) for step in steps_of(held_wiring(recording))]
    return {WIRING: np.array(numbers, float)} if numbers else {}


def configured(captures: Iterable[Capture], source: Source) -> tuple[Config, Iterator[Capture]]:
    """The config to store, and the captures under its `ris.wiring`."""
    config, is_power = source.config, isinstance(source.measured, PowerAlone)
    used = "ms.rotation" if source.hints.truth and config.ms.rotation == "1d" else ""  # gives beta
    tell_idle(source.notify, Use("import", config, "data", is_power, _unused(source), used))
    held = _held(source)
    if config.ris.wiring is None and held:
        ris = config.ris.model_copy(update={"wiring": held[0] if len(held) == 1 else held})
        config = config.model_copy(update={"ris": ris})
    wanted = steps_of(config.ris.wiring)
    if wanted != held:
        source.notify(
            f"{source.path}: the profiles are reordered for ris.wiring. If they are already as "
            "they showed on the surface, leave that key out."
        )
    elif wanted and source.seed is not None:
        source.notify(
            "ris.wiring has no effect on the config's frame, since `ristb run` makes up for it. If "
            "the frame was sent as it is, import without that key, and set it for `ristb replay`."
        )
    return config, rewired(captures, held, wanted)


def _held(source: Source) -> tuple[WiringStep, ...]:
    if source.seed is not None:
        return steps_of(source.config.ris.wiring)
    if source.wiring is None or source.hints.profiles is not None:
        return ()
    numbers = np.ravel(source.wiring.whole())
    if not np.isin(numbers, range(len(_STEPS))).all():
        raise InputError(
            f"{source.path}: {WIRING} is not as `ristb export` wrote it. Leave it out."
        )
    return steps_of(tuple(_STEPS[int(np.real(each))] for each in numbers))


def _unused(source: Source) -> dict[str, str]:
    unused = replaced_by(seed=source.hints.seed)
    if source.seed is None:
        unused["frame run.seed"] = (
            "The data have their own profiles, whose form --profile-unit, --first-element and "
            "--scan give. `--profiles config` takes the config's frame."
        )
    if source.hints.parameter or not source.path.is_dir():
        unused["analyser.parameter"] = "It is for a folder of sweeps without --parameter."
    if not (source.path.is_dir() or sigmf.is_sigmf(source.path)):
        unused["radio"] = "It is for SigMF recordings."
    return unused
