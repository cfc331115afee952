"""Long runs over the wire with random delays, drops and emulator restarts.

Run: python -m benchmarks.soak [--captures N] [--seed S] [--benches NAME ...]

Every recorded capture is compared with the twin's. It exits with 1 if one is lost or mislabelled,
or if memory grows by a tenth.
"""

import gc
import sys
import tempfile
from collections import Counter
from pathlib import Path

import psutil
import scipy.optimize  # noqa: F401  (scoring loads it when first needed, which would look like growth)

from benchmarks import reporting
from testbed.config import with_run_settings
from testbed.store.recording import Recording
from tests.drivers import benches

_FAULTS_PER_CAPTURE = 0.1
_TIMEOUT_S = 0.3
_FLAT = 1.1


def soak(name: str, captures: int, seed: int, folder: Path) -> tuple[list[str], bool]:
    """The table's row, and whether the run was sound."""
    config = benches.impatient(benches.every_driver()[name][0], _TIMEOUT_S)
    config = with_run_settings(config, captures=captures, seed=seed)
    path, counts, resident = folder / f"{name}.ristb", Counter[str](), []
    for result in benches.run_with_faults(config, path, _FAULTS_PER_CAPTURE, seed, counts):
        if result.capture.index in (captures // 4, captures - 1):
            gc.collect()
            resident.append(psutil.Process().memory_info().rss)
    indices, wrong, flagged = set(), 0, 0
    for capture in Recording(path).captures():
        indices.add(capture.index)
        wrong += not benches.is_capture(config, capture.snapshots, capture.index, capture.flags)
        flagged += bool(capture.flags)
    lost, growth = len(set(range(captures)) - indices), resident[-1] / resident[0]
    faults = (counts[kind] for kind in ("delay", "drop", "restart", "reconnect"))
    cells = [f"`{name}`", *map(str, (*faults, flagged, lost, wrong)), f"{growth:.2f}"]
    return cells, not lost and not wrong and growth < _FLAT


def main() -> int:
    parser = reporting.parser(__doc__)
    parser.add_argument("--captures", type=reporting.count, default=2000)
    parser.add_argument("--seed", type=reporting.seed, default=0)
    wired = [name for name in benches.every_driver() if name != "twin"]
    parser.add_argument(
        "--benches", nargs="+", choices=wired, default=["rs-znb", "remote", "radio", "power"]
    )
    arguments = reporting.announced(parser)
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            soak(n, arguments.captures, arguments.seed, Path(folder)) for n in arguments.benches
        ]
    rows, sound = zip(*runs, strict=True)
    header = ["Bench", "Delays", "Drops", "Restarts", "Reconnects", "Flagged", "Lost"]
    reporting.table([*header, "Mislabelled", "Memory at the end, over that at a quarter"], rows)
    return not all(sound)


if __name__ == "__main__":
    sys.exit(main())
