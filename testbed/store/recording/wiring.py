"""Putting recorded profiles in the order in which they showed on the surface.

A recording's profiles are in the order of one `ris.wiring`. For another, they go back to the
controller's order first, so that no wiring is applied twice.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from drivers.wiring import Wiring, entries, steps_of
from testbed.config import Config, config_from_dict
from testbed.results.capture import Capture
from testbed.store.recording.reader import Recording


def rewired(
    captures: Iterable[Capture], held: Wiring | None, wanted: Wiring | None
) -> Iterator[Capture]:
    """Captures whose profiles are under the `held` wiring, under the `wanted` one."""
    given = frame = None
    for capture in captures:
        if frame is None or capture.frame is not given:
            given = frame = capture.frame
            if steps_of(held) != steps_of(wanted):
                slots, rows, columns = shape = given.profiles.shape
                order = np.argsort(entries(held, rows, columns))[entries(wanted, rows, columns)]
                profiles = given.profiles.reshape(slots, -1)[:, order].reshape(shape)
                frame = replace(given, profiles=profiles)
        yield capture if frame is given else replace(capture, frame=frame)


def held_wiring(recording: Recording) -> Wiring | None:
    """The one that its profiles are under.

    A run makes up for its config's, and so did the one that sent a frame drawn from a seed.
    """
    header = recording.header
    is_applied = header.is_rewired or header.target or header.seed is not None
    match header.config:
        case {"ris": {"wiring": _}} if is_applied:
            return config_from_dict(header.config, str(recording.path)).ris.wiring
    return None


def captures_under(
    config: Config, recording: Recording, on_notice: Callable[[str], None]
) -> Iterator[Capture]:
    """The recording's captures, under a `ris.wiring` that was set anew for `config`."""
    held, wanted = held_wiring(recording), config.ris.wiring
    if any(f"{key}.".startswith("ris.wiring.") for key in config.overridden):
        return rewired(recording.captures(), held, wanted)
    if steps_of(wanted) and held is None:
        on_notice(
            f"{recording.path} was imported by a release that ignored ris.wiring, and is used as "
            "it is. To apply that key, give it again with --set."
        )
    return recording.captures()
