from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from testbed.config import config_from_dict
from testbed.errors import InputError
from testbed.store.recording import Header, Recording, RecordingWriter
from testbed.tools.exchange import export_captures, import_captures
from tests.testbed.store.recording.samples import CONFIG, capture, ramp
from tests.testbed.tools.exchange.test_exchange import arrays, bring_in, exported

ROW_S = np.array([0.0, 0.007, 0.015, 0.021])
TIMES_S = 1.8e9 + np.arange(7)[:, None] + ROW_S


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_mat():
    import_captures("in.mat", config_from_dict(CONFIG, "test"), "mat.ristb")
    return list(Recording("mat.ristb").captures())


@pytest.mark.parametrize("sweep_s", [np.array(0.005), np.linspace(0, 0.005, 7)])
def test_times_and_velocity_survive_every_way_in_and_out(sweep_s):
    timed = {"slot_times_s": TIMES_S, "sweep_s": sweep_s, "truth_velocity_m_s": ramp(7, 3).real}
    captures, notices = bring_in(arrays(**timed))
    assert notices == []
    back = exported()
    for name, value in timed.items():
        np.testing.assert_array_equal(back[name], value, strict=True)
    export_captures("out.ristb", "in.mat")
    for last in captures[6], from_mat()[6]:
        assert last.slot_times_s.tolist() == TIMES_S[6].tolist()
        assert (last.sweep_s, last.truth.velocity_m_s) == (0.005, tuple(ramp(7, 3).real[6]))


@pytest.mark.parametrize(
    "given",
    [
        {"slot_times_s": ROW_S, "sweep_s": 0.005},
        {"slot_times_s": ROW_S[:, None], "sweep_s": [[0.005]]},
        {"slot_times_s": np.tile(ROW_S, (7, 1)).T, "sweep_s": 0.005},
        {"slotTimesMs": [0, 7, 15, 21], "sweep_us": 5000},
    ],
)
def test_times_in_other_shapes_and_units(given):
    captures, _ = bring_in(arrays(**given))
    assert (captures[6].slot_times_s.tolist(), captures[6].sweep_s) == (ROW_S.tolist(), 0.005)


def test_times_in_an_array_of_structs():
    values = arrays()
    fields = "snapshots", "slot_times_s", "sweep_s", "truth_velocity_m_s"
    each = [(values["snapshots"][k], TIMES_S[k, :, None], 0.005, [k, 0.0, 0]) for k in range(7)]
    structs = np.array(each, [(name, object) for name in fields])
    savemat("in.mat", arrays(snapshots=None) | {"meas": structs})
    last = from_mat()[6]
    assert last.slot_times_s.tolist() == TIMES_S[6].tolist()
    assert (last.sweep_s, last.truth.velocity_m_s) == (0.005, (6, 0, 0))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"slot_times_s": TIMES_S[:6]}, r"shape \(6, 4\), but must be .* \(7, 4\)"),
        ({"slot_times_s": TIMES_S[:, 0]}, r"shape \(7,\)"),
        ({"slot_times_s": ROW_S + 0j}, "real numbers"),
        ({"slot_times_s": [0, 0.1, np.nan, 0.3]}, "NaN or infinite at slot 2"),
        ({"slot_times_s": TIMES_S[:, [0, 2, 1, 3]]}, "backwards at capture 0, slot 2"),
        ({"slot_times_s": TIMES_S.astype(np.float32)}, "double precision"),
        ({"slot_times_s": ROW_S * 1e6}, "slot_times_us"),
        ({"slot_times_s": ROW_S / 86400}, "Give seconds"),
        ({"slot_times_s": ROW_S, "sweep_s": 5}, "sweep_ms"),
        ({"slot_times_s": ROW_S, "sweep_s": np.nan}, "sweep_s is nan"),
        ({"slot_times_s": ROW_S, "sweep_s": [0, 0]}, "each of the 7 captures"),
    ],
)
def test_unsound_times_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        bring_in(arrays(**given))


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        ({"slot_times_s": ROW_S * 1e3}, "slot_times_ms"),
        ({"slot_times": ROW_S}, "Did you mean slot_times_s"),
        ({"sweep_s": 0.005}, "no effect"),
        ({"sweeps": 4}, "left out 'sweeps'"),
    ],
)
def test_doubtful_times_get_a_notice(given, doubt):
    assert doubt in bring_in(arrays(**given))[1][0]


def test_a_capture_without_times_among_timed_ones_stays_so():
    with RecordingWriter("out.ristb", Header(CONFIG)) as writer:
        writer.write_capture(capture(0))
        writer.write_capture(replace(capture(1), slot_times_s=ROW_S, sweep_s=0.005))
        with pytest.raises(InputError, match="slot_times_s"):
            writer.write_capture(replace(capture(2), slot_times_s=ROW_S[:3]))
    (still, timed), notices = bring_in(exported(), force=True)
    assert (still.slot_times_s, timed.slot_times_s.tolist()) == (None, ROW_S.tolist())
    assert "all NaN in 1 " in notices[0]
