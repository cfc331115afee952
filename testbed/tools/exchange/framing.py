"""The pilots and profiles of a source that lacks them, or has them in another form."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from testbed.config import Config
from testbed.config.sections import SignalSection
from testbed.errors import InputError
from testbed.formats.arrays import Array, Held
from testbed.formats.hints import Hints, Notify
from testbed.formats.profiles.files import read_frame_file
from testbed.runs.frames.books import with_book
from testbed.runs.frames.building import build_frame


def given_frame(
    config: Config,
    hints: Hints,
    scratch: Path,
    notify: Notify,
    sweeps: Sequence[Sequence[str]] = (),
) -> dict[str, Array]:
    """The profiles that --profiles or --seed gives, and the pilots that come with them.

    Args:
        sweeps: for each capture, the names of its slots' files, if it has any.
    """
    if hints.frame_from_config:
        if config.signal is None and config.frame and config.frame.profiles == "beams":
            raise config.missing("signal", "the carrier_hz for which the beams were formed")
        # Other profiles, and pilots, do not depend on the frequencies, which the source may give.
        signal = config.signal or SignalSection(carrier_hz=1e9, bandwidth_hz=1, subcarriers=1)
        config = with_book(config.model_copy(update={"signal": signal}), notify)
        frame = build_frame(config, config.run.seed if hints.seed is None else hints.seed)
        return {"profiles": Held(frame.profiles), "pilots": Held(frame.pilots)}
    if hints.profiles is None:
        return {}
    return read_frame_file(Path(hints.profiles), config, hints, scratch, notify, sweeps)


def with_pilots(arrays: Mapping[str, Array], config: Config, origin: str) -> dict[str, Array]:
    """The arrays, with pilots of 1 where a single MS antenna has none."""
    if "pilots" in arrays:
        return dict(arrays)
    if config.ms.antennas > 1:
        raise InputError(
            f"{origin} lacks pilots (slots, MS antennas), and ms.antennas is "
            f"{config.ms.antennas}. Give --profiles an .npz or .mat file that has pilots too, or "
            "give --profiles config."
        )
    shape = arrays["profiles"].shape
    return {**arrays, "pilots": Held(np.ones((shape[-3] if len(shape) > 2 else 1, 1)))}
