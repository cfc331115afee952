import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import testbed
from testbed.bench.twin import ideal_twin, make_twin, twin_bounds
from testbed.config import config_from_dict, load_config
from testbed.errors import InputError
from testbed.formats.traced.reader import COLUMNS
from testbed.runs.executors import Executor
from testbed.runs.frames.schedule import build_frame
from testbed.tools.planning import coverage
from testbed.tools.study.plan import make_plan
from testbed.tools.study.trial import Batch, run_batch
from tests.testbed.bench.sites import BS_M, CONFIG, CORNERS_M, PLACES_M, RIS_M, table

ARRAYS = "bs.antennas=2", "ms.antennas=3", "ms.rotation=2d", "twin.orientation_deg=[40,70]"
FLAWS = "twin.mounting={yaw_deg=2,pitch_deg=1}", "twin.cable_delay_s=3e-9", "twin.adc.bits=20"


@pytest.fixture(autouse=True)
def _site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(CONFIG)
    np.savez("site.npz", **table())


def made(*overrides, capture=1):
    config = load_config("site.toml", overrides)
    return make_twin(config, 0).snapshots(capture, build_frame(config, 0))


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted) + 1e-300)


def without(arrays, *endings):
    return {name: values for name, values in arrays.items() if not name.endswith(endings)}


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_a_traced_box_is_the_twins_own_box(wavefront):
    np.savez("site.npz", **table(order=2))
    places = ",".join(f"{{position_m={list(each)}}}" for each in PLACES_M)
    box = f"twin={{snr_db=30,places=[{places}],room={{corners_m={CORNERS_M},order=2}}}}"
    # A weak background, so that the surface's paths count as much.
    keys = *ARRAYS, *FLAWS, f"twin.wavefront={wavefront}", "twin.background.direct_db=0"
    # The box takes Fresnel's coefficients anew for each pose, but a turn moves no centre.
    assert error_db(made("twin.traced_pattern=isotropic", *keys), made(box, *keys)) < -90
    assert error_db(made(*keys), made(box, *keys)) > -20


def test_turning_the_whole_site_changes_nothing():
    straight, turn = made("twin.noise=false"), Rotation.from_rotvec([0.3, -0.2, 0.7]).as_matrix()
    arrays = table()
    for name, values in arrays.items():
        if name.endswith("mirror"):
            arrays[name] = turn @ values @ turn.T
        elif name.endswith(("_m", "normal", "departure", "arrival")):
            arrays[name] = values @ turn.T
    np.savez("site.npz", **arrays)
    vectors = {"bs.position_m": BS_M, "ris.position_m": RIS_M}
    vectors |= {"ris.normal": (1, 0, 0), "ris.up": (0, 0, 1)}
    keys = [f"{key}={(turn @ value).tolist()}" for key, value in vectors.items()]
    assert error_db(made("twin.noise=false", *keys), straight) < -150


def test_the_direct_gain_is_that_of_an_aperture():
    twin = make_twin(load_config("site.toml"), 0)
    hops_m = np.subtract([PLACES_M[0], BS_M], RIS_M)
    lengths_m, wavelength_m = np.linalg.norm(hops_m, axis=1), 299_792_458 / 5.5e9
    cosines = hops_m[:, 0] / lengths_m
    wanted = (wavelength_m / 2) ** 2 * np.sqrt(cosines.prod()) / (4 * np.pi * lengths_m.prod())
    assert abs(twin.truth(0).gains[0]) == pytest.approx(wanted)


def test_the_bytes_are_pinned():
    found = hashlib.sha256(made(*ARRAYS, *FLAWS[:2]).astype("<c16").tobytes()).hexdigest()
    assert found[:32] == "dade795906ecf1401d1b8920cf6e943b"


def test_every_form_of_a_table_gives_the_same_twin():
    wanted, arrays = made(*ARRAYS), table()
    savemat("site.mat", arrays)
    assert np.array_equal(made(*ARRAYS, "twin.traced=site.mat"), wanted)
    # Single reflections have the mirror that their directions imply.
    np.savez("bare.npz", **without(arrays, "mirror", "bounces", "normal", "ris_bs_place"))
    assert error_db(made(*ARRAYS, "twin.traced=bare.npz"), wanted) < -150
    lines = ["Traced on Monday", ";".join(COLUMNS).upper()]
    for link in "ms_ris", "ris_bs", "ms_bs":
        starts_m, end_m = (arrays[f"{end}_m"] for end in link.split("_"))
        columns = ("place", "gain", "delay_s", "departure", "arrival")
        for at, gain, delay_s, *ways in zip(*(arrays[f"{link}_{c}"] for c in columns), strict=True):
            cells = [5.5e9, gain.real, gain.imag, delay_s, *starts_m.reshape(-1, 3)[at], *end_m]
            cells += np.ravel(ways).tolist()
            lines.append(";".join([link, *(f"{each:.17g}".replace(".", ",") for each in cells)]))
    Path("site.csv").write_text("\r\n".join(lines), encoding="utf-16")
    assert np.array_equal(
        made(*ARRAYS, "twin.traced=site.csv"), made(*ARRAYS, "twin.traced=bare.npz")
    )
    rows = [line.split(";") for line in lines[2:]]
    in_ns = [[*r[:4], str(1e9 * float(r[4].replace(",", "."))), *r[5:]] for r in rows]
    header = lines[1].replace("DELAY_S", "Delay (ns)")
    Path("ns.csv").write_text("\n".join([header, *map(";".join, in_ns)]).replace(",", "."))
    assert error_db(made(*ARRAYS, "twin.traced=ns.csv"), wanted) < -150


def test_a_tracers_padding_is_passed_over():
    wanted, arrays = made(), table()
    for name in [name for name in arrays if name.startswith("ms_ris_")]:
        padding = np.full_like(arrays[name][:1], -1 if name.endswith("delay_s") else 0)
        arrays[name] = np.concatenate([padding, arrays[name]])
    np.savez("site.npz", **arrays)
    assert np.array_equal(made(), wanted)
    arrays["ms_ris_delay_s"][2] = -1
    np.savez("site.npz", **arrays)
    with pytest.raises(InputError, match=r"row 2.*does not exist"):
        made()


@pytest.mark.parametrize(
    ("keys", "visited"),
    [
        ([], [0, 1, 2, 0]),
        (["twin.traced_places=[2,1]", "twin.captures_per_place=2"], [2, 2, 1, 1]),
        ([f"twin.position_m={list(PLACES_M[1])}"], [1, 1, 1, 1]),
    ],
)
def test_the_ms_visits_the_chosen_places(keys, visited):
    twin = make_twin(load_config("site.toml", keys), 0)
    assert [PLACES_M.index(twin.truth(k).position_m) for k in range(4)] == visited


def test_a_place_without_a_direct_path_is_blocked_and_has_no_bound(ristb):
    np.savez("site.npz", **table(blocked=[0]))
    config = load_config("site.toml")
    twin, frame = make_twin(config, 0), build_frame(config, 0)
    assert [twin.is_blocked(k) for k in range(3)] == [True, False, False]
    pebs_m = coverage.peb_at_places(config, np.array(PLACES_M), 1, Executor(1), lambda _: None)
    truth = twin.truth(2)
    assert np.isnan(pebs_m[0]) and twin.truth(0).gains == (0,)
    assert pebs_m[2] == pytest.approx(twin_bounds(config, frame, truth, truth.noise_power).peb_m)
    assert ristb("bounds", "site.toml", "--map", "m.png", "--workers", 1, "--frames", 1).status == 0
    assert Path("m.png").stat().st_size > 10_000


def test_a_recording_needs_no_table_and_a_resumed_run_needs_the_same(ristb, monkeypatch):
    run = "run", "site.toml", "--record", "r.ristb", "--json", "--captures"
    lines = ristb(*run, 1, "--twin-wire").out
    assert json.loads(lines)["position_error_m"] < 0.05
    np.savez("site.npz", **table(order=0))
    refused = ristb(*run, 2, "--twin-wire", "--resume")
    assert refused.status == 2 and "twin.traced_sha256" in refused.err
    monkeypatch.setattr("testbed.bench.traced.read_traced", None)
    (again,) = testbed.replay("r.ristb")
    assert list(again.fix.position_m) == pytest.approx(json.loads(lines)["position_m"])
    assert ristb("export", "r.ristb", "--out", "r.npz").status == 0
    stored = config_from_dict(load_config("site.toml").to_dict(), "a recording")
    with pytest.raises(InputError, match="opens no file"):
        make_twin(stored, 0)


def test_a_studys_workers_need_no_file():
    config = load_config("site.toml")
    plan = make_plan(config, print)
    sent = pickle.dumps(Batch(plan.points[0].config, plan.methods, range(1)))
    np.savez("site.npz", **table(order=0))
    assert make_plan(load_config("site.toml"), print).settings != plan.settings
    Path("site.npz").unlink()
    (trial,) = run_batch(pickle.loads(sent))
    assert trial["methods"]["robust"]["errors"]["final"]["position_m"] < 0.05


def test_a_frame_is_judged_at_the_first_place_or_without_the_table():
    config = load_config("site.toml", ["twin.traced_places=[2]"])
    assert ideal_twin(config, "plane").twin.position_m == PLACES_M[2]
    Path("site.npz").unlink()
    assert make_twin(ideal_twin(load_config("site.toml"), "plane"), 0).signal_power > 0


def each(ending, change):
    return lambda arrays: {n: change(v) if n.endswith(ending) else v for n, v in arrays.items()}


def no_carrier_phase(arrays):
    gains = {name: values for name, values in arrays.items() if name.endswith("gain")}
    delays_s = (arrays[name.replace("gain", "delay_s")] for name in gains)
    turns = (np.exp(2j * np.pi * 5.5e9 * values) for values in delays_s)
    return arrays | {name: gains[name] * turn for name, turn in zip(gains, turns, strict=True)}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda arrays: without(arrays, "ms_bs_delay_s"), "lacks 'ms_bs_delay_s'"),
        (each("ms_ris_arrival", np.transpose), r"must be \(ms_ris paths, 3\), with 21"),
        (each("ms_ris_delay_s", lambda v: v[1:]), r"ms_ris_delay_s has the shape \(20,\)"),
        (each("ms_ris_gain", lambda v: np.zeros(1_000_001, np.int8)), "the limit is 1,000,000"),
        (each("ms_ris_gain", lambda v: v.astype(object)), "never unpickled"),
        (each("ris_bs_gain", lambda v: v * np.nan), "ris_bs_gain holds NaN"),
        (each("gain", lambda v: 20 * np.log10(abs(v))), "not in decibels"),
        (each("gain", np.conj), "the wrong sign"),
        (no_carrier_phase, "lack the carrier's phase"),
        (each("delay_s", lambda v: v * 1e9), "in seconds"),
        (each("delay_s", lambda v: v - v.min()), "normalize_delays"),
        (each("delay_s", lambda v: v + 5e-9), "cable_delay_s"),
        (each("_m", lambda v: v * 1e3), "positions in metres"),
        (each("carrier_hz", lambda v: v / 1e9), "in hertz"),
        (each("departure", lambda v: 2 * v), "unit vector"),
        (each("arrival", np.negative), "point away from their own end"),
        (lambda a: without(each("arrival", np.negative)(a), "bounces"), "point away"),
        (each("mirror", np.zeros_like), "orthogonal"),
        (each("ms_ris_place", lambda v: v + 1), "counted from 0, here to 2"),
        (each("ms_m", lambda v: np.vstack([v, [1, 1, 1]])), "no ms_ris path at all.*place 3"),
        (each("ms_m", lambda v: v[[0, 0, 1]]), "a place twice"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(spoil, message):
    np.savez("site.npz", **spoil(table()))
    with pytest.raises(InputError, match=message):
        made()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("twin.traced=gone.npz", "which is no file"),
        ("signal.carrier_hz=5.6e9", r"traced at 5.5e\+09 Hz"),
        ("bs.position_m=[2,1.1,1.4]", "traced with bs_m"),
        ("ris.position_m=[0,2.6,1.4]", "traced with ris_m"),
        ("ris.normal=[1,0.1,0]", "has ris_normal"),
        ("twin.position_m=[3,3.7,1.1]", "nearest is place 0"),
        ("twin.traced_places=[3]", "from 0 to 2"),
        (f"twin.room.corners_m={CORNERS_M}", "its own walls"),
        ("twin.waypoints=[{position_m=[1,1,1]}]", "traced places only"),
    ],
)
def test_a_config_that_does_not_fit_the_table_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        made(key)
