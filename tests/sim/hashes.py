"""Hashes of frames, snapshots and truth. `python -m tests.sim.hashes` prints them."""

import hashlib
import json

import numpy as np

from testbed.bench.twin import make_twin
from testbed.config import load_config
from testbed.runs.frames.schedule import build_frame

FLAWS = [
    "bs.antennas=5",
    "ms.antennas=3",
    "estimator.background=static",
    "twin.places=[{position_m=[9,20,2]},{position_m=[12,14,3],orientation_deg=[20,70]}]",
    "twin.clock_offset_s=3e-8",
    "twin.clock_spread_s=1e-8",
    "twin.cable_delay_s=7e-9",
    "twin.background={direct_db=10,clutter_db=3}",
    "twin.elements={loss_db=[1,4],phase_slope_deg_per_ghz=-255,design_hz=5e9,"
    "fixed_reflection_db=-10,fixed_reflection_deg=40,dead=[[1,2]],dead_fraction=0.05}",
    "twin.bs_channels={gain_std_db=1,phase_std_deg=30,delay_std_s=1e-9}",
    "twin.ms_channels={gains_db=[0,1,-2],phases_deg=[5,50,-70],delays_s=[0,1e-9,3e-9]}",
    "twin.oscillator={frequency_offset_hz=0.7,phase_noise_deg=2,phase_walk_deg=1}",
    "twin.mounting={yaw_deg=2,pitch_deg=-3,roll_deg=4,offset_m=[0.1,0.2,-0.1]}",
]

ROOM = "twin.room.corners_m=[[-6,-3,0],[30,40,31]]"

MOVING = [
    "twin.slot_s=0.007",
    "twin.sweep_s=0.005",
    "frame={fixed_slots=3,blocks=1,slots_per_block=3}",
    "twin.waypoints=[{position_m=[9,20,2]},{position_m=[10,21,2.1],orientation_deg=[20,70]}]",
    "twin.blockers=[{loss_db=9,waypoints=[{position_m=[8,18,0]},{position_m=[8,22,0]}]}]",
]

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
    "power alone": ["bench.measures=power", "bs.antennas=2", "signal.subcarriers=4"],
    "spherical": ["twin.wavefront=spherical"],
    "plane, every flaw": [*FLAWS, "twin.elements.dead_kind=absorbing", "twin.adc.bits=14"],
    "spherical, every flaw": [*FLAWS, "twin.wavefront=spherical", "ris.phase_bits=2"],
    "walking, blocked, miswired": [
        "twin.waypoints=[{position_m=[9,20,2]},{position_m=[9.1,20.1,2.1],"
        "orientation_deg=[20,70]}]",
        "twin.loop=true",
        "twin.blockages=[{first_capture=2,captures=2,loss_db=7}]",
        "twin.elements.wiring=serpentine",
    ],
    "room, plane": [ROOM, "bs.antennas=2", "ms.antennas=3"],
    "room, spherical, every flaw": [
        *FLAWS,
        ROOM,
        "twin.room.material=glass",
        "twin.wavefront=spherical",
        "twin.blockages=[{first_capture=3,captures=1,loss_db=7}]",
    ],
    "moving, plane, power alone": [*MOVING, *FLAWS[:2], "bench.measures=power"],
    "moving, room, every flaw": [
        *FLAWS,
        "twin.places=[]",
        *MOVING,
        ROOM,
        "twin.wavefront=spherical",
    ],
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
