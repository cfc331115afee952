"""The acquisition loop, which is the same for hardware and for the twin."""

import time

import numpy as np

from drivers import Bench, KnowsTruth, Slot
from estimator import Frame
from estimator.geometry import Real
from testbed.capture import Capture


def acquire(bench: Bench, frame: Frame, frequencies_hz: Real, index: int) -> Capture:
    """Step an open bench through `frame`, slot by slot.

    The capture holds the frame as it was really applied: the profiles that the surface reported,
    on the `frequencies_hz` that the bench reported when it was opened.
    """
    started_s = time.time()
    block_starts = set(frame.block_starts().tolist())
    profiles = np.empty_like(frame.profiles)
    samples = []
    flags: set[str] = set()
    for slot, pilot in enumerate(frame.pilots):
        # A real surface takes milliseconds to settle, so it is set only when the profile changes.
        if slot in block_starts:
            profiles[slot] = bench.set_profile(frame.profiles[slot])
        else:
            profiles[slot] = profiles[slot - 1]
        snapshot = bench.measure(Slot(index, slot, pilot))
        # Copied, since a driver may fill the same buffer again.
        samples.append(snapshot.samples.copy())
        flags |= snapshot.flags
    applied = Frame(frame.pilots, profiles, frequencies_hz)
    return Capture(
        index=index,
        frame=frame if applied == frame else applied,
        snapshots=np.stack(samples),
        started_s=started_s,
        ended_s=time.time(),
        flags=tuple(sorted(flags)),
        truth=bench.truth(index) if isinstance(bench, KnowsTruth) else None,
    )
