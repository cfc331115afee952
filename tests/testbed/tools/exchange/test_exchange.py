import dataclasses
import errno
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

from drivers import Truth
from estimator import Frame
from testbed.config import config_from_dict
from testbed.errors import InputError, TestbedError
from testbed.formats import arrays as array_rules
from testbed.formats import npz
from testbed.formats.arrays import GEOMETRY
from testbed.store.recording import Recording
from testbed.tools.exchange import export_captures, import_captures
from tests.testbed.store.recording.samples import CONFIG, capture, frame, ramp, record


def arrays(**changes):
    values = {
        "snapshots": ramp(7, 4, 5, 2).astype(np.complex64),
        **vars(frame()),
        "truth_position_m": ramp(7, 3).real,
        "truth_orientation_deg": ramp(7, 2).real,
        "truth_scatterers_m": ramp(7, 2, 3).real,
    }
    return {name: value for name, value in (values | changes).items() if value is not None}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bring_in(values=None, save=np.savez, force=False, out="out.ristb", **sections):
    if values is not None:
        save("in.npz", **values)
    notices = []
    config = config_from_dict(CONFIG | sections, "test")
    import_captures("in.npz", config, out, force, on_notice=notices.append)
    return list(Recording(out).captures()), notices


def files():
    return sorted(path.name for path in Path().iterdir())


def exported():
    export_captures("out.ristb", "back.npz")
    with np.load("back.npz") as file:
        return {name: file[name] for name in file if name not in GEOMETRY}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(("order", "block_bytes"), [("C", 999), ("F", 1), ("F", 999), ("F", 10**6)])
@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("changes", [{}, {"pilots": ramp(7, 4, 1), "profiles": ramp(7, 4, 2, 3)}])
def test_export_reverses_import(save, order, block_bytes, byte_order, changes, monkeypatch):
    monkeypatch.setattr(npz, "_BLOCK_BYTES", block_bytes)
    values = arrays(**changes)
    stored = {k: v.astype(v.dtype.newbyteorder(byte_order), order) for k, v in values.items()}
    captures, notices = bring_in(stored, save)
    assert notices == []
    np.testing.assert_array_equal(captures[5].snapshots, values["snapshots"][5])
    back = exported()
    assert back.keys() == values.keys()
    for name, value in values.items():
        np.testing.assert_array_equal(back[name], value, strict=True)
    assert files() == ["back.npz", "in.npz", "out.ristb"]


def test_bad_captures_are_kept_and_flagged():
    values = arrays()
    values["snapshots"][1, 0, 0, 0] = np.nan
    values["snapshots"][4] = 0
    captures, notices = bring_in(values)
    flagged = {item.index: item.flags for item in captures if item.flags}
    assert (len(captures), flagged) == (7, {1: ("not_finite",), 4: ("all_zeros",)})
    assert "capture 1 holds NaN" in notices[0]
    assert "capture 4 is all zeros" in notices[1]


def test_nan_in_truth_means_unknown():
    values = arrays(truth_orientation_deg=None)
    values["truth_position_m"][0] = values["truth_scatterers_m"][0] = np.nan
    values["truth_scatterers_m"][1, 1] = np.nan
    captures, _ = bring_in(values)
    assert captures[0].truth is None
    assert [len(item.truth.scatterers_m) for item in captures[1:3]] == [1, 2]
    np.testing.assert_equal(exported(), values)


def test_no_scatterers_differs_from_unknown_ones():
    captures, _ = bring_in(arrays(truth_scatterers_m=np.empty((7, 0, 3))))
    assert captures[6].truth.scatterers_m == ()
    assert exported()["truth_scatterers_m"].shape == (7, 0, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profiles": None}, r"lacks profiles \(slots, rows, columns\).*--profiles"),
        ({"snapshots": None, "Snapshot": ramp(1)}, "Did you mean snapshots"),
        ({"truth_position_m": None, "truth_position": ramp(1)}, "Did you mean truth_position_m"),
        ({"snapshots": ramp(4, 5, 2)}, r"must be \(captures, slots, subcarriers, BS antennas\)"),
        ({"snapshots": ramp(7, 6, 5, 2)}, "snapshots has 6 slots.*order of the axes"),
        ({"snapshots": ramp(0, 4, 5, 2)}, "empty"),
        ({"snapshots": ramp(7, 4, 5, 2).real}, "complex numbers"),
        ({"snapshots": ramp(7, 4, 5, 2) * np.nan}, "no usable capture.*NaN"),
        ({"snapshots": ramp(7, 4, 5, 2) * 0}, "no usable capture.*all zeros"),
        ({"snapshots": ramp(7, 4, 5, 3)}, "3 BS antennas, but bs.antennas is 2"),
        ({"snapshots": np.array([{}])}, "never unpickled"),
        ({"pilots": ramp(4, 2)}, "ms.antennas is 1"),
        ({"pilots": ramp(6, 4, 1)}, "snapshots has 7 captures"),
        ({"pilots": np.zeros((4, 1))}, "pilots is all zeros"),
        ({"profiles": ramp(4, 3, 3)}, "ris.rows and ris.columns"),
        ({"profiles": ramp(4, 3, 2)}, "--axes profiles=slots,columns,rows"),
        ({"profiles": ramp(7, 4, 2, 3) * np.nan}, "capture 0: profiles holds NaN"),
        ({"frequencies_hz": np.linspace(4.8, 5, 5)}, "in Hz, not in MHz or GHz"),
        ({"frequencies_hz": np.arange(-2, 3)}, "absolute"),
        ({"truth_position_m": np.ones((7, 2))}, r"must be \(captures, 3\)"),
    ],
)
def test_a_bad_file_gets_a_message_and_destroys_nothing(changes, message, tmp_path):
    (tmp_path / "out.ristb").write_bytes(b"precious")
    with pytest.raises(InputError, match=message):
        bring_in(arrays(**changes), force=True)
    assert (tmp_path / "out.ristb").read_bytes() == b"precious"
    assert files() == ["in.npz", "out.ristb"]


def test_doubtful_content_is_noticed():
    signal = {"carrier_hz": 4.9e9, "bandwidth_hz": 20e6, "subcarriers": 20}
    values = arrays(notes=np.array([{}]), profiles=np.eye(4, 6).reshape(4, 2, 3))
    _, notices = bring_in(values, signal=signal)
    for notice, text in zip(notices, ["'notes'", "file's frequencies", "phases"], strict=True):
        assert text in notice
    with pytest.raises(InputError, match=r"correct \[signal\]"):
        bring_in(signal=signal | {"carrier_hz": 28e9}, force=True)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_damaged_file_is_refused_or_read_right(save, tmp_path):
    values = arrays(**dict.fromkeys(array_rules.TRUTH))
    save("in.npz", **values)
    data = (tmp_path / "in.npz").read_bytes()
    refused = 0
    for at in range(0, len(data), 23):
        (tmp_path / "in.npz").write_bytes(data[:at] + bytes([data[at] ^ 0x41]) + data[at + 1 :])
        try:
            captures, _ = bring_in(force=True)
        except InputError:
            refused += 1
        else:
            np.testing.assert_array_equal([c.snapshots for c in captures], values["snapshots"])
            assert captures[0].frame == frame()
    assert refused > 40


def test_sizes_are_checked_before_reading(monkeypatch):
    np.savez("in.npz", **arrays(snapshots=None))
    with zipfile.ZipFile("in.npz", "a") as archive:
        npz.write_member(archive, "snapshots", (10**9, 4, 5, 2), np.dtype("<c8"), [])
    with pytest.raises(InputError, match="does not fit its shape"):
        bring_in()
    monkeypatch.setattr(array_rules, "MAX_CAPTURE_BYTES", 320)
    with pytest.raises(InputError, match="over the limit of 20"):
        bring_in(arrays())


def test_outputs_are_guarded():
    bring_in(arrays())
    os.link("out.ristb", "alias.npz")
    for action, message in [
        (bring_in, "--force"),
        (lambda: bring_in(out="./in.npz", force=True), "also an input"),
        (lambda: bring_in(out="nowhere/out.ristb"), "Cannot create"),
        (lambda: bring_in(out=".", force=True), "folder"),
        (lambda: export_captures("out.ristb", "in.npz"), "--force"),
        (lambda: export_captures("out.ristb", "alias.npz", force=True), "also an input"),
        (lambda: export_captures("out.ristb", "out.txt"), "ends in .npz"),
    ]:
        with pytest.raises(InputError, match=message):
            action()


def test_a_full_disk_changes_no_file(monkeypatch, tmp_path):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    bring_in(arrays())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(TestbedError, match=r"out\.ristb: No space.*No file was changed"):
        bring_in(force=True)
    with pytest.raises(TestbedError, match="No file was changed"):
        export_captures("out.ristb", "in.npz", force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_export_widens_to_hold_every_capture(tmp_path):
    captures = [capture(0, dtype=np.complex64, truth=Truth(scatterers_m=())), capture(1, variant=1)]
    record(tmp_path / "out.ristb", captures)
    back = exported()
    assert (back["snapshots"].dtype, back["pilots"].shape) == (np.complex128, (4, 1))
    np.testing.assert_equal(back["profiles"], [frame(0).profiles, frame(1).profiles])
    np.testing.assert_equal(back["truth_scatterers_m"], [[[np.nan] * 3], [[4, 5, 6]]])


def test_export_refuses_what_the_format_cannot_hold(tmp_path):
    moved = Frame(frame().pilots, frame().profiles, frame().frequencies_hz + 1)
    record(tmp_path / "a", [capture(0), dataclasses.replace(capture(1), frame=moved)])
    record(tmp_path / "b", [])
    with pytest.raises(InputError, match="frequencies_hz changes at capture 1"):
        export_captures("a", "out.npz")
    with pytest.raises(InputError, match="no whole capture"):
        export_captures("b", "out.npz")
    assert files() == ["a", "b"]
