"""Long runs over the wire with random delays, drops and emulator restarts.

Run: python -m benchmarks.soak [--captures N] [--seed S] [--benches NAME ...]

Every recorded capture is compared with the twin's. It exits with 1 if one is lost or mislabelled.
"""

import argparse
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


def soak(name: str, captures: int, seed: int, folder: Path) -> list[str]:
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
    return [
        f"`{name}`",
        *(str(counts[kind]) for kind in ("delay", "drop", "restart", "reconnect")),
        str(flagged),
        reporting.marked(str(lost), not lost),
        reporting.marked(str(wrong), not wrong),
        reporting.marked(f"{growth:.2f}", growth < _FLAT),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--captures", type=reporting.count, default=2000)
    parser.add_argument("--seed", type=reporting.seed, default=0)
    wired = [name for name in benches.every_driver() if name != "twin"]
    parser.add_argument(
        "--benches", nargs="+", choices=wired, default=["rs-znb", "remote", "radio", "power"]
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            soak(n, arguments.captures, arguments.seed, Path(folder)) for n in arguments.benches
        ]
    print(f"`python -m benchmarks.soak --captures {arguments.captures} --seed {arguments.seed}`\n")
    header = ["Bench", "Delays", "Drops", "Restarts", "Reconnects", "Flagged", "Lost"]
    reporting.table([*header, "Mislabelled", "Memory at the end, over that at a quarter"], rows)
    return any(reporting.verdict(row) != "pass" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
