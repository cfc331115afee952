"""A tracer's table for a box-shaped room, in exact arithmetic, and a small bench in it."""

import numpy as np

from sim import exact
from sim.room import Room

C, CARRIER_HZ = 299_792_458.0, 5.5e9
BS_M, RIS_M = (1.9, 1.1, 1.4), (0.04, 2.6, 1.4)
PLACES_M = [(3.2, 3.7, 1.1), (2.0, 2.25, 1.0), (4.5, 1.5, 1.75)]
CORNERS_M = [[0, 0, 0], [7.5, 5.5, 3]]

CONFIG = f"""
signal = {{carrier_hz = {CARRIER_HZ}, bandwidth_hz = 400e6, subcarriers = 16}}
bs = {{position_m = {list(BS_M)}, antennas = 1}}
ris = {{position_m = {list(RIS_M)}, rows = 6, columns = 6, phase_bits = 1}}
ms = {{antennas = 1, rotation = "none"}}
frame = {{fixed_slots = 0, blocks = 24, slots_per_block = 1}}
estimator = {{wavefront = "spherical", background = "static"}}
run = {{captures = 3}}
twin = {{traced = "site.npz", snr_db = 30}}
"""


def paths(start_m, end_m, order):
    images = Room(CORNERS_M, order=order).images(start_m, end_m, CARRIER_HZ)
    x, y, z = (outwards_m := np.array([start_m, *images.positions_m]) - end_m).T
    lengths_m = np.sqrt(x * x + y * y + z * z)
    mirrors, arrival = np.array([np.ones(3), *images.mirrors]), outwards_m / lengths_m[:, None]
    cycles = lengths_m * CARRIER_HZ / C
    free = exact.scale(exact.phasor(-cycles), 1 / (4 * np.pi * cycles))
    return {
        "gain": exact.multiply(free, np.array([1, *images.coefficients], complex)),
        "delay_s": lengths_m / C,
        "departure": -mirrors * arrival,
        "arrival": arrival,
        "mirror": mirrors[:, :, None] * np.eye(3),
        "bounces": np.minimum(np.arange(len(x)), 1),
    }


def table(order=1, blocked=()):
    """The box's paths, less the direct one to the surface from each place in `blocked`."""
    arrays = {"carrier_hz": CARRIER_HZ, "bs_m": BS_M, "ris_m": RIS_M, "ms_m": PLACES_M}
    arrays["ris_normal"] = 1.0, 0.0, 0.0
    for link, starts_m, end_m in (
        ("ms_ris", PLACES_M, RIS_M),
        ("ris_bs", [RIS_M], BS_M),
        ("ms_bs", PLACES_M, BS_M),
    ):
        parts = []
        for place, start_m in enumerate(starts_m):
            rows = paths(start_m, end_m, order)
            rows["place"] = np.full(len(rows["gain"]), place)
            first = int(link == "ms_ris" and place in blocked)
            parts.append({name: values[first:] for name, values in rows.items()})
        arrays |= {f"{link}_{n}": np.concatenate([part[n] for part in parts]) for n in parts[0]}
    return {name: np.array(values) for name, values in arrays.items()}
