"""What steer, watch and pattern measure, against closed forms and the twin's own signal."""

import csv
import io
import math

import numpy as np
import pytest
from rich.console import Console

from testbed.bench.setup import Setup
from testbed.config import load_config
from testbed.tools.aiming.bench import AimedBench, Length
from testbed.tools.aiming.delay_screen import screen
from testbed.tools.aiming.link import watching
from testbed.tools.aiming.pairs import CoherentParts, paired
from testbed.tools.aiming.pattern import lobes


def sets(*overrides):
    return [word for each in overrides for word in ("--set", each)]


SMALL = ["bs.antennas=2", "ms.antennas=1", "ms.rotation=none", "twin.scatterers=[]"]
PAPER = ["paper", *sets(*SMALL, "twin.snr_db=30")]
ROOM = ["room", "--twin", *sets("twin.room.order=1", "signal.subcarriers=32")]


def test_a_uniform_aperture_has_the_textbooks_width_and_side_lobe():
    angles = np.arange(-90, 90.1, 0.25)
    offsets = np.sin(np.radians(angles)) - math.sin(math.radians(30))
    levels = 20 * np.log10(abs(np.sinc(20 * offsets)) + 1e-9)  # 20 wavelengths wide
    found = lobes(angles, levels, 29.0)
    assert found.peak_offset_deg == pytest.approx(1, abs=0.01)
    width = math.degrees(0.886 / 20 / math.cos(math.radians(30)))
    assert found.width_deg == pytest.approx(width, rel=0.01)
    assert found.side_lobe_db == pytest.approx(-13.26, abs=0.1)
    mirrored = lobes(angles, np.maximum(levels, levels[::-1] + 0.5), 29.0)
    assert (mirrored.peak_deg, mirrored.side_lobe_deg) == pytest.approx((30, -30), abs=0.01)
    cut_off = lobes(angles[476:483], levels[476:483], 30.0)
    assert (cut_off.peak_deg, cut_off.width_deg, cut_off.side_lobe_db) == (30, None, None)


def test_pairs_part_a_weak_signal_from_a_strong_background_and_invent_none():
    random = np.random.default_rng(0)
    profiles = paired(np.exp(2j * np.pi * random.random((8, 1, 1))))
    noise = random.normal(size=(16, 256, 2, 2)) @ [1, 1j] / math.sqrt(2)
    parts = CoherentParts(100 + profiles + noise)
    assert parts.following_power() == pytest.approx(1, rel=0.1)
    assert parts.static_power() == pytest.approx(1e4, rel=0.01)
    assert parts.noise_power == pytest.approx(0.5, rel=0.1)
    assert CoherentParts(100 + noise).following_power() is None
    assert CoherentParts(profiles + noise).static_power() is None


@pytest.mark.parametrize(("bits", "loss_db"), [([], 0), (["ris.phase_bits=1"], 3.9)])
def test_a_beam_gains_the_number_of_elements(ristb, bits, loss_db):
    command = "steer", *PAPER, *sets(*bits), "--json", "--interval", "0", "--readings", "2"
    first, second = ristb(*command, "--at", "22;35;1,5").objects
    assert first["gain_db"] == pytest.approx(20 - loss_db, abs=2)
    assert first["gain_db"] == pytest.approx(first["model_gain_db"], abs=0.2)
    assert first["direction_deg"][0] == pytest.approx(math.degrees(math.atan2(27, 28)))
    assert second["received_db"] == pytest.approx(first["surface_db"], abs=0.2)
    towards, _ = ristb(*command, "--towards", "44,-25.4").objects
    assert towards["gain_db"] == pytest.approx(first["gain_db"], abs=0.5)
    beside, _ = ristb(*command, "--towards", "10,25").objects
    assert beside["gain_db"] < first["gain_db"] - 10


def test_watch_finds_both_paths_a_cable_beyond_the_geometry(ristb):
    command = "watch", *ROOM, "--at", "3.2,3.7,1.1", "--interval", "0", "--readings", "3"
    readings = ristb(*command, "--json").objects
    for part in "surface", "static":
        traces = [each[part] for each in readings]
        last = traces[-1]
        assert last["peak_m"] - last["expected_m"] == pytest.approx(4.8e-9 * 3e8, abs=0.1)
        assert last["held_db"] == max(each["power_db"] for each in traces)
        assert last["held_profile_db"] == np.max([t["profile_db"] for t in traces], 0).tolist()


@pytest.mark.parametrize("more", [[], ["signal.subcarriers=1"], ["twin.noise=false"]])
def test_the_screen_fits_80_by_24_with_room_for_the_last_words(more):
    bench = AimedBench(Setup(load_config("paper", [*SMALL, *more]), "twin"), print)
    with watching(bench, bench.twins_aim(), Length(readings=1)) as readings:
        (reading,) = readings
    terminal = Console(file=io.StringIO(), width=80)
    terminal.print(screen(reading, ["[red]\x1b" + "x" * 99, ""], 80, 24))
    text = terminal.file.getvalue()
    assert len(text.splitlines()) <= 21
    assert text.startswith("[red]\\x1b")
    assert "expected 55.88 m" in text
    assert ("█" in text) == (more != ["signal.subcarriers=1"])


@pytest.mark.parametrize("cut", ["azimuth", "elevation"])
def test_a_one_bit_pattern_is_the_models_under_a_strong_background(ristb, cut):
    more = sets("ris.phase_bits=1", "twin.background.direct_db=30", "twin.wavefront=spherical")
    (found,) = ristb("pattern", *PAPER, *more, "--cut", cut, "--step", "4", "--json").objects
    measured, model = np.array(found["measured_db"]), np.array(found["model_db"])
    assert abs(measured - model)[model > model.max() - 25].max() < 0.5
    assert abs(found["measured"]["peak_offset_deg"]) < 2


def test_a_turned_surface_shows_as_an_offset_in_the_files(ristb, tmp_path):
    out = tmp_path / "beam.svg"
    turned = sets("twin.mounting.yaw_deg=3")
    command = "pattern", *PAPER, *turned, "--from", "0", "--step", "2", "--out", str(out), "--json"
    (found,) = ristb(*command).objects
    assert abs(found["measured"]["peak_offset_deg"]) > 3
    assert abs(found["model"]["peak_offset_deg"]) < 0.1
    rows = list(csv.DictReader(out.with_suffix(".csv").read_text().splitlines()))
    assert [float(r["measured_db"]) for r in rows] == pytest.approx(found["measured_db"], abs=1e-3)
    assert "<svg" in out.read_text()
    again = ristb(*command)
    assert again.status == 2
    assert "Measuring" not in again.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("steer room", "Say where to steer"),
        ("steer --at -7,8,20", "not in front"),
        ("steer --at 1,5,2,3", "several readings"),
        ("steer --towards 95,0", "between -90 and 90"),
        ("watch --at 1,2,3 --towards 1,2", "exclude each other"),
        ("watch --seconds nan", "--seconds must"),
        ("watch room --twin-wire --set analyser.power_dbm=5", "above bench.max_power_dbm"),
        ("pattern --step 1e-300", "--step must"),
        ("pattern --to 30", "outside the sweep"),
        ("pattern --out beam.csv", "png, pdf or svg"),
    ],
)
def test_bad_input_is_refused_before_the_bench_opens(ristb, words, message):
    done = ristb(*words.split())
    assert done.status == 2
    assert message in done.err
    assert "RF is" not in done.err
