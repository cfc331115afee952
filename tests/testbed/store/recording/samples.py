"""Small captures and recordings. Their values come from exact arithmetic, so they never change."""

import numpy as np

from drivers import Truth
from estimator import Frame
from testbed.results.capture import Capture
from testbed.store.recording import Header, RecordingWriter

CONFIG = {
    "bs": {"position_m": [0, 0, 28], "antennas": 2},
    "ris": {"position_m": [-6, 8, 20], "rows": 2, "columns": 3},
    "ms": {"antennas": 1, "rotation": "none"},
}
HEADER = Header(
    CONFIG,
    seed=2**70,
    instruments={"analyser": {"identity": "Example", "power_dbm": -10.0}},
    calibration={"delay_s": 1e-9},
    source="sample",
    versions={"ristb": "0.1.0"},
    created_s=1.7e9,
)
TRUTH = Truth((1.0, 2.0, 3.0), (10.0, 20.0), ((4.0, 5.0, 6.0),), (1 + 2j, -3j), 0.5)


def ramp(*shape, start=0):
    values = np.arange(1, np.prod(shape) + 1).reshape(shape) + start
    return values / 64 - 1j * values / 128


def frame(variant=0):
    return Frame(ramp(4, 1), ramp(4, 2, 3, start=variant), 4.9e9 + 1e6 * np.arange(5))


def capture(index, variant=0, dtype=np.complex128, truth=TRUTH):
    snapshots = ramp(4, 5, 2, start=index).astype(dtype)
    return Capture(index, frame(variant), snapshots, 10.0 + index, 10.5 + index, (), truth)


def record(path, captures, header=HEADER):
    """Write the captures, and return the file's size after each."""
    sizes = []
    with RecordingWriter(path, header, sync=False) as writer:
        for item in captures:
            writer.write_capture(item)
            sizes.append(path.stat().st_size)
            writer.write_fix(item.index, {"capture": item.index, "status": "no_fix"})
        writer.write_event("retry", "Measured again.", 0)
    return sizes


def facts(item):
    """A capture in a form that `==` compares, down to its snapshots' bytes."""
    snapshots = item.snapshots
    return vars(item) | {"snapshots": (snapshots.dtype, snapshots.shape, snapshots.tobytes())}


def version_2_captures():
    """Power alone, with a missing reading, and with a direction alone as the truth."""
    levels = -64 * ramp(4, 5, 2).real
    levels[0, 0, 0] = np.nan
    truths = TRUTH, Truth(direction_deg=(30.0, None)), Truth(direction_deg=(30.0, -5.0))
    return [Capture(k, frame(), levels - k, truth=truth) for k, truth in enumerate(truths)]


def version_1_captures():
    return [capture(0), capture(1, dtype=np.complex64, truth=None), capture(2, variant=1)]
