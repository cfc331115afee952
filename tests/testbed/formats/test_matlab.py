import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from testbed.errors import InputError
from testbed.formats import arrays as array_rules
from testbed.tools.exchange import export_captures
from tests.testbed.store.recording.samples import frame, ramp

ONE = ["bs.antennas=1"]
VALUES = {
    "snapshots": ramp(7, 4, 5, 1),
    **vars(frame()),
    "truth_position_m": ramp(7, 3).real,
    "truth_scatterers_m": np.empty((7, 0, 3)),
}


def as_matlab(value):
    """With two axes at least, and no trailing ones of length 1 beyond those."""
    value = np.atleast_2d(value)
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def put(group, name, value):
    def stored(values):
        if not np.iscomplexobj(values):
            return values
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")

    kind = "double"
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put(item, key, field)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        item, kind = group.create_group(name), "struct"
        store = group.file.require_group("#refs#")
        for key in value.dtype.names:
            places = [str(len(store) + k) for k in range(value.size)]
            for place, field in zip(places, value[key].ravel(), strict=True):
                put(store, place, field)
            item[key] = np.array([[store[place].ref] for place in places], h5py.ref_dtype)
    elif sparse.issparse(value):
        item = group.create_group(name)
        item.update(data=stored(value.data), ir=value.indices, jc=value.indptr)
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, str) or value.dtype == object:
        item = group.create_dataset(name, data=np.ones((2, 1), np.uint16))
        kind = "char" if isinstance(value, str) else "cell"
    elif value.size == 0:
        item = group.create_dataset(name, data=np.array(value.shape, np.uint64))
        item.attrs["MATLAB_empty"] = 1
    else:
        item = group.create_dataset(name, data=stored(value.T), compression="gzip")
    item.attrs["MATLAB_class"] = np.bytes_(kind)


def save_v73(values):
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        for name, value in values.items():
            put(file, name, value)
    with Path("in.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def only(values, *names):
    return {name: value for name, value in values.items() if name.startswith(names)}


def each_capture(values, **changes):
    """As `meas(k).snapshots = ...` in a loop leaves them."""
    values = values | changes
    structs = np.empty((1, 7), [(name, object) for name in (*values, "note")])
    for k in range(7):
        fields = values | {n: as_matlab(values[n][k]) for n in only(values, "snap", "truth")}
        structs[0, k] = (*fields.values(), "text")
    return {"meas": structs}


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save(request, bring):
    def call(wrap=False, **changes):
        values = {name: as_matlab(value) for name, value in VALUES.items()} | changes
        if wrap:
            values = wrap(values) if callable(wrap) else {"data": values}
        if request.param == "v7.3":
            save_v73(values)
        else:
            io.savemat("in.mat", values, do_compression=request.param == "v7")

    return call


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"wrap": True},
        {"wrap": lambda v: {"meas": only(v, "snap", "p", "f"), **only(v, "truth", "pro")}},
        {"wrap": lambda v: {"run": {"day": {"meas": v}}, "cfg": {"pilots": np.ones((1, 1))}}},
        {"wrap": lambda v: {"rx": only(v, "snap", "truth"), "tx": only(v, "p", "f")}},
        {"wrap": lambda v: {**only(v, "snap", "truth"), "setup": only(v, "p", "f")}},
        {"wrap": each_capture},
        {"backup": {"snapshots": ramp(2, 2), "truth_orientation_deg": np.ones((7, 2))}},
        {"frequencies_hz": frame().frequencies_hz[:, None], "pilots": frame().pilots.T},
        {"pilots": sparse.csc_matrix(frame().pilots), "note": "Monday", "setup": {"a": ramp(1, 1)}},
        {"profiles": frame().profiles.transpose(1, 2, 0), "snapshots": ramp(7, 4, 5).T},
    ],
)
def test_a_file_as_matlab_saves_it_goes_round(bring, save, changes):
    save(**changes)
    bring("in.mat", ONE)
    export_captures("out.ristb", "back.mat")
    np.testing.assert_array_equal(io.loadmat("back.mat")["snapshots"], VALUES["snapshots"])
    bring("back.mat", ONE)
    export_captures("out.ristb", "back.npz")
    with np.load("back.npz") as back:
        np.testing.assert_equal({name: back[name] for name in VALUES}, VALUES)


@pytest.mark.parametrize(
    ("value", "held"),
    [({"re": np.ones((1, 1))}, "a struct"), (np.array([1, "a"], object), "a cell"), ("x", "text")],
)
def test_other_classes_are_named(bring, save, value, held):
    save(snapshots=value)
    with pytest.raises(InputError, match=f"snapshots holds {held}"):
        bring("in.mat", ONE)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda v: {"a": v, "b": v}, "snapshots in several structs: 'a', 'b'"),
        (lambda v: {"a": v, "profiles": -v["profiles"]}, "both a.profiles and profiles"),
        (lambda v: {"a": {"S21": v["snapshots"]}}, "lacks snapshots.*'a.S21'"),
        (
            lambda v: each_capture(v, snapshots=[ramp(4, 5), *[ramp(3, 5)] * 6]),
            r"meas\(2\).snapshots has the shape \(3, 5\)",
        ),
    ],
)
def test_structs_with_no_one_reading_are_named(bring, save, wrap, message):
    save(wrap)
    with pytest.raises(InputError, match=message):
        bring("in.mat", ONE)


def test_a_workspaces_other_variables_are_left_out(bring):
    extras = ["bs_position_m", "tx_position_m", "truth_bs_position_m", "plots", "nPilots"]
    values = {"snapshots": VALUES["snapshots"], "profiles": frame().profiles, "Pilots": 4}
    values |= {"frequencies_hz": frame().frequencies_hz, **dict.fromkeys(extras, np.ones((7, 3)))}
    io.savemat("in.mat", values)
    assert bring("in.mat", ONE)[0].truth is None
    assert all(repr(name) in bring.notices[0] for name in extras)


@pytest.mark.parametrize("source", ["in.mat", "in.npz"])
def test_a_names_unit_counts(bring, source):
    values = {
        "Snapshots": ramp(1, 4, 5, 1),
        "profiles_deg": np.full((4, 2, 3), 90),
        "frequenciesGHz": frame().frequencies_hz / 1e9,
        "truth_position_cm": [[100, 250, 50]],
        "truth_orientation_rad": [[np.pi / 2, 0]],
    }
    io.savemat("in.mat", values)
    np.savez("in.npz", **values)
    (capture,) = bring(source, ONE)
    np.testing.assert_allclose(capture.frame.frequencies_hz, frame().frequencies_hz)
    np.testing.assert_allclose(capture.frame.profiles, 1j)
    assert (capture.truth.position_m, capture.truth.orientation_deg) == ((1, 2.5, 0.5), (90, 0))


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("slots", "stored", "hints"),
    [
        (4, lambda p: p.transpose(1, 2, 0), {}),
        (2, lambda p: p.transpose(1, 2, 0), {"axes": ["profiles=rows,columns,slots"]}),
        (4, lambda p: p.T, {"axes": ["profiles=columns,rows,slots"]}),
        (4, lambda p: p.T.reshape(6, -1), {"scan": "columns"}),
        (6, lambda p: p.reshape(-1, 6).T, {"scan": "rows", "axes": ["profiles=elements,slots"]}),
    ],
)
def test_profiles_in_matlabs_order_from_the_top(bring, slots, stored, hints, apart):
    profiles = ramp(slots, 2, 3)
    values = {"snapshots": ramp(7, slots, 5), "frequencies_hz": frame().frequencies_hz}
    io.savemat("in.mat", values | {"profiles": stored(profiles[:, ::-1])})
    given = "in.mat" if apart else None
    captures = bring("in.mat", ONE, first_element="top-left", profiles=given, **hints)
    np.testing.assert_array_equal(captures[0].frame.profiles, profiles)


def test_version_4(bring, monkeypatch):
    values = {"note": "Monday", **vars(frame()), "snapshots": ramp(4, 5)}
    values["profiles"] = sparse.csc_matrix(frame().profiles.reshape(4, 6))
    io.savemat("in.mat", values, format="4")
    hints = {"first_element": "bottom-left", "scan": "rows"}
    (capture,) = bring("in.mat", ONE, **hints)
    assert capture.frame == frame()
    np.testing.assert_array_equal(capture.snapshots, ramp(4, 5, 1))
    data = Path("in.mat").read_bytes()
    for size in 10, 30, len(data) - 3:
        Path("cut.mat").write_bytes(data[:size])
        with pytest.raises(InputError, match="cut off"):
            bring("cut.mat", ONE, **hints)
    monkeypatch.setattr(array_rules, "MAX_WHOLE_VALUES", 19)
    with pytest.raises(InputError, match="limit of 19"):
        bring("in.mat", ONE, **hints)


def test_size_and_cuts_are_refused(bring, save, monkeypatch):
    save()
    data = Path("in.mat").read_bytes()
    for size in 0, 100, 200, len(data) // 2 + 1, len(data) - 3:
        Path("cut.mat").write_bytes(data[:size])
        with pytest.raises(InputError, match="cut off"):
            bring("cut.mat", ONE)
    monkeypatch.setattr(array_rules, "MAX_WHOLE_VALUES", 19)
    with pytest.raises(InputError, match="limit of 19"):
        bring("in.mat", ONE)


def test_damage_to_a_compressed_file_never_passes(bring):
    io.savemat("in.mat", {"snapshots": VALUES["snapshots"], **vars(frame())}, do_compression=True)
    data, refused = Path("in.mat").read_bytes(), 0
    for at in range(128, len(data), 7):
        Path("in.mat").write_bytes(data[:at] + bytes([data[at] ^ 0x41]) + data[at + 1 :])
        try:
            assert np.array_equal([c.snapshots for c in bring("in.mat", ONE)], VALUES["snapshots"])
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize("way", ["link", "soft", "storage", "virtual"])
def test_no_other_file_is_opened(bring, way):
    values = frame().frequencies_hz
    values.tofile("other.bin")
    with h5py.File("other.h5", "w") as other:
        other["f"] = values
    save_v73({name: as_matlab(VALUES[name]) for name in ("snapshots", "profiles")})
    with h5py.File("in.mat", "r+") as file:
        file["elsewhere"] = h5py.ExternalLink("other.h5", "f")
        if way == "link":
            file.move("elsewhere", "frequencies_hz")
        elif way == "soft":
            file["frequencies_hz"] = h5py.SoftLink("/elsewhere")
        elif way == "storage":
            file.create_dataset("frequencies_hz", (5,), float, external=[("other.bin", 0, 40)])
        else:
            layout = h5py.VirtualLayout((5,), float)
            layout[:] = h5py.VirtualSource("other.h5", "f", (5,))
            file.create_virtual_dataset("frequencies_hz", layout)
    with pytest.raises(InputError, match="never followed"):
        bring("in.mat", ONE)


def test_the_missing_extra_is_named(bring, monkeypatch):
    save_v73({})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"\[matlab\]"):
        bring("in.mat")
