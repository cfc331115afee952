"""Lines of profile and truth tables go with the files that their labels name."""

from pathlib import Path

import numpy as np
import pytest

from testbed.config import config_from_dict
from testbed.errors import InputError
from testbed.formats.profiles.reader import read_profiles
from testbed.tools.exchange import Hints
from tests.testbed.store.recording.samples import CONFIG

STATES = np.array([[0, 1, 2, 3, 3, 0], [2, 2, 1, 0, 1, 3], [0, 3, 3, 1, 0, 0]])
NUMPY = {"first_element": "bottom-left", "scan": "rows"}
FILES = ["az_05.s2p", "az_20.s2p", "az_-10.s2p"]
HEADER = "e0,e1,e2,e3,e4,e5"
A, B, C = (",".join(map(str, row)) for row in STATES)
TWO_BITS = config_from_dict(CONFIG, "", ["ris.phase_bits=2"])


@pytest.fixture
def read(tmp_path):
    def call(text, files=FILES):
        (tmp_path / "p.csv").write_text(text)
        call.notices = []
        sweeps = [files] if files else []
        found = read_profiles(
            tmp_path / "p.csv", TWO_BITS, Hints(**NUMPY), call.notices.append, sweeps
        )
        np.testing.assert_array_equal(found.reshape(3, 6), 1j**STATES)

    return call


@pytest.mark.parametrize(
    "text",
    [
        f"name,{HEADER}\naz_-10,{C}\naz_05,{A}\naz_20,{B}",
        f"{C},AZ_-10.S2P\n{A},az_5\n{B},C:\\data\\az_20.s2p",
        f"{HEADER},beam_deg\n{C},-10\n{A},5.0\n{B},20",
        f"{C},-10\n{A},5\n{B},20",
        f"file,0,1,2,3,4,5\naz_-10,{C}\naz_05,{A}\naz_20,{B}",
        f"slot,{HEADER},angle,note\n0,{C},-10\n1,{A},5,again\n2,{B},20",
        f"file,{HEADER}\n,-,-,-,-,-,-\naz_-10,{C}\naz_05,{A}\naz_20,{B}",
        f"e5,e4,e3,e2,e1,e0,file\n{C[::-1]},az_-10\n{A[::-1]},az_05\n{B[::-1]},az_20",
        f"Var1,Var2,Var3,Var4,Var5,Var6,Var7\naz_-10,{C}\naz_05,{A}\naz_20,{B}",
        "az_20,0xA47\naz_-10,0x3D0\naz_05,0x1BC",
        "hex,file\nA47,az_20\n3D0,az_-10\n1BC,az_05",
        "az_20\n2,2,1\n0,1,3\naz_-10\n0,3,3\n1,0,0\naz_05\n0,1,2\n3,3,0",
        "az_20,2,2,1\naz_20,0,1,3\naz_-10,0,3,3\naz_-10,1,0,0\naz_05,0,1,2\naz_05,3,3,0",
        "file,row,col,state\n"
        + "".join(
            f"{FILES[s]},{k // 3},{k % 3},{STATES[s, k]}\n" for s in (2, 0, 1) for k in range(6)
        ),
    ],
)
def test_lines_go_with_the_sweeps_that_they_name(read, text):
    read(text)


@pytest.mark.parametrize("files", [["1.s2p", "2.s2p", "3.s2p"], None])
def test_labels_that_count_and_columns_that_are_no_labels(read, files):
    read(f"{HEADER},slot\n{C},2\n{A},0\n{B},1", files)
    read(f"{HEADER},beam_deg,note\n{A},50,x\n{B},-10,y\n{C},30,z", files)
    assert read.notices[0].endswith("not used: beam_deg, note.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"az_05,{A}\naz_21,{B}\naz_-10,{C}", "line 2: no sweep is named 'az_21'.*'az_20.s2p'"),
        (f"{A},one\n{B},two\n{C},three", "line 1: no sweep is named 'one'"),
        (f"{A},5\n{B},21\n{C},-10", "line 2: no sweep is named '21'"),
        (f"az_05,{A}\naz_20,{B}\naz_20,{C}", "line 3: 'az_20' is on line 2 already"),
        (f"az_05,{A}\naz_20,{B}", "no line for 'az_-10.s2p'"),
        (f"10,{A[2:]},10\n20,{B[2:]},30\n30,{C[2:]},20", "first or the last"),
        (f"r0c0,r0c2,r0c1,r1c0,r1c2,r1c1\n{A}\n{B}\n{C}", "neither along rows"),
    ],
)
def test_labels_that_do_not_fit_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_signed_names_have_no_certain_order(read):
    files = ["at_-5.s2p", "at_-10.s2p", "at_0.s2p"]
    read(f"{A}\n{B}\n{C}", files)
    assert "Label each line" in read.notices[0]
    with pytest.raises(InputError, match="no certain order"):
        read(f"1,{A}\n2,{B}\n3,{C}", files)


def folders(*names):
    for name in names:
        Path("in", name).mkdir(parents=True)
        for file in FILES:
            Path("in", name, file).with_suffix(".s1p").write_text("# Hz S RI\n3e9 1 0\n")
    Path("p.csv").write_text(f"az_-10,{C}\naz_05,{A}\naz_20,{B}")


@pytest.mark.parametrize(
    "text",
    [
        "label,x,y,z\np30,3,0,1\nP10,1,0,1\nin/p20/,2,0,1",
        "3,0,1,p30\n1,0,1,p10\n2,0,1,p20",
        "x,y,z,where\n3,0,1,p30\n1,0,1,p10\n2,0,1,p20",
        "point,x,y,z\n30,3,0,1\n10,1,0,1\n20,2,0,1",
        "capture,x,y,z\n3,3,0,1\n1,1,0,1\n2,2,0,1",
        "capture,x,y,z\np30,3,0,1\np10,1,0,1\np20,2,0,1",
    ],
)
def test_truth_goes_with_the_folders_that_it_names(bring, text):
    folders("p10", "p20", "p30")
    Path("t.csv").write_text(text)
    overrides = ["bs.antennas=1", "ris.phase_bits=2"]
    captures = bring("in", overrides, profiles="p.csv", truth="t.csv", **NUMPY)
    assert [c.truth.position_m[0] for c in captures] == [1, 2, 3]
    np.testing.assert_array_equal(captures[2].frame.profiles.reshape(3, 6), 1j**STATES)
    Path("t.csv").write_text("name,x,y,z\ndoor,3,0,1\ndesk,1,0,1\nwall,2,0,1")
    with pytest.raises(InputError, match="line 2: no folder is named 'door'"):
        bring("in", overrides, profiles="p.csv", truth="t.csv", **NUMPY)
