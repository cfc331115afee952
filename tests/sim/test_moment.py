"""The twin in which time passes, against closed forms and against the twin that holds still."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import testbed
from testbed.bench.connect import connect
from testbed.bench.session.sweep import acquire
from testbed.bench.twin import make_twin, timing_notices
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.drivers import benches
from tests.testbed.bench import sites

C, CARRIER_HZ = 299_792_458.0, 5.5e9
BS_M, RIS_M, START_M = np.array([[1.7, 1.5, 2.0], [0.05, 3.2, 1.6], [3.2, 3.6, 1.0]])
SMALL = "ris.rows=2", "ris.columns=2", "frame.blocks=4", "signal.subcarriers=4", "twin.noise=false"
ARRAYS = "bs.antennas=2", "ms.antennas=2", "ms.rotation=2d", "twin.orientation_deg=[40,70]"
TURNING = (
    "twin.waypoints=[{position_m=[3.2,3.6,1]},{position_m=[4.2,4.1,1.1],orientation_deg=[130,90]}]"
)


def stops(start_m, velocity_m_s, duration_s=0.9):
    start_m = np.asarray(start_m, float)
    end_m = start_m + np.multiply(velocity_m_s, duration_s)
    end = f"position_m={end_m.tolist()},duration_s={duration_s}"
    return f"[{{position_m={start_m.tolist()}}},{{{end}}}]"


def robot(*overrides):
    return load_config("robot", [*SMALL, *overrides])


def in_free_space(*overrides):
    data = robot("twin.scatterers=[]", "twin.blockers=[]", *overrides).to_dict()
    del data["twin"]["room"], data["twin"]["background"]["clutter_db"]
    return robot().with_data(data)


def steady(config, capture=0, profile=1.0):
    """(slots, subcarriers, BS antennas) under one profile and one pilot."""
    frame = build_frame(config, 0)
    pilots, profiles = np.ones_like(frame.pilots), np.full_like(frame.profiles, profile)
    return make_twin(config, 0).snapshots(capture, replace(frame, pilots=pilots, profiles=profiles))


def apart(config, capture=0):
    """What bypasses the surface, and what meets it."""
    plus, minus = steady(config, capture), steady(config, capture, -1.0)
    return (plus + minus) / 2, (plus - minus) / 2


def taken(config, target, capture):
    with connect(config, target) as bench, closing(bench):
        return acquire(bench, build_frame(config, 0), bench.open().frequencies_hz, capture)


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_a_receding_ms_is_lower_in_frequency_and_seems_further_to_a_sweep(wavefront):
    away = (START_M - RIS_M) / np.linalg.norm(START_M - RIS_M)
    keys = f"twin.waypoints={stops(START_M, 0.4 * away)}", f"twin.wavefront={wavefront}"
    at_once, swept = (
        steady(in_free_space(*keys, "signal.subcarriers=64", f"twin.sweep_s={sweep_s}"))[..., 0]
        for sweep_s in (0, 0.0063)
    )
    doppler_hz = np.angle(at_once[1:, 32] / at_once[:-1, 32]) / (2 * np.pi * 0.0069)
    np.testing.assert_allclose(doppler_hz, -0.4 * CARRIER_HZ / C, rtol=1e-4)
    span_hz = 200e6 * 63 / 64
    further_m = np.angle(swept / at_once)[:, [0, -1]] @ [1, -1] / (2 * np.pi) * C / span_hz
    np.testing.assert_allclose(further_m, 0.4 * 0.0063 * CARRIER_HZ / span_hz, rtol=1e-4)


def test_a_walker_scatters_on_all_three_hops_by_the_radar_equation():
    ms_m_s, walker_m, walker_m_s = np.array([[0.5, -0.8, 0.1], [2, 5, 0], [1, 0.3, 0]])
    config = in_free_space(
        *("ris.rows=1", "ris.columns=1", "twin.background.direct_db=0", "twin.sweep_s=0.001"),
        f"twin.waypoints={stops(START_M, ms_m_s)}",
        f"twin.blockers=[{{cross_section_m2=2,waypoints={stops(walker_m, walker_m_s)}}}]",
    )
    times_s = 0.5 + (np.arange(4)[:, None] + 0.5) * 0.0069 + np.linspace(-0.0005, 0.0005, 4)
    ms_m = START_M + times_s[..., None] * ms_m_s
    body_m = walker_m + [0, 0, 0.9] + times_s[..., None] * walker_m_s

    def wave(start_m, end_m):
        length_m = np.linalg.norm(start_m - end_m, axis=-1)
        return np.exp(-2j * np.pi * config.frequencies_hz() * length_m / C) / length_m

    def hop(start_m, end_m):
        rebound = np.sqrt(2 / (4 * np.pi)) * wave(start_m, body_m) * wave(body_m, end_m)
        return wave(start_m, end_m) + rebound

    closed_forms = hop(ms_m, BS_M), hop(ms_m, RIS_M) * hop(RIS_M, BS_M)
    for found, wanted in zip(np.squeeze(apart(config, 1)), closed_forms, strict=True):
        assert error(found, wanted * np.mean(found / wanted)) < 1e-3


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_each_subcarrier_of_a_sweep_meets_the_room_of_its_own_time(wavefront):
    keys = *ARRAYS, TURNING, f"twin.wavefront={wavefront}", "signal.bandwidth_hz=20e6"
    swept, at_once, fine = (
        steady(robot(*keys, f"twin.slot_s={slot_s}", f"twin.sweep_s={sweep_s}", slots), 0)
        for slot_s, sweep_s, slots in (
            (0.004, 0.003, "frame.blocks=2"),
            (0.004, 0, "frame.blocks=2"),
            (0.001, 0, "frame.blocks=8"),
        )
    )
    wanted = np.einsum("tnna->tna", fine.reshape(2, 4, 4, -1))
    assert error(swept, wanted) < 1e-3 < 0.02 < error(at_once, wanted)


@pytest.mark.parametrize("site", ["room", "traced"])
def test_each_slot_is_that_of_an_ms_which_stands_there(site, tmp_path):
    source, start_m, ris_m, keys = (
        "robot",
        START_M,
        RIS_M,
        ["twin.scatterers=[]", "twin.loop=false"],
    )
    if site == "traced":
        source, start_m, ris_m, keys = tmp_path / "site.toml", sites.PLACES_M[0], sites.RIS_M, []
        source.write_text(sites.CONFIG)
        np.savez(tmp_path / "site.npz", **sites.table())
    keys += [*SMALL, *ARRAYS, "twin.blockers=[]", "twin.slot_s=0.002", "twin.sweep_s=0"]
    keys += [f"twin.position_m={np.array(start_m).tolist()}"]
    velocity_m_s = np.array([0.6, 0.8, 0])
    moving = load_config(source, [*keys, f"twin.waypoints={stops(start_m, velocity_m_s)}"])
    truth = make_twin(moving, 0).truth(0)
    assert truth.position_m == pytest.approx(start_m + 0.004 * velocity_m_s)
    assert truth.velocity_m_s == pytest.approx(velocity_m_s)
    bypass, by_surface = apart(moving)
    for slot in 0, 3:
        place_m = start_m + (slot + 0.5) * 0.002 * velocity_m_s
        there = "twin.waypoints=[]", f"twin.places=[{{position_m={place_m.tolist()}}}]"
        still = load_config(source, [*keys, *there])
        still_bypass, still_by_surface = apart(still)
        assert error(bypass[slot], still_bypass[0]) < 1e-9
        longer_m = np.linalg.norm(place_m - ris_m) - np.linalg.norm(
            np.subtract(truth.position_m, ris_m)
        )
        turned = np.exp(-2j * np.pi * still.signal.carrier_hz * longer_m / C)
        assert error(by_surface[slot], still_by_surface[0] * turned) < 1e-6


def test_a_walkers_shadow_passes_over_the_slots_with_a_knife_edges_slope():
    ms_m, gap_m = np.add(RIS_M, [4, 0, 0]), np.array([-0.1, -0.05, 0, 0.05, 0.1])
    walk = stops([2.05, 3.2 - 0.5 - 0.625, 0], [0, 1, 0], 3)
    config = in_free_space(
        *("twin.slot_s=0.05", "frame.blocks=45", f"twin.waypoints={stops(ms_m, [0, 0, 0])}"),
        f"twin.blockers=[{{radius_m=0.5,cross_section_m2=0,waypoints={walk}}}]",
    )
    levels = abs(steady(config)[:, 2, 0])
    levels /= levels[0]
    sine, cosine = special.fresnel(gap_m * np.sqrt(2 * CARRIER_HZ / C * (1 / 2 + 1 / 2)))
    np.testing.assert_allclose(levels[10:15], np.hypot(0.5 - cosine, 0.5 - sine) / 2**0.5, atol=0.1)
    assert (levels[12], levels[22], levels[-1]) == pytest.approx((0.5, 0, 1))
    assert make_twin(config, 0).is_blocked(0)


def test_a_world_at_rest_has_the_bytes_that_it_has_without_time():
    held, timed = (
        taken(load_config("room", [*SMALL[:4], *keys]), "twin", 2)
        for keys in ([], ["twin.slot_s=0.01"])
    )
    assert held.snapshots.tobytes() == timed.snapshots.tobytes()
    assert (held.slot_times_s, held.sweep_s, held.truth.velocity_m_s) == (None, 0, None)
    assert timed.truth == replace(held.truth, velocity_m_s=(0, 0, 0))
    assert timed.slot_times_s == pytest.approx([0.205, 0.215, 0.225, 0.235])
    assert timed.sweep_s == pytest.approx(3 / 10e3)


def test_captures_never_overlap_and_the_oscillator_keeps_the_twins_time():
    config = load_config(
        "room", [*SMALL, "twin.slot_s=0.05", "twin.oscillator.frequency_offset_hz=1"]
    )
    assert make_twin(config, 0).time_s(1, 0) == pytest.approx(0.225)
    samples = steady(config)
    np.testing.assert_allclose(np.angle(samples[1:] / samples[:-1]), 2 * np.pi * 0.05)


@pytest.mark.parametrize("name", ["rs-znb", "remote", "power-keysight-switched", "radio"])
def test_the_wire_gives_the_twins_bytes_times_and_truth(name):
    config = benches.every_driver()[name][0]
    data = config.to_dict()
    data["frame"] = {"fixed_slots": 0, "blocks": 1, "slots_per_block": 4}
    data["estimator"]["background"] = "none"
    place_m = data["twin"]["position_m"]
    waypoints = [{"position_m": place_m}, {"position_m": np.add(place_m, 0.2).tolist()}]
    data["twin"] |= {"slot_s": 0.01, "waypoints": waypoints}
    config = config.with_data(data)
    wired, direct = taken(config, "twin-wire", 1), taken(config, "twin", 1)
    assert benches.is_capture(config, wired.snapshots, 1)
    assert np.array_equal(wired.slot_times_s, direct.slot_times_s)
    assert (wired.sweep_s, wired.truth) == (direct.sweep_s, direct.truth)
    assert (wired.sweep_s > 0) == (name not in ("remote", "radio"))


@pytest.mark.parametrize(
    ("name", "overrides", "said"),
    [
        ("walk", [], "twin.slot_s"),
        ("walk", ["twin.slot_s=0.001"], ""),
        ("walk", ["twin.slot_s=0.01"], "0.37 s"),
        ("paper", ["twin.waypoints=[{position_m=[9,9,1]},{position_m=[8,9,1],duration_s=0}]"], ""),
        ("robot", [], ""),
        ("robot", ["analyser.if_bandwidth_hz=1e3"], "0.063 s"),
    ],
)
def test_a_notice_says_where_the_time_is_not_what_it_seems(name, overrides, said):
    notices = list(timing_notices(load_config(name, overrides)))
    assert [said in each for each in notices] == [True] * bool(said)


def test_a_run_gives_that_notice():
    notices = []
    testbed.run("walk", on_notice=notices.append).close()
    assert any("twin.slot_s" in each for each in notices)


def test_the_doctor_examines_a_robot_that_stands(ristb):
    outcome = ristb("doctor", "robot", "--twin", "--set", "signal.subcarriers=16")
    assert outcome.status == 0
    assert "stands" in outcome.err


def test_a_sweep_must_fit_in_its_slot():
    with pytest.raises(InputError, match="sweep_s"):
        make_twin(robot("twin.sweep_s=0.007"), 0)
