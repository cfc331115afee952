import math
import tomllib

import numpy as np
import pytest

import testbed
from drivers import BenchError, Snapshot
from estimator import Scene, bounds
from estimator.model.response import Calibration, ElementFault
from testbed.bench.connect import connect
from testbed.bench.setup import Setup
from testbed.store.calibration.missing import lacks_calibration
from testbed.store.calibration.model import load_calibration
from testbed.tools.doctor.elements import examine_surface
from tests.testbed.fakes import Fake

# Far from every symmetry, and on a surface that takes 128 slots.
BENCH = """
signal = { carrier_hz = 5.5e9, bandwidth_hz = 400e6, subcarriers = 8 }
bs = { position_m = [2, 0.3, 1.7], antennas = 1 }
ris = { position_m = [0, 0, 1.5], rows = 6, columns = 8, phase_bits = 1 }
ms = { antennas = 1, rotation = "none" }
frame = { fixed_slots = 0, blocks = 24, slots_per_block = 1 }
estimator = { wavefront = "spherical" }
twin = { position_m = [1.5, 1.4, 2.1], snr_db = 25, wavefront = "spherical" }
"""
UNCALIBRATED = "twin.cable_delay_s=5e-9", "twin.mounting.yaw_deg=3", "twin.background.direct_db=20"
DEAD = [[0, 0], [0, 5], [1, 2], [2, 2], [2, 7], [3, 4], [4, 0], [4, 1], [5, 3], [5, 6]]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(BENCH)
    return "bench.toml"


def examined(source, *overrides, target="twin", bench=None, place_m=None):
    config = testbed.load_config(source, overrides)
    with connect(config, target) as own:
        test = examine_surface(Setup(config, target), bench or own, place_m)
    return test, {each.check: each for each in test.findings}


def statuses(found):
    return [found[name].status for name in ("signal", "wiring", "elements")]


@pytest.mark.parametrize("seed", [1, 2])
def test_walls_do_not_pass_for_faults(seed):
    smaller = "signal.subcarriers=16", "twin.room.order=1", f"run.seed={seed}"
    test, found = examined("room", *smaller, "twin.elements.dead=[[3, 9]]")
    assert test.faults == (ElementFault(3, 9),)
    assert found["wiring"].values["fitting"][0] == "correct"
    assert found["phase_step"].status == "skipped"


@pytest.mark.parametrize(
    ("wiring", "target"),
    [
        ("mirrored_columns", "twin"),
        ("mirrored_rows", "twin"),
        ("transposed", "twin"),
        ("rotated_90", "twin-wire"),
        ("serpentine", "twin"),
        (["rotated_180", "serpentine"], "twin"),
    ],
)
def test_the_advice_cures_a_wiring(path, wiring, target):
    # A wrong guess is in place already, and the advice must replace it.
    flaws = *UNCALIBRATED, f"twin.elements.wiring={wiring}", "twin.elements.dead=[[1, 2]]"
    test, found = examined(path, *flaws, "ris.wiring=rotated_270", target=target)
    advice = found["wiring"].values
    assert (found["wiring"].status, advice["value"], test.faults) == ("failed", wiring, None)
    assert found["elements"].values["dead"] == [[1, 2]]
    test, found = examined(path, *flaws, f"{advice['key']}={advice['value']}", target=target)
    assert (found["wiring"].status, test.faults) == ("ok", (ElementFault(1, 2),))


@pytest.mark.parametrize("target", ["twin", "twin-wire"])
def test_a_config_for_a_miswired_surface_still_rehearses(path, target):
    def snapshots(*overrides):
        config = testbed.load_config(path, ["run.captures=1", *overrides])
        return next(iter(testbed.run(config, target=target))).capture.snapshots.tobytes()

    assert snapshots("ris.wiring=rotated_90") == snapshots()


def test_a_symmetric_place_is_admitted(path):
    level = "bs.position_m=[2, 0.3, 1.5]", "twin.position_m=[1.5, 1.4, 1.5]"
    wiring = examined(path, *level, "twin.elements.wiring=mirrored_rows")[1]["wiring"]
    assert wiring.status == "warning"
    assert "mirrored_rows" in wiring.values["fitting"]


def test_a_wrong_place_is_no_wiring(path):
    assert examined(path, place_m=(1.5, -0.2, 1.3))[1]["wiring"].values["fitting"] == []


@pytest.mark.parametrize(
    "mishap",
    [
        "twin.blockers=[{position_m=[1.0, 1.85, 0]}]",
        "twin.blockages=[{first_capture=0, captures=1}]",
    ],
)
def test_a_blocked_path_is_no_wiring(mishap):
    test, found = examined("room", "signal.subcarriers=8", "twin.room.order=1", mishap)
    assert (found["wiring"].status, found["wiring"].values["fitting"]) == ("warning", [])
    assert "seems blocked" in found["wiring"].message and not test.map.faulty.any()


def test_a_fade_among_metal_walls_is_no_fault():
    metal = "twin.room.material=metal", "twin.room.order=2"
    test, found = examined("room", *metal, "signal.subcarriers=4", "twin.position_m=[2, 2, 1.8]")
    assert statuses(found) == ["warning", "warning", "skipped"]
    assert not test.map.faulty.any()


def test_a_weak_signal_accuses_nothing(path):
    test, found = examined(path, "twin.snr_db=-3")
    assert (statuses(found), test.faults) == (["warning", "ok", "skipped"], None)
    assert "SNR is too low" in found["signal"].message
    assert "SNR is too low" in examined(path, "twin.snr_db=-30")[1]["signal"].message


@pytest.mark.parametrize(("share", "check"), [(0.5, "elements"), (0.9, "elements"), (1, "signal")])
def test_bad_damage_fails(path, share, check):
    found = examined(path, *UNCALIBRATED, f"twin.elements.dead_fraction={share}")[1]
    assert [name for name in found if found[name].status == "failed"] == [check]


def test_an_inverted_row_is_mapped_with_its_phase(path):
    class Inverted(Fake):
        def set_profile(self, profile):
            super().set_profile(profile * np.where(np.arange(6) == 4, -1, 1)[:, None])
            return profile

    test, _ = examined(path, bench=Inverted(testbed.load_config(path)), place_m=(1.5, 1.4, 2.1))
    assert [(each.row, each.gain) for each in test.faults] == [(4, pytest.approx(-1, abs=0.15))] * 8


@pytest.mark.parametrize(
    ("more", "step_deg"),
    [
        ([], 135),
        (["twin.background.direct_db=0"], None),
        (["ris.phase_bits=2", *UNCALIBRATED], 67.5),
    ],
)
def test_the_phase_step_is_given_only_where_it_shows(path, more, step_deg):
    # The band's middle is 5.475 GHz, and the phases there are three quarters of those asked.
    flaws = "twin.elements.design_hz=5.225e9", "twin.elements.phase_slope_deg_per_ghz=-180"
    wide = "twin.position_m=[1.8, -0.3, 1.3]", "twin.snr_db=40"
    step = examined(path, *flaws, *wide, *more)[1]["phase_step"]
    assert step.values["step_deg"] == pytest.approx(step_deg, abs=4)
    assert step.status == ("warning" if step_deg else "skipped")


def test_faults_of_the_bench_leave_it_off(path):
    def unplug(slot, _):
        if slot.index == 9:
            raise BenchError("unplugged")

    def clip(_, snapshot):
        return Snapshot(snapshot.samples, frozenset({"clipped"}))

    for spoil, check in (unplug, "elements"), (clip, "clipping"):
        bench = Fake(testbed.load_config(path), spoil)
        test, found = examined(path, bench=bench, place_m=(1.5, 1.4, 2.1))
        assert (found[check].status, test.map, bench.off.is_set()) == ("failed", None, True)


@pytest.mark.parametrize("kind", ["stuck", "absorbing"])
def test_with_the_map_dead_elements_cost_only_their_signal(ristb, path, kind):
    flaws = f"twin.elements.dead={DEAD}", f"twin.elements.dead_kind={kind}"
    outcome = ristb("doctor", path, "--elements", "--out=map.toml", *(f"--set={x}" for x in flaws))
    assert outcome.status == 0
    assert "    0  X . . . . X . .\n" in outcome.out
    assert lacks_calibration("hardware", load_calibration("map.toml"), testbed.load_config(path))
    config = testbed.load_config(path, [*flaws, "run.captures=16"])
    results = list(testbed.run(config, calibration="map.toml"))
    truth, frame = results[0].capture.truth, results[0].capture.frame
    true = Calibration(elements=tuple(ElementFault(*at, 0, kind == "stuck") for at in DEAD))
    known = Scene(truth.position_m), truth.gains, truth.noise_power, config.options(), true
    rmse_m = math.sqrt(np.mean([each.score.position_error_m**2 for each in results]))
    assert rmse_m < 1.5 * bounds(config.layout(), frame, *known).peb_m


def test_a_survey_keeps_the_map_and_refuses_another_surfaces(ristb, path, tmp_path):
    flaws = f"--set=twin.elements.dead={DEAD}", "--set=twin.cable_delay_s=2e-9"
    lines = ristb("doctor", path, "--elements", "--out=map.toml", "--json", *flaws).objects
    assert [each["values"]["dead"] for each in lines if each["check"] == "elements"] == [DEAD]
    ristb("run", path, "--captures=1", "--record=survey.ristb", *flaws)
    (fitted,) = ristb(
        "calibrate", "survey.ristb", "--elements=map.toml", "--out=c.toml", "--json"
    ).objects
    mapped = tomllib.loads((tmp_path / "map.toml").read_text())["correction"]["elements"]
    assert fitted["correction"]["elements"] == mapped
    assert fitted["correction"]["unexplained"] < 0.01

    ristb("doctor", path, "--elements", "--calibration=c.toml", "--out=again.toml", *flaws)
    assert load_calibration("again.toml").correction == load_calibration("c.toml").correction

    ristb("run", path, "--captures=1", "--record=other.ristb")
    refused = ristb("calibrate", "other.ristb", "--elements=map.toml", "--out=d.toml")
    assert (refused.status, "another surface" in refused.err) == (2, True)


def test_a_miswired_surface_gets_a_plot_and_no_calibration(ristb, path, tmp_path):
    files = "--plot=map.svg", "--out=map.toml", "--at=1,5; 1,4; 2,1"
    outcome = ristb("doctor", path, "--elements", "--set=twin.elements.wiring=transposed", *files)
    assert (outcome.status, 'ris.wiring = "transposed"' in outcome.out) == (1, True)
    assert {each.name for each in tmp_path.iterdir()} == {"bench.toml", "map.svg"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["lab-vna", "--elements"], "--at X,Y,Z"),
        (["--at=1,2,3"], "go with --elements"),
        (["--elements", "--at=1,2"], "three numbers"),
        (["--elements", "--at=-9,0,0"], "not in front"),
        (["--elements", "--plot=map.gif"], "png, pdf or svg"),
        (["--elements", "--out=bench.toml"], "exists"),
        (["--elements", "--set=ris.wiring=upside"], "mirrored_rows"),
    ],
)
def test_bad_usage_is_one_message(ristb, path, arguments, cause):
    outcome = ristb("doctor", *arguments)
    assert (outcome.status, outcome.out, cause in outcome.err) == (2, "", True)


def test_faults_that_the_calibration_lists_are_not_to_be_mapped_again(ristb, tmp_path):
    small = "ris.rows=6", "ris.columns=6", "bs.antennas=2", "twin.snr_db=40"
    keys = [word for key in (*small, "twin.elements.dead_fraction=0.1") for word in ("--set", key)]

    def remedy(*more):
        lines = ristb("doctor", "paper", "--elements", "--json", *keys, *more).objects
        return next(line["remedy"] for line in lines if line["check"] == "elements")

    assert "--out" in remedy("--out", tmp_path / "map.toml")
    assert "already" in remedy("--calibration", tmp_path / "map.toml")


@pytest.mark.parametrize(
    ("change", "seen"),
    [
        ("twin.oscillator.frequency_offset_hz=2", "offset"),
        ("twin.oscillator.phase_noise_deg=5", "phase noise"),
        (
            "twin.blockers=[{waypoints=[{position_m=[3, 1, 0.5]}, {position_m=[4, 2, 0.5]}], "
            "speed_m_s=0.7}]",
            "walking",
        ),
    ],
)
def test_a_room_that_changes_hides_no_fault(path, change, seen):
    room = (
        "twin.background.direct_db=35",
        "twin.slot_s=0.005",
        "twin.elements.dead=[[1, 2], [4, 0]]",
    )
    test, found = examined(path, *room, change)
    assert test.faults == (ElementFault(1, 2), ElementFault(4, 0))
    assert seen in found["signal"].message
