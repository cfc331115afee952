"""A report's peak memory and its page's size, for 1,000 and 10,000 captures.

Run: python -m benchmarks.report_size

Each report is made in a process of its own, whose peak resident memory is given (Linux).
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.reporting import growth_table, machine

# A small bench, so that the recordings are made quickly.
SMALL = "bs.antennas=1", "twin.snr_db=20", "twin.scatterers=[]", "ms.rotation=none"


def peak_mb(*arguments: object) -> float:
    command = [sys.executable, "-m", "testbed", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    return usage.ru_maxrss * 1024 / 1e6


def measure(count: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "run.ristb")
        settings = (f"--set={each}" for each in SMALL)
        peak_mb("run", "--captures", count, "--record", recording, "--json", *settings)
        memory_mb, page = peak_mb("report", recording), recording.with_suffix(".html")
        return {"Peak memory": memory_mb, "Page": page.stat().st_size / 1e6}


def main() -> None:
    print(machine())
    growth_table("MB", measure)


if __name__ == "__main__":
    main()
