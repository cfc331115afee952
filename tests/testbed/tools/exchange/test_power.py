"""Captures of power alone, from arrays and from tables as labs write them, and back."""

import csv
import json
import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from estimator import Estimator, EstimatorError, Frame
from testbed.config import config_from_dict, load_config
from testbed.errors import InputError
from testbed.formats.arrays import natural_key
from testbed.results.capture import Capture
from testbed.runs.review import Review
from testbed.store.recording import Header, Recording, RecordingWriter
from testbed.tools.exchange import Hints, export_captures, import_captures

SLOTS, HERTZ = 24, 5e9
BENCH = {
    "bs": {"position_m": [2, -1, 0], "antennas": 1},
    "ris": {"position_m": [0, 0, 0], "rows": 4, "columns": 4, "phase_bits": 2},
    "ms": {"antennas": 1, "rotation": "none"},
}
CONFIG = config_from_dict(BENCH | {"signal": {"carrier_hz": HERTZ}}, "test")
STATES = np.random.default_rng(1).integers(0, 4, (SLOTS, 4, 4))
PROFILES = np.exp(0.5j * np.pi * STATES)
AZIMUTHS = -30, 5, 40
PLACES = np.array([[3 * np.cos(a), 3 * np.sin(a), 0] for a in np.radians(AZIMUTHS)])
NAMES = [f"beam_{5 * k - 60}" for k in range(SLOTS)]


def _signal():
    elements = CONFIG.layout(np.array([HERTZ])).ris.offsets_m()
    way_m = sum(
        np.linalg.norm(elements - end[..., None, None, :], axis=-1)
        for end in (PLACES, np.array(CONFIG.bs.position_m))
    )
    return np.einsum("crk,srk->cs", np.exp(-2j * np.pi * HERTZ * way_m / 299792458), PROFILES)


DBM = (20 * np.log10(abs(_signal())) - 70).round(2)
MILLIWATTS = 10 ** (DBM / 10)
EACH = [(c, s) for c in range(3) for s in range(SLOTS)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("book.npz", profiles=PROFILES)
    lines = [["name", *(f"e{k}" for k in range(16))]]
    write(lines + [[NAMES[s], *STATES[s].flat] for s in range(SLOTS)], "book.csv")


def write(lines, name="lab.csv", separator=",", encoding="utf-8"):
    with open(name, "w", newline="", encoding=encoding) as file:  # noqa: PTH123
        csv.writer(file, delimiter=separator).writerows(lines)
    return name


def imported(source, config=CONFIG, **hints):
    if not source.endswith((".npz", ".mat")):
        hints.setdefault("profiles", "book.npz")
    if hints.get("profiles") == "book.csv":
        hints |= {"first_element": "bottom-left", "scan": "rows"}
    notices = []
    import_captures(source, config, "x.ristb", True, hints=Hints(**hints), on_notice=notices.append)
    return list(Recording("x.ristb").captures()), " ".join(notices)


def check(captures, dbm=DBM):
    """Each reading lies under the profile that it was measured with."""
    assert np.allclose([each.power_dbm[:, 0, 0] for each in captures], dbm, equal_nan=True)
    assert np.allclose(captures[0].frame.profiles, PROFILES)


def azimuths(captures):
    return tuple(each.truth.direction_deg[0] for each in captures)


def long(heading="power_dbm", values=DBM):
    return [["azimuth_deg", "profile", heading]] + [[AZIMUTHS[c], s, values[c, s]] for c, s in EACH]


def wide(corner="azimuth_deg", names=range(SLOTS), places=AZIMUTHS, values=DBM):
    return [[corner, *names]] + [[place, *row] for place, row in zip(places, values, strict=True)]


def turned(lines):
    return [list(line) for line in zip(*lines, strict=True)]


@pytest.mark.parametrize(
    ("arrays", "hints"),
    [
        ({"power_dbm": DBM, "frequencies_hz": [HERTZ]}, {}),
        ({"PowerDBm": DBM.T, "frequency_ghz": 5}, {}),
        ({"power_mw": MILLIWATTS[..., None, None]}, {}),
        ({"rx_power_w": MILLIWATTS / 1e3, "carrier_hz": HERTZ}, {}),
        ({"power": MILLIWATTS.T * 1e3}, {"power_unit": "\u00b5W", "axes": ["slots,captures"]}),
    ],
)
@pytest.mark.parametrize("name", ["lab.npz", "lab.mat"])
def test_arrays_in_any_spelling(name, arrays, hints):
    arrays = arrays | {"profiles": PROFILES}
    savemat(name, arrays) if name.endswith("mat") else np.savez(name, **arrays)
    captures, _ = imported(name, **hints)
    check(captures)
    assert captures[0].frame.frequencies_hz.tolist() == [HERTZ]
    assert Recording("x.ristb").header.format_version == 2


def test_one_capture_needs_no_axis_of_captures():
    np.savez("lab.npz", power_dbm=DBM[1], profiles=PROFILES)
    check(imported("lab.npz")[0], DBM[1:2])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"power": MILLIWATTS}, "--power-unit"),
        ({"power_mw": DBM}, "negative"),
        ({"power_dbm": DBM + 0j}, "real numbers"),
        ({"power_dbm": DBM * np.nan}, "no reading"),
        ({"snapshots": MILLIWATTS[..., None, None]}, "power_dbm"),
        ({"snapshots": MILLIWATTS[..., None, None] + 0j}, "no phase.*power_dbm"),
        ({"snapshots": DBM[..., None, None] + 0j}, "no phase.*power_dbm"),
    ],
)
def test_faulty_arrays_are_refused(arrays, message):
    np.savez("lab.npz", profiles=PROFILES, frequencies_hz=[HERTZ], **arrays)
    with pytest.raises(InputError, match=message):
        imported("lab.npz")


def test_a_power_beside_snapshots_is_left_out():
    snapshots = _signal()[..., None, None]
    np.savez("lab.npz", snapshots=snapshots, power_dbm=-10, profiles=PROFILES, frequencies_hz=[5e9])
    captures, notices = imported("lab.npz")
    assert captures[0].power_dbm is None
    assert "left out 'power_dbm'" in notices


def test_sweeps_whose_phase_is_zero_are_refused(tmp_path):
    (tmp_path / "sweeps").mkdir()
    for slot in range(SLOTS):
        text = f"# GHz S DB R 50\n5 {DBM[0, slot]} 0\n5.1 {DBM[1, slot]} 0\n"
        (tmp_path / "sweeps" / f"{slot}.s1p").write_text(text)
    with pytest.raises(InputError, match=r"no phase.*power_dbm"):
        imported("sweeps")


@pytest.mark.parametrize("values", [MILLIWATTS, DBM])
def test_magnitudes_that_were_recorded_as_snapshots_give_no_fix(values):
    frame = Frame(np.ones((SLOTS, 1)), PROFILES, HERTZ + 1e7 * np.arange(3))
    snapshots = values.T[..., None]
    with pytest.raises(EstimatorError, match="power_dbm"):
        Estimator(CONFIG.layout(frame.frequencies_hz), frame).estimate(snapshots)
    with RecordingWriter("old.ristb", Header(BENCH), sync=False) as writer:
        writer.write_capture(Capture(0, frame, snapshots + 0j))
    (found,) = Review("old.ristb", print).records()
    assert found.json["status"] == "no_fix"
    assert "power_dbm" in json.dumps(found.json["warnings"])


@pytest.mark.parametrize(
    "lines",
    [
        long(),
        long("Level (mW)", MILLIWATTS),
        long("P [\u00b5W]", MILLIWATTS * 1e3),
        long("RSSI"),
        long("power", np.char.add(DBM.astype(str), " dBm")),
        [["Power in dBm for each profile"], ["Date", "2025"], [], *long("power")],
        [long("power")[0], ["deg", "", "W"], *long("", MILLIWATTS / 1e3)[1:]],
        [long()[0], *sorted(long()[1:], key=lambda line: -line[1])],
        [long()[0], *([a if s == 0 else "", s, p] for a, s, p in long()[1:])],
        [[a, p] for a, _, p in long()],
        [["Tx angle", "Rx angle", "Config", "Tx power (dBm)", "Rx power (dBm)"]]
        + [[20, AZIMUTHS[c], f"cfg{s + 1}", 0, DBM[c, s]] for c, s in EACH],
        [["az", "profile", "rep1 (dBm)", "rep2 (dBm)"], *([*each, each[2]] for each in long()[1:])],
        wide(),
        wide(names=[f"power_mw_{s}" for s in range(SLOTS)], values=MILLIWATTS),
        [wide()[0], ["-"] * (SLOTS + 1), *wide()[1:]],
        wide("Angle (\u00b0)", [f"P{s + 1} (mW)" for s in range(SLOTS)], values=MILLIWATTS),
        wide("az\\profile", places=[330, 5, 40]),
        [["Power (W)"], *wide(values=MILLIWATTS / 1e3)],
        [*wide(), ["Mean", *DBM.mean(0)]],
        wide("# azimuth_deg"),
        turned(wide()),
        turned(wide("profile", places=[f"{a}\u00b0" for a in AZIMUTHS])),
        turned(wide("", places=[f"az={a}" for a in AZIMUTHS])),
    ],
)
def test_tables_with_azimuths(lines):
    captures, _ = imported(write(lines))
    check(captures)
    assert azimuths(captures) == AZIMUTHS


@pytest.mark.parametrize(
    "lines",
    [
        DBM.tolist(),
        DBM.T.tolist(),
        [range(SLOTS), *DBM.tolist()],
        wide("", places=range(3)),
        wide(places="ABC", corner="Point"),
        wide(places=["P1", "P2", "P3"])[1:],
        turned(wide("profile", places="ABC")),
        turned(wide("profile", places=["door (dBm)", "desk (dBm)", "wall (dBm)"])),
        [line[1:] for line in long()],
    ],
)
def test_tables_without_a_truth(lines):
    captures, notices = imported(write(lines))
    check(captures)
    assert captures[0].truth is None
    assert "no truth" in notices


@pytest.mark.parametrize("lines", [long(), wide(), turned(wide())])
def test_a_european_spreadsheet_with_missing_cells(lines):
    gone = {DBM[0, 3]: "", DBM[2, -1]: "", DBM[1, 0]: "NaN"}
    lines = [[str(gone.get(cell, cell)).replace(".", ",") for cell in line] for line in lines]
    captures, notices = imported(write([["Messung 3"], [], *lines], "lab.csv", ";", "utf-16"))
    check(captures, np.where(np.isin(DBM, [*gone]), np.nan, DBM))
    assert "readings are missing" in notices
    assert not captures[0].flags


@pytest.mark.parametrize("way", [list, turned])
def test_profiles_are_paired_by_name(way):
    lines = wide(names=NAMES[::-1], values=DBM[:, ::-1])
    check(imported(write(way(lines)), profiles="book.csv")[0])
    captures, notices = imported(write(way([line[:-2] for line in lines])), profiles="book.csv")
    assert np.allclose(captures[0].frame.profiles, PROFILES[2:])
    assert np.allclose(captures[1].power_dbm[:, 0, 0], DBM[1, 2:])
    assert "22 of the 24" in notices
    lines[0][1] = "beam_99"
    with pytest.raises(InputError, match="beam_99"):
        imported(write(way(lines)), profiles="book.csv")


@pytest.mark.parametrize("way", [list, turned])
@pytest.mark.parametrize(
    ("headings", "places"),
    [
        (["X (cm)", "Y (cm)", "Z (cm)"], 100 * PLACES),
        (["azimuth_rad", "el", "distance_mm"], [[np.radians(a), 0, 3000] for a in AZIMUTHS]),
    ],
)
def test_positions(way, headings, places):
    lines = [[*headings, *range(SLOTS), "temperature"]]
    lines += [[*place, *row, 21.5] for place, row in zip(places, DBM, strict=True)]
    captures, notices = imported(write(way(lines)))
    check(captures)
    assert np.allclose([each.truth.position_m for each in captures], PLACES)
    assert "not used: temperature" in notices


def test_a_separate_truth_may_be_directions():
    write([["point", "azimuth", "elevation"], ["C", 40, 3], ["A", -30, 1], ["B", 5, 2]], "t.csv")
    captures, _ = imported(write(wide("point", places="ABC")), truth="t.csv")
    assert [each.truth.direction_deg for each in captures] == [(-30, 1), (5, 2), (40, 3)]


def test_repeats_are_averaged_as_powers_and_other_passes_are_not():
    def lines(heading):
        once = long("power_mw", MILLIWATTS)
        return [[*once[0], heading]] + [[a, s, p * k, k] for k in (1, 3) for a, s, p in once[1:]]

    captures, notices = imported(write(lines("repeat")))
    check(captures, DBM + 10 * np.log10(2))
    assert "averaged" in notices
    for heading in "run", "polarisation":
        check(imported(write(lines(heading)))[0], np.r_[DBM, DBM + 10 * np.log10(3)])


def test_a_column_of_frequencies_gives_subcarriers():
    lines = [["Frequency (GHz)", *long()[0]]]
    lines += [[ghz, a, s, p - k] for a, s, p in long()[1:] for k, ghz in enumerate((5.1, 5))]
    captures, _ = imported(write(lines), config_from_dict(BENCH, "test"))
    assert np.allclose(captures[2].frame.frequencies_hz, [5e9, 5.1e9])
    assert np.allclose(captures[2].power_dbm[..., 0], DBM[2, :, None] - [1, 0])


def test_a_square_table_needs_its_way_said():
    square = np.tile(DBM, (8, 1))
    with pytest.raises(InputError, match="--axes"):
        imported(write(square.tolist()))
    check(imported(write(square.T.tolist()), axes=["slots,captures"])[0], square)
    check(imported(write(wide(places=range(SLOTS), values=square)))[0], square)
    check(imported(write(turned(wide("profile", places=range(SLOTS), values=square))))[0], square)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (long("power", MILLIWATTS), "--power-unit"),
        (long("power_mw"), "negative"),
        ([*long(), [5, 2, "overload"]], "line 74.*overload"),
        ([*long(), [5, 77, -60]], "25 profiles"),
        (wide(places=[60, 95, 130]), "subtract 90"),
        (wide("azimuth", places=np.radians(AZIMUTHS)), "radians"),
        ([[a, p] for a, _, p in long()[:-1]], "23 readings"),
    ],
)
def test_doubtful_tables_are_refused(lines, message):
    with pytest.raises(InputError, match=message):
        imported(write(lines))


@pytest.mark.parametrize(("name", "load"), [("out.npz", np.load), ("out.mat", loadmat)])
def test_an_export_comes_back_the_same(name, load):
    values = np.where(DBM[0, 1] == DBM, np.nan, DBM)
    before, _ = imported(write(long(values=values)))
    export_captures("x.ristb", name)
    assert "snapshots" not in load(name)
    after, _ = imported(name)
    check(after, values)
    assert [each.truth for each in after] == [each.truth for each in before]


def test_the_table_of_fixes_has_the_directions_and_their_errors():
    imported(write(long()))
    export_captures("x.ristb", "fixes.csv")
    with open("fixes.csv", encoding="utf-8-sig") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    for row, azimuth in zip(rows, AZIMUTHS, strict=True):
        assert float(row["true_azimuth_deg"]) == azimuth
        error = float(row["azimuth_error_deg"])
        assert error == pytest.approx(float(row["azimuth_deg"]) - azimuth)
        assert abs(error) < 1
        assert row["true_elevation_deg"] == row["elevation_error_deg"] == ""


def test_a_table_takes_its_profiles_from_a_lone_npy_file():
    np.save("book.npy", PROFILES)
    lines = [["azimuth_deg", "profile", "power_dbm"]]
    lines += [[AZIMUTHS[c], s, DBM[c, s]] for c, s in EACH]
    check(imported(write(lines), profiles="book.npy")[0])


ORDER = {"first_element": "bottom-left", "scan": "rows"}
DIGITS = ["".join(map(str, each.flat)) for each in STATES]
WORDS = [f"0x{int(digits, 4):08x}" for digits in DIGITS]
BOOKS = {
    "hex": [[word] for word in WORDS],
    "digits": [[digits] for digits in DIGITS],
    "digits by row": [[digits[k : k + 4]] for digits in DIGITS for k in range(0, 16, 4)],
    "degrees": [[f"#{s}", *(f"{90 * k}\u00b0" for k in STATES[s].flat)] for s in range(SLOTS)],
}


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("heading", ["pattern", "word"])
def test_a_log_of_words_pairs_with_a_book_of_any_spelling(book, heading):
    lines = [
        [AZIMUTHS[c], WORDS[s].upper(), DBM[c, s]] for c in range(3) for s in range(SLOTS)[::-1]
    ]
    log = write([["azimuth_deg", heading, "power_dbm"], *lines])
    check(imported(log, profiles=write(BOOKS[book], "words.csv"), **ORDER)[0])


def test_a_word_that_the_book_lacks_is_named():
    log = write([["profile", "power_dbm"], *([word, -50] for word in ["0x0000000f", *WORDS[1:]])])
    with pytest.raises(InputError, match="0x0000000f"):
        imported(log, profiles=write(BOOKS["hex"], "words.csv"), **ORDER)


def test_true_and_false_are_states():
    book = write([range(16), *((each % 2 == 1).flat for each in STATES)], "flags.csv")
    np.savez("a.npz", power_dbm=DBM)
    config = CONFIG.with_data(CONFIG.to_dict() | {"ris": BENCH["ris"] | {"phase_bits": 1}})
    captures, _ = imported("a.npz", config, profiles=book, **ORDER)
    assert np.allclose(captures[0].frame.profiles, PROFILES**2)


@pytest.mark.parametrize("form", ["{s},10:00:{s:02},5e9,{dbm}", "-30,{s},{dbm}", "{s},{dbm}"])
def test_a_log_without_a_header_is_refused_with_one_that_works(form):
    lines = [form.format(s=s, dbm=DBM[0, s]).split(",") for s in range(SLOTS)]
    with pytest.raises(InputError, match="no header") as caught:
        imported(write(lines))
    check(imported(write([str(caught.value).split()[-1].split(","), *lines]))[0], DBM[:1])


@pytest.mark.parametrize(
    "form",
    [
        "Version;1.00;\ny-Unit;dBm;\nValues;3;\n4999e6;-120.5;\n5000e6;{};\n5001e6;-121.5;",
        "Level (dBm),Frequency (MHz)\n-120.5,4999\n{},5000\n-121.5,5001",
    ],
)
def test_a_spectrum_gives_its_power_at_the_carrier(form, tmp_path):
    (tmp_path / "traces").mkdir()
    for word, dbm in zip(WORDS, DBM[0], strict=True):
        (tmp_path / "traces" / f"ris_{word}.DAT").write_text(form.format(dbm))
    book = write(BOOKS["hex"], "words.csv")
    (capture,), notices = imported("traces", profiles=book, **ORDER)
    order = sorted(range(SLOTS), key=lambda s: natural_key(WORDS[s], False))
    assert np.allclose(capture.power_dbm[:, 0, 0], DBM[0, order]) and "unit" not in notices
    assert np.allclose(capture.frame.profiles, PROFILES[order])


def test_one_truth_stands_for_all_captures_and_two_are_miscounted():
    np.savez("a.npz", power_dbm=DBM, profiles=PROFILES, truth_position_m=PLACES[:1])
    captures, notices = imported("a.npz")
    assert [c.truth.position_m for c in captures] == [(*PLACES[0],)] * 3 and "all 3" in notices
    np.savez("a.npz", power_dbm=DBM, profiles=PROFILES, truth_position_m=PLACES[:2])
    with pytest.raises(InputError, match=r"truth_position_m .* 3 captures"):
        imported("a.npz")


def test_too_many_profiles_are_refused_before_they_are_expanded():
    np.savez_compressed("many.npz", profiles=np.ones((500_000, 4, 4), np.int8))
    np.savez("a.npz", power_dbm=DBM)
    table = write([["profile", "power_dbm"], *enumerate(DBM[0])])
    keys = "ris.rows=4", "ris.columns=4", "frame.profiles=many.npz"
    config = load_config("room", keys)
    tracemalloc.start()
    try:
        for source, profiles in ("a.npz", "many.npz"), ("a.npz", "config"), (table, "many.npz"):
            with pytest.raises(InputError, match="500,000 profiles"):
                imported(source, config, profiles=profiles)
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()
