"""Trace a site with Sionna RT, and write the table of paths that `twin.traced` reads.

    pip install '.[sionna]'
    python trace_with_sionna.py site.toml building.xml places.csv site.npz

The config gives the carrier, the BS and the surface. The scene is a Mitsuba XML file in the same
coordinates, or the name of one of Sionna's own. places.csv has the columns x_m, y_m and z_m.
Antennas are isotropic and vertically polarised. Paths reflect off walls and pass through them;
diffraction and diffuse scattering are left out. Without a GPU, Sionna needs a recent LLVM, whose
library DRJIT_LIBLLVM_PATH names.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from sionna import rt
from testbed.files.tables import read_table

import testbed

AXES = "x_m", "y_m", "z_m"
# Places in one call of the solver, whose memory grows with their number.
PLACES_AT_ONCE = 16


def by_receiver(values, receivers):
    """One of Sionna's tensors as (receivers, paths): there is one transmitter, and one antenna."""
    return np.array(values, float).reshape(receivers, -1)


def unit_vectors(zenith, azimuth):
    level = np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], axis=-1)


def mirror_of(corners_m):
    """The product of a path's reflections, from its two ends and the points in between."""
    legs = np.diff(corners_m, axis=0)
    legs /= np.linalg.norm(legs, axis=1, keepdims=True)
    mirror = np.eye(3)
    for normal in np.diff(legs, axis=0):
        mirror = mirror - 2 * np.outer(normal, normal @ mirror) / (normal @ normal)
    return mirror


def trace(scene, carrier_hz, starts_m, end_m, depth, rays):
    """Yield a row for each path from each of `starts_m` to `end_m`.

    Paths are reciprocal, so the rays are shot from the one end that all of them share.
    """
    solver = rt.PathSolver()
    for first in range(0, len(starts_m), PLACES_AT_ONCE):
        some_m = starts_m[first : first + PLACES_AT_ONCE]
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("end", position=list(end_m)))
        for index, start_m in enumerate(some_m):
            scene.add(rt.Receiver(f"start-{index}", position=start_m.tolist()))
        paths = solver(scene, max_depth=depth, samples_per_src=rays)

        taken = partial(by_receiver, receivers=len(some_m))

        # Paths.tau is the whole delay, which cir() would shift. Paths.a lacks the carrier's phase.
        delays_s = taken(paths.tau)
        if not (valid := np.argwhere(taken(paths.valid))).size:
            continue
        gains = taken(paths.a[0]) + 1j * taken(paths.a[1])
        gains *= np.exp(-2j * np.pi * carrier_hz * delays_s)
        departures = unit_vectors(taken(paths.theta_r), taken(paths.phi_r))
        arrivals = unit_vectors(taken(paths.theta_t), taken(paths.phi_t))
        kinds = np.array(paths.interactions).reshape(-1, *delays_s.shape)
        vertices_m = np.array(paths.vertices, float).reshape(*kinds.shape, 3)
        for place, path in valid:
            walls_m = vertices_m[kinds[:, place, path] == rt.InteractionType.SPECULAR, place, path]
            yield {
                "place": first + place,
                "gain": gains[place, path],
                "delay_s": delays_s[place, path],
                "departure": departures[place, path],
                "arrival": arrivals[place, path],
                "mirror": mirror_of(np.array([some_m[place], *walls_m[::-1], end_m])),
                "bounces": len(walls_m),
            }


def site_table(config, scene, places_m, depth, rays):
    """The arrays of the file. Places from which no path reaches the surface are left out."""
    carrier_hz = config.require_signal().carrier_hz
    bs_m, ris_m = config.bs.position_m, config.ris.position_m
    scene.frequency = carrier_hz
    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = antenna

    links = {"ris_bs": list(trace(scene, carrier_hz, np.array([ris_m]), bs_m, depth, rays))}
    links["ms_ris"] = list(trace(scene, carrier_hz, places_m, ris_m, depth, rays))
    if not all(links.values()):
        raise SystemExit("No path leads over the surface. Check the positions against the scene.")
    reached = np.unique([row["place"] for row in links["ms_ris"]])
    for row in links["ms_ris"]:
        row["place"] = np.searchsorted(reached, row["place"])
    links["ms_bs"] = list(trace(scene, carrier_hz, places_m[reached], bs_m, depth, rays))
    print(f"{len(reached)} of {len(places_m)} places reach the surface.")

    table = {"carrier_hz": carrier_hz, "bs_m": bs_m, "ris_m": ris_m, "ms_m": places_m[reached]}
    for link, rows in links.items():
        print(f"{link}: {len(rows)} paths")
        for column in rows[0] if rows else ():
            table[f"{link}_{column}"] = np.array([row[column] for row in rows])
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("config", help="a ristb config")
    parser.add_argument("scene", help="a Mitsuba XML file, or a name such as box_one_screen")
    parser.add_argument("places", help="a CSV file with x_m, y_m and z_m")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    parser.add_argument("--depth", type=int, default=3, help="the most walls on a path")
    parser.add_argument("--rays", type=int, default=200_000, help="shot in each call")
    given = parser.parse_args()
    if given.out.suffix != ".npz" or given.out.exists():
        parser.error(f"{given.out} must be a new .npz file")
    scene_file = getattr(rt.scene, given.scene, given.scene)
    if not (isinstance(scene_file, str) and Path(scene_file).is_file()):
        parser.error(f"{given.scene} is neither a file nor one of Sionna's scenes")
    try:
        config, places = testbed.load_config(given.config), read_table(given.places, AXES)
        places_m = np.stack([places.numbers(axis) for axis in AXES], axis=1)
        table = site_table(config, rt.load_scene(scene_file), places_m, given.depth, given.rays)
    except testbed.TestbedError as error:
        parser.error(str(error))
    np.savez_compressed(given.out, **table)


if __name__ == "__main__":
    main()
