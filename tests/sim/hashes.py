"""Hashes of frames, snapshots and truth. `python -m tests.sim.hashes` prints them."""

import hashlib
import json

import numpy as np

from testbed.benches import make_twin
from testbed.config import load_config
from testbed.frames import build_frame

CASES = {
    "paper": [],
    "one bit, Rayleigh, ADC": ["ris.phase_bits=1", "twin.gains=rayleigh", "twin.adc.bits=12"],
    "tilted, transmit power": [
        "ris.normal=[3,1,-1]",
        "ris.rows=7",
        "ris.phase_bits=3",
        "bs.axis=[1,2,3]",
        "signal.subcarriers=53",
        "twin.transmit_power_dbm=17.5",
        "twin.scatterers=[{position_m=[6,5,3],cross_section_m2=100},"
        "{position_m=[14,-6,9],cross_section_m2=30}]",
    ],
    "one antenna, no noise": ["bs.antennas=1", "ms.antennas=1", "twin.noise=false"],
}


def hashes():
    result = {}
    for name, overrides in CASES.items():
        config = load_config("paper", overrides)
        frame, twin = build_frame(config, 11, draw=1), make_twin(config, 11)
        truth = twin.truth(3)
        arrays = [frame.pilots, frame.profiles, frame.frequencies_hz, twin.snapshots(3, frame)]
        arrays += [truth.gains, truth.noise_power]
        data = b"".join(np.asarray(array, dtype="<c16").tobytes() for array in arrays)
        result[name] = hashlib.sha256(data).hexdigest()[:32]
    return result


if __name__ == "__main__":
    print(json.dumps(hashes(), indent=4))
