"""Peak memory of writing, reading, exporting and importing, for 1,000 and 10,000 captures.

Run: python -m benchmarks.recording_memory

The figure is the peak that tracemalloc sees (Python objects and NumPy arrays) during each step.
A ratio near 1 means that memory does not grow with the file. It needs about 0.7 GB of disk.
"""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.reporting import growth_table
from drivers import Truth
from estimator import Frame
from testbed.config import config_from_dict
from testbed.results.capture import Capture
from testbed.store.recording import Header, Recording, RecordingWriter
from testbed.tools.exchange import export_captures, import_captures

SLOTS, SUBCARRIERS = 32, 64
CONFIG = {
    "bs": {"position_m": [2, -1, 0], "antennas": 1},
    "ris": {"position_m": [0, 0, 0], "rows": 16, "columns": 16},
    "ms": {"antennas": 1, "rotation": "none"},
}


def write(path: Path, count: int) -> None:
    rng = np.random.default_rng(0)
    profiles = rng.choice([-1, 1], (SLOTS, 16, 16))
    frame = Frame(np.ones((SLOTS, 1)), profiles, np.linspace(5e9, 5.2e9, SUBCARRIERS))
    with RecordingWriter(path, Header(CONFIG), sync=False) as writer:
        for index in range(count):
            snapshots = rng.standard_normal((SLOTS, SUBCARRIERS, 2), np.float32).view(np.complex64)
            writer.write_capture(Capture(index, frame, snapshots, truth=Truth((1.0, 2.0, 0.0))))
            writer.write_fix(index, {"capture": index, "status": "no_fix"})


def peaks_mb(count: int) -> dict[str, float]:
    config = config_from_dict(CONFIG, "benchmark")
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        recording, arrays = Path(folder, "run.ristb"), Path(folder, "run.npz")
        steps = {
            "write": lambda: write(recording, count),
            "read": lambda: sum(1 for _ in Recording(recording).captures()),
            "export": lambda: export_captures(recording, arrays),
            "import": lambda: import_captures(arrays, config, recording, force=True),
        }
        steps["import, Fortran order"] = steps["import"]
        for name, step in steps.items():
            if "Fortran" in name:
                with np.load(arrays) as file:
                    reordered = {key: np.asfortranarray(file[key]) for key in file}
                np.savez(arrays, **reordered)
            tracemalloc.start()
            step()
            peaks[name] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    return peaks


def main() -> None:
    peaks_mb(2)  # so that modules loaded on first use count for neither size
    growth_table("Peak, MB", peaks_mb)


if __name__ == "__main__":
    main()
