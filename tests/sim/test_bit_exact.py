import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.sim.hashes import hashes

# A change here breaks every result that users have pinned to a seed.
PINNED = {
    "paper": "f0d0e552f3f0587626b687dabfaabd83",
    "one bit, Rayleigh, ADC": "81d5af94c2a6aaf689eb32f02fe708ce",
    "tilted, transmit power": "7e3acd3a835d85d61f98cc577094c4b1",
    "one antenna, no noise": "5c7b82451b0631e7f7fe52dc8066aa60",
    "power alone": "4a223139bf180ba5e1dca180a968b1a5",
    "spherical": "726f9bc30c478c68d1fb7911b33df7a3",
    "plane, every flaw": "9062616f70e3fd2b051f6e1651bbb268",
    "spherical, every flaw": "09d957eaba5cc20afc41e1f0550939ba",
    "walking, blocked, miswired": "8c334935cbe3112ee532411518a51cd6",
    "room, plane": "6cd1e47959aff5e920cc35d13688bbc5",
    "room, spherical, every flaw": "59d6aee112b7783c7c6594e3c2d3f015",
    "moving, plane, power alone": "301c895ec37a8f98f55132b0ece03957",
    "moving, room, every flaw": "c3c6ef44af8815147269898ca27632a1",
}


def test_the_bytes_are_the_pinned_ones():
    assert hashes() == PINNED


def test_the_bytes_are_the_same_in_a_process_without_simd():
    features = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    changes = {"NPY_DISABLE_CPU_FEATURES": " ".join(features), "OPENBLAS_NUM_THREADS": "2"}
    result = subprocess.run(
        [sys.executable, "-m", "tests.sim.hashes"],
        cwd=Path(__file__).parents[2],
        env=os.environ | changes,
        capture_output=True,
        check=True,
    )
    assert json.loads(result.stdout) == PINNED
