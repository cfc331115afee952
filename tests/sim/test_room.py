import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, array_axis
from sim import Twin
from sim.materials import fresnel, permittivity
from sim.room import Room
from testbed.bench.twin import make_twin
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.sim.test_twin import SCENE, WORLD, power, slot_by_slot

BOX = (0, 0, 0), (7, 6, 3)
SMALL = ["ris.rows=3", "ris.columns=4", "signal.subcarriers=7", "frame.blocks=6"]
ARRAYS = ["bs.antennas=2", "bs.axis=[1,2,2]", "ms.antennas=3", "twin.orientation_deg=[50,60]"]
QUIET = ["twin.noise=false", "twin.cable_delay_s=0", "twin.mounting={}"]
SCATTERER = "twin.scatterers=[{position_m=[2,4,2],cross_section_m2=3}]"
NO_LEAKAGE = "twin.background.direct_db=-300"


def bench(*overrides):
    config = load_config("room", overrides)
    return config, make_twin(config, 0), build_frame(config, 0)


def capture(*overrides, index=0):
    _, twin, frame = bench(*overrides)
    return twin.snapshots(index, frame)


def test_the_images_are_those_of_a_ray_tracer(monkeypatch):
    """Paths that miss the ceiling, from Sionna RT. Its walls have a back, 10 cm behind the face."""

    def slab(eta, cosines):
        turns = 0.2 * 5.5e9 / SPEED_OF_LIGHT_M_S * np.sqrt(eta - 1 + cosines**2)
        echo = np.exp(-2j * np.pi * turns)
        return [face * (1 - echo) / (1 - face**2 * echo) for face in fresnel(eta, cosines)]

    monkeypatch.setattr("sim.room.fresnel", slab)
    traced = np.loadtxt(Path(__file__).with_name("traced_paths.csv"), delimiter=",", skiprows=1)
    receiver_m = 0.05, 3.0, 1.5
    images = Room(BOX).images((3.303, 4.802, 1.03), receiver_m, 5.5e9)
    positions_m = receiver_m + traced[:, :1] * traced[:, 1:4]
    nearest = np.linalg.norm(positions_m[:, None] - images.positions_m, axis=2).argmin(axis=1)
    np.testing.assert_allclose(images.positions_m[nearest], positions_m, atol=5e-3)
    np.testing.assert_array_equal(images.mirrors[nearest], traced[:, 4:7])
    np.testing.assert_allclose(images.coefficients[nearest], traced[:, 7:] @ [1, 1j], rtol=2e-3)


def test_concrete_reflects_as_the_textbook_says():
    eta = permittivity("concrete", 5.5e9)
    assert eta == pytest.approx(5.24 - 17.975j * 0.0462 * 5.5**0.7822 / 5.5, rel=1e-5)
    te, tm = fresnel(4 + 0j, np.array([1, np.cos(np.arctan(2)), 0]))  # normal, Brewster, grazing
    np.testing.assert_allclose(te, [-1 / 3, -0.6, -1], atol=1e-12)
    np.testing.assert_allclose(tm, [-1 / 3, 0, 1], atol=1e-12)


@pytest.mark.parametrize("end_m", [(0, 4.17, 1.63), (3.1, 2.3, 2.45)])
def test_a_path_is_the_same_both_ways(end_m):
    """On a wall, and straight above the other end, where directions degenerate."""
    room, start_m = Room(BOX[::-1], "glass", order=3), (3.1, 2.3, 0.9)
    there, back = room.images(start_m, end_m, 5e9), room.images(end_m, start_m, 5e9)
    assert len(there) == 62
    sizes = [np.sort(np.abs(images.coefficients)) for images in (there, back)]
    assert 0.1 < sizes[0][-1] < 1
    np.testing.assert_allclose(*sizes, atol=1e-12)


def metal_hop(config, frequencies_hz, start, end, plane, front_only):
    """(starts, subcarriers, ends) in 1/m, with the signs of a vertical dipole's images in metal."""
    (start_m, offsets_m), (end_m, end_offsets_m) = start, end
    size_m, total = np.array(config.twin.room.corners_m[1]), 0
    wavenumbers = 2 * np.pi * frequencies_hz[:, None] / SPEED_OF_LIGHT_M_S
    for shift, flips in product(product((-1, 0, 1), repeat=3), product((0, 1), repeat=3)):
        bounces, mirror = np.abs(2 * np.array(shift) - flips), 1 - 2 * np.array(flips)
        away_m = mirror * start_m + 2 * size_m * shift - end_m
        if bounces.sum() > config.twin.room.order or (front_only and away_m[0] <= 0):
            continue
        apart_m = (mirror * offsets_m)[:, None, None] - end_offsets_m
        lengths_m, extra = np.linalg.norm(away_m + apart_m, axis=-1), 0
        if plane:
            lengths_m = np.linalg.norm(away_m)
            extra = 2 * np.pi * apart_m @ away_m / lengths_m / config.layout().wavelength_m
        sign = (-1) ** bounces[:2].sum()
        total = total + sign * np.exp(-1j * (wavenumbers * lengths_m + extra)) / lengths_m
    return total


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_a_metal_room_is_the_plain_sum_over_its_images(wavefront):
    room = "twin.room.material=metal", "twin.room.order=2", "ris.position_m=[0,2.6,1.4]"
    config, _, frame = bench(*SMALL, *ARRAYS, *QUIET, *room, f"twin.wavefront={wavefront}")
    uneven_hz = 5.5e9 + np.array([-200e6, -190e6, -20e6, 0, 3e6, 111e6, 121e6])
    twin, layout = make_twin(config, 0, uneven_hz), config.layout()
    made = twin.snapshots(0, replace(frame, frequencies_hz=uneven_hz))

    along_ms_m = np.outer([-1, 0, 1], array_axis((50, 60))) * layout.ms.spacing_m
    ms = np.array(config.twin.position_m), along_ms_m
    ris = np.array(layout.ris.position_m), layout.ris.offsets_m().reshape(-1, 3)
    bs = np.array(layout.bs.position_m), layout.bs.offsets_m()
    incident, feed = (
        metal_hop(config, uneven_hz, end, ris, wavefront == "plane", True) for end in (ms, bs)
    )
    at_1_m = layout.wavelength_m / (4 * np.pi)
    gain, length_m = twin.truth(0).gains[0], np.linalg.norm(ms[0] - ris[0]) + layout.feed_m
    drawn = gain / abs(gain) * np.exp(2j * np.pi * length_m / layout.wavelength_m)
    profiles = frame.profiles.reshape(frame.slots, -1)
    by_surface = np.einsum("tm,mne,te,bne->tnb", frame.pilots, incident, profiles, feed)
    by_surface *= drawn * at_1_m**2
    bypass = metal_hop(config, uneven_hz, ms, bs, False, False)
    background = np.einsum("tm,mnb->tnb", frame.pilots, bypass) * at_1_m
    # Metal's conductivity is finite, which shows at 1e-3. The background would hide the rest.
    assert power(made - background - by_surface) < 1e-5 * power(background)
    alone = make_twin(config.with_data(config.to_dict(), [NO_LEAKAGE]), 0, uneven_hz)
    made = alone.snapshots(0, replace(frame, frequencies_hz=uneven_hz))
    assert power(made - by_surface) < 1e-5 * power(by_surface)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_a_room_of_order_0_is_free_space(wavefront):
    flaws = "twin.background={direct_db=3,clutter_db=0}", "twin.elements.loss_db=[1,3]"
    config, twin, frame = bench(
        *SMALL, *ARRAYS, *flaws, SCATTERER, "twin.room.order=0", f"twin.wavefront={wavefront}"
    )
    data = config.to_dict()
    del data["twin"]["room"]
    free = make_twin(config.with_data(data), 0)
    np.testing.assert_allclose(twin.snapshots(2, frame), free.snapshots(2, frame), rtol=1e-9)
    assert twin.truth(2) == free.truth(2)


def test_the_snr_counts_the_reflections():
    """In metal they carry most of the power, so leaving out either hop's would show."""
    _, twin, frame = bench("twin.room.material=metal", "twin.room.order=2", NO_LEAKAGE)
    snr_db = 10 * np.log10(power(twin.snapshots(0, frame)) / twin.truth(0).noise_power)
    assert snr_db == pytest.approx(20, abs=0.7)


def test_the_adc_is_set_for_the_background_and_its_reflections():
    same = *SMALL[:2], "twin.room.material=metal", "twin.room.order=1"
    # One bit reads half of full scale on I and on Q.
    read = capture(*same, "twin.adc={bits=1,headroom_db=0}")
    assert 4 * power(read) == pytest.approx(power(capture(*same)), rel=0.3)


def test_a_blockage_takes_the_direct_ray_and_leaves_the_reflections():
    same = *SMALL, *QUIET, NO_LEAKAGE
    blocked = "twin.blockages=[{first_capture=0,captures=1}]"
    whole, left = capture(*same), capture(*same, blocked)
    half = capture(*same, "twin.blockages=[{first_capture=0,captures=1,loss_db=6.0206}]")
    assert 0.05 < power(left) / power(whole) < 0.5
    np.testing.assert_allclose(half, (whole + left) / 2, rtol=1e-4)


def test_a_walking_ms_gives_the_same_bytes_slot_by_slot_and_in_any_order():
    walk = "twin.waypoints=[{position_m=[2,2,1]},{position_m=[5,4,2]}]"
    _, twin, frame = bench(*SMALL, *ARRAYS, walk, SCATTERER)
    twin.snapshots(0, frame)
    samples = [snapshot.samples for snapshot in slot_by_slot(twin, 5, frame)]
    np.testing.assert_array_equal(samples, capture(*SMALL, *ARRAYS, walk, SCATTERER, index=5))
    assert len(twin.truth(5).gains) == 2


def test_a_surface_on_a_wall_may_hang_askew_and_that_wall_adds_nothing():
    same = *SMALL, "ris.position_m=[0,2.6,1.4]", "twin.mounting={yaw_deg=3}", "twin.room.order=1"
    same += (NO_LEAKAGE,)
    further = capture(*same, "twin.room.corners_m=[[-1,0,0],[7.5,5.5,3]]")
    np.testing.assert_allclose(capture(*same), further, rtol=1e-9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["twin.position_m=[9,1,1]"], "the MS at [9.0, 1.0, 1.0] reaches 1.5 m outside the room"),
        ([*ARRAYS, "twin.position_m=[3,3,0]"], "the MS at [3.0, 3.0, 0.0] reaches 0.0136 m"),
        (["bs.position_m=[1,1,3.2]"], "the BS at [1.0, 1.0, 3.2] reaches 0.2 m"),
        (["ris.position_m=[-0.01,2,1]"], "the surface at [-0.01, 2.0, 1.0] reaches 0.01 m"),
        (["ris.position_m=[0,2,0]"], "whose z goes from 0 to 3"),
        ([SCATTERER, "twin.scatterers.0.position_m=[2,6,1]"], "scatterer 0 at [2.0, 6.0, 1.0]"),
        (["twin.places=[{position_m=[2,2,1]},{position_m=[2,2,4]}]"], "at place 1, the MS"),
        (["twin.waypoints=[{position_m=[2,2,1]},{position_m=[8,2,1]}]"], "at waypoint 1, the MS"),
        (["twin.room.corners_m=[[0,0,3],[7,6,3]]"], "room.corners_m has z = 3 twice"),
        (["twin.room.material=steel"], '"concrete" or "brick"'),
        (["twin.room.order=7"], "twin.room.order must be a whole number from 0 up to 6"),
    ],
)
def test_what_cannot_be_built_is_refused(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bench(*overrides)


@pytest.mark.parametrize(("keys", "message"), [({"material": "x"}, "brick"), ({"order": 7}, "6")])
def test_so_is_a_bad_room_from_python(keys, message):
    with pytest.raises(EstimatorError, match=message):
        Room(BOX, **keys)


def test_given_gains_scale_the_background_with_them():
    config, _, frame = bench(*SMALL)
    world = replace(
        WORLD, scene=replace(SCENE, position_m=(3, 3, 1), scatterers_m=()), cross_sections_m2=()
    )
    weak, strong = (
        Twin(
            config.layout(), frame.frequencies_hz, replace(world, room=Room(BOX), gains=(gain,)), 0
        ).snapshots(0, frame)
        for gain in (1, 4)
    )
    np.testing.assert_allclose(strong, 4 * weak, rtol=1e-12)
