from pathlib import Path

import numpy as np
import pytest
import skrf

from testbed.config import config_from_dict
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.testbed.store.recording.samples import CONFIG, ramp
from tests.testbed.tools.exchange.sweeps import read_values

HERTZ = np.array([3e9, 3.005e9, 3.01e9])
ONE = ["bs.antennas=1"]


def pna(traces):
    """A sweep as a PNA saves it."""
    header = ",".join(f"{name}(DB),{name}(DEG)" for name in traces)
    parts = [p for v in traces.values() for p in (20 * np.log10(abs(v)), np.angle(v, deg=True))]
    rows = "\n".join(",".join(f"{x:.12g}" for x in row) for row in zip(HERTZ, *parts, strict=True))
    return f"!CSV A.01.01\n!Source: Standard\n\nBEGIN CH1_DATA\nFreq(Hz),{header}\n{rows}\nEND\n\n"


def fill(folder, slots=11, start=0):
    Path(folder).mkdir(parents=True)
    for slot, values in enumerate(ramp(slots, 3, start=start), 1):
        Path(folder, f"{slot}.csv").write_text(pna({"S34": 2 * values, "S43": values}))
    np.savez("p.npz", profiles=ramp(slots, 2, 3))


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(
    ("ports", "form", "unit"),
    [(1, "ri", "hz"), (2, "db", "ghz"), (3, "ma", "mhz"), (11, "ri", "khz")],
)
def test_touchstone_as_scikit_rf_writes_it(tmp_path, version, ports, form, unit):
    values = ramp(3, ports, ports)
    network = skrf.Network(f=HERTZ, f_unit="hz", s=values, name="a")
    network.frequency.unit = unit
    network.write_touchstone("a", tmp_path, form=form, version=version)
    traces = read_values(next(tmp_path.iterdir()))
    assert len(traces) == ports**2
    for name, row, column in [("S11", 0, 0), ("S21", 1, 0), ("S23", 1, 2)][:ports]:
        np.testing.assert_allclose(traces[name][0], HERTZ)
        np.testing.assert_allclose(traces[name][1], values[:, row, column])


V2 = "[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Reference] 50\n75\n"


@pytest.mark.parametrize(
    "text",
    [
        "! a\n#\n3 0 0 1.5 90 9 0 0 0 ! b\n3 1 .5 20 .3",
        '"! a, b",,\n,,\n"#",GHz,S,RI,R,50,,,\n"3",0,0,0,"1.5",9,0,0,0',
        "Monday\n# R 50 ri MHZ\n3000,0\t0\t0\t0\t1,5\n9\t0\t0\t0",
        V2 + "[Two-Port Data Order] 12_21\n"
        "[Network Data]\n3 0 0 9 0 0 1.5 0 0\n[Noise Data]\n4 1 1 1 1",
        V2 + "[Matrix Format] Upper\n[Network Data]\n3 0 0 0 1.5 0 0\n[End]",
    ],
)
def test_touchstones_corners(tmp_path, text):
    (tmp_path / "a.S2P").write_text(text, "utf-16")
    np.testing.assert_allclose(read_values(tmp_path / "a.S2P")["S21"], [[3e9], [1.5j]], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", "3 1 0", "no option line"),
        ("a.s1p", "# Hz Z RI\n3 1 0", "Z-parameters"),
        ("a.s1p", "# Hz S RI\n3 1 0\n4 1", "line 3.*cut off"),
        ("a.s1p", "# Hz S RI\n3 1 x", "line 2"),
        ("a.s1p", "# Hz S RI\n3 1\n4 1 0", "line 2: a frequency has 2 numbers"),
        ("a.s1p", "# Hz S RI\n3 1 0\n4 nan 0", "line 3: the cell of S11"),
        ("a.ts", "# Hz S RI\n3 1 0", "number of ports"),
        ("a.s1p", "# Hz\n[Number of Frequencies] 2\n[Network Data]\n3 1 0", "states 2"),
        ("a.csv", pna({"S21": ramp(3)})[:-9], "line 4: BEGIN has no END"),
        ("a.csv", "Freq(Hz),S21(DB)\n3,1", "no trace with its phase"),
        ("a.csv", "Freq(Hz),S21(DB),S21(DEG)\n3,1,1\n4,1", "line 3.*cut off"),
    ],
)
def test_a_bad_sweep_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_values(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "Freq(Hz),S21(REAL),S21(IMAG)\n3e9,0,0.1",
        "freq (GHz);s21 (mag);s21 (deg)\n3;0,1;90",
        "BEGIN CH1\nFreq(Hz),S11(DB)\n1,1\nEND\nBEGIN CH2\n"
        'Freq(Hz),"S21 Log Mag(dB)","S21 Phase(°)"\n3e9,-20,90\nEND',
    ],
)
def test_keysights_forms(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "cp1252")
    np.testing.assert_allclose(read_values(tmp_path / "a.csv")["S21"], [[3e9], [0.1j]], atol=1e-9)


def test_a_folder_in_natural_order_among_strays(bring):
    fill("in")
    for name in ".DS_Store", "._1.csv", "Thumbs.db", "notes.txt", "profiles.csv":
        Path("in", name).write_text("0,1\n")
    (capture,) = bring("in", profiles="p.npz", parameter=["s43,S34"], truth="1,-2,3.5")
    np.testing.assert_allclose(capture.snapshots, ramp(11, 3, 1) * [1, 2])
    assert capture.truth.position_m == (1, -2, 3.5)
    assert bring.notices == ["in: left out 'notes.txt', 'profiles.csv'."]


def test_what_a_folder_does_not_say_is_asked_for(bring):
    fill("in")
    for hints, message in [
        ({"profiles": "p.npz"}, "'S34', 'S43'.*--parameter"),
        ({"profiles": "p.npz", "parameter": ["S21"]}, "no S21"),
        ({"parameter": ["S43"]}, "--profiles"),
    ]:
        with pytest.raises(InputError, match=message):
            bring("in", ONE, **hints)


def test_missing_surplus_and_foreign_sweeps(bring):
    fill("in")
    hints = {"profiles": "p.npz", "parameter": ["S43"]}
    Path("in/thru.csv").write_text(pna({"S43": ramp(3)}))
    with pytest.raises(InputError, match=r"12 sweeps.*unlike the others: 'thru.csv'"):
        bring("in", ONE, **hints)
    hints["match"] = "[0-9]*"
    assert len(bring("in", ONE, **hints)) == 1
    Path("in/4.csv").write_text(pna({"S43": ramp(3)}).replace("3005", "3006"))
    with pytest.raises(InputError, match=r"4\.csv has 3 points"):
        bring("in", ONE, **hints)
    Path("in/4.csv").unlink()
    with pytest.raises(InputError, match=r"jump after 3\.csv"):
        bring("in", ONE, **hints)


def test_a_lone_transmission_needs_no_name(bring):
    Path("in").mkdir()
    Path("in/1.s2p").write_text("# GHz S RI\n3 1 0 0 2 0 0 0 0")
    np.savez("p.npz", profiles=ramp(1, 2, 3))
    assert bring("in", ONE, profiles="p.npz")[0].snapshots.tolist() == [[[2j]]]


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3\n4,5,3",
        "X (m);Y (m)\n1;2\n4,0;5",
        "folder,x_m,y_m,z_m\nP10,4,5,3\np2,1,2,3",
        "capture,x,y,z\n1,4,5,3\n0,1,2,3",
    ],
)
def test_folders_of_folders_with_their_truth(bring, text):
    fill("in/p10", 2, start=10)
    fill("in/p2", 2)
    Path("in/truth.csv").write_text(text)
    overrides = [*ONE, "ms.height_m=3"]
    captures = bring("in", overrides, profiles="p.npz", parameter=["S43"], truth="in/truth.csv")
    assert [c.truth.position_m for c in captures] == [(1, 2, 3), (4, 5, 3)]
    np.testing.assert_allclose(captures[1].snapshots, ramp(2, 3, 1, start=10))


@pytest.mark.parametrize(
    ("folders", "text", "message"),
    [
        ("a b c", "x,y,z\n1,2,3\n1,2,3", "for 2 captures, but there are 3"),
        ("a b", "capture,x,y,z\n0,1,2,3\n2,1,2,3", "from 0"),
        ("a b", "u,v,w\n1,2,3\n1,2,3", "x_m, y_m and z_m"),
        ("a b", "x,y,z\n1,2,3\n1,,3", "line 3: a coordinate is missing"),
        ("a b", "folder,x,y,z\nc,1,2,3", "no folder"),
        ("1.5m 1.25m", "x,y,z\n1,2,3\n1,2,3", "no certain order"),
        ("at_-5 at_-10", "x,y,z\n1,2,3\n1,2,3", "no certain order"),
    ],
)
def test_doubtful_truth_is_refused(bring, folders, text, message):
    for name in folders.split():
        fill(f"in/{name}", 2)
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        bring("in", ONE, profiles="p.npz", parameter=["S43"], truth="t.csv")
    assert not Path("out.ristb").exists()


def test_the_configs_frame_needs_no_signal_section(bring):
    fill("in", 4)
    frame = ["frame.fixed_slots=0", "frame.blocks=4", "frame.slots_per_block=1"]
    (capture,) = bring("in", [*ONE, *frame], parameter=["S43"], seed=3)
    signal = ["signal.carrier_hz=3e9", "signal.bandwidth_hz=1e7", "signal.subcarriers=3"]
    drawn = build_frame(config_from_dict(CONFIG, "test", frame + signal), 3)
    np.testing.assert_array_equal(capture.frame.profiles, drawn.profiles)


@pytest.mark.parametrize("hint", ["seed", "start_sample"])
@pytest.mark.parametrize("number", [-1, 10**30])
def test_numbers_out_of_range_are_refused(bring, hint, number):
    with pytest.raises(InputError, match=f"--{hint.replace('_', '-')} is {number}"):
        bring("in", ONE, **{hint: number})
