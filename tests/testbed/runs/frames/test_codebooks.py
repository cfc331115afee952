import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import testbed
from testbed.config import config_from_dict, load_config
from testbed.config.loader import shipped_configs
from testbed.errors import InputError
from testbed.runs.frames.beams import beam_directions_deg
from testbed.runs.frames.codebooks import codebook, hadamard_rows, with_book
from testbed.runs.frames.schedule import build_frame
from testbed.store.recording import Recording

SMALL = ["ris.rows=4", "ris.columns=5", "bs.antennas=2", "ms.antennas=2", "twin.scatterers=[]"]
SMALL += ["twin.snr_db=30", "frame.fixed_slots=0", "frame.blocks=12"]
OWN = [*SMALL, "frame.profiles=Book.npz"]
STATES = np.random.default_rng(1).integers(4, size=(12, 4, 5))
BOOK = np.array([1, 1j, -1, -1j])[STATES]


def flags(overrides):
    return [word for each in overrides for word in ("--set", each)]


@pytest.fixture(autouse=True)
def book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("Book.npz", profiles=BOOK)


def test_a_run_records_the_book_resumes_only_with_it_and_replays_without_it(ristb):
    run = "run", "paper", *flags(OWN), "--json", "--record", "a.ristb", "--resume", "--captures"
    assert ristb(*run, 1).objects[0]["position_error_m"] < 1
    np.savez("Book.npz", profiles=BOOK[::-1])
    assert "frame.profiles_sha256" in ristb(*run, 2).err
    np.savez_compressed("Book.npz", profiles=BOOK.astype(np.complex64))
    assert ristb(*run, 2).status == 0
    recording = Recording("a.ristb")
    for capture in recording.captures():
        assert np.array_equal(capture.frame.profiles, np.repeat(BOOK, 3, axis=0))
    with pytest.raises(InputError, match="opens no file"):
        build_frame(config_from_dict(recording.header.config, "a.ristb"), 0)
    Path("Book.npz").unlink()
    assert [result.fix.status for result in testbed.replay("a.ristb")] == ["ok", "ok"]


def test_a_book_lies_beside_its_config_and_travels_with_it():
    Path("lab").mkdir()
    np.savez("lab/Book.npz", profiles=-BOOK)
    text = shipped_configs()["paper"].read_text()
    Path("lab/a.toml").write_text(text.replace("[frame]", '[frame]\nprofiles = "Book.npz"'))
    assert np.array_equal(codebook(load_config("lab/a.toml", OWN)), BOOK)
    sent = pickle.dumps(with_book(load_config("lab/a.toml", SMALL)))
    Path("lab/Book.npz").unlink()
    config = pickle.loads(sent)
    assert np.array_equal(codebook(config.with_data(config.to_dict())), -BOOK)


def test_other_forms_give_the_same_book():
    savemat("b.mat", {"profiles": np.moveaxis(BOOK, 0, -1)})
    np.savetxt("b.csv", 90 * STATES[:, ::-1].reshape(12, -1), "%d", ";", encoding="utf-16")
    table = ["frame.profiles=b.csv", "frame.first_element=top-left", "frame.scan=rows"]
    for keys in table, ["frame.profiles=b.mat", "frame.axes=rows,columns,slots"]:
        assert np.array_equal(codebook(load_config("paper", SMALL + keys)), BOOK)
    with pytest.raises(InputError, match=r"frame\.first_element .* and frame\.scan"):
        codebook(load_config("paper", SMALL + table[:1]))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("frame.blocks=7", "has 12 profiles, but frame.blocks is 7"),
        ("ris.rows=6", r"\(blocks, 6, 5\)"),
        ("frame.profiles=none.npz", "which is no file"),
        ("frame.profiles=hadamart", 'must be "random" or'),
    ],
)
def test_a_book_that_does_not_fit_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        codebook(load_config("paper", [*OWN, override]))


def test_quantising_is_told_once():
    np.savez("Book.npz", profiles=0.9 * np.exp(0.3j) * BOOK)
    config, told = load_config("paper", [*OWN, "ris.phase_bits=2"]), []
    assert np.array_equal(codebook(with_book(config, told.append), told.append), BOOK)
    assert len(told) == 1 and "by up to 17 degrees" in told[0]


def test_fixed_slots_keep_their_random_profile():
    own, plain = (
        build_frame(load_config("paper", [*keys, "frame.fixed_slots=2"]), 0)
        for keys in (OWN, SMALL)
    )
    assert np.array_equal(own.profiles[:2], plain.profiles[:2])
    assert np.array_equal(own.profiles[2::3], BOOK)


@pytest.mark.usefixtures("no_figures")
def test_a_study_compares_books_and_sees_a_changed_one(ristb):
    sweep = "--sweep", "frame.profiles=Book.npz,hadamard,beams", "--trials", 1, "--workers", 1
    study = "study", "paper", *flags(SMALL), *sweep, "--method", "robust", "--out", "s"
    assert ristb(*study).status == 0
    with Path("s/trials.csv").open(encoding="utf-8-sig") as file:
        assert len({row["position_m.error"] for row in csv.DictReader(file)}) == 3
    np.savez("Book.npz", profiles=BOOK[::-1])
    assert ristb(*study).status == 2


@pytest.mark.parametrize(("elements", "order"), [(1, 1), (3, 4), (20, 20), (64, 64), (100, 104)])
def test_a_whole_hadamard_set_separates_the_elements(elements, order):
    rows, again = np.split(hadamard_rows(2 * order, elements), 2)
    assert np.array_equal(rows.T @ rows, order * np.eye(elements))
    assert np.array_equal(again, -rows)


def test_a_part_of_a_hadamard_set_lights_every_direction():
    power = (abs(np.fft.fft2(hadamard_rows(32, 256).reshape(-1, 16, 16))) ** 2).mean(0) / 256
    assert power.ravel()[1:].min() > 0.4


def test_beams_tile_their_sector():
    sector = ["frame.beam_azimuth_deg=[0, 40]", "frame.beam_elevation_deg=[-20, 0]"]
    config = load_config("paper", [*sector, "frame.blocks=8"])
    directions = beam_directions_deg(config.layout().ris, config.frame)
    assert directions == [(a, e) for e in (-15, -5) for a in (5, 15, 25, 35)]


@pytest.mark.parametrize("name", ["hadamard", "beams"])
def test_built_in_books_locate(name):
    (result,) = testbed.run(load_config("paper", [f"frame.profiles={name}"]), captures=1)
    assert result.fix.status == "ok" and result.score.position_error_m < 0.2


def test_a_lone_npy_file_is_a_book_and_is_never_unpickled():
    config = [*SMALL, "frame.profiles=Book.npy"]
    np.save("Book.npy", BOOK)
    assert np.array_equal(codebook(load_config("paper", config)), BOOK)
    np.save("Book.npy", BOOK.astype(object))
    with pytest.raises(InputError, match=r"Book\.npy"):
        codebook(load_config("paper", config))


def test_the_doctor_refuses_a_book_that_does_not_fit_before_it_measures(ristb):
    outcome = ristb("doctor", "paper", *flags([*OWN, "frame.blocks=5"]))
    assert (outcome.status, outcome.out, outcome.err.count("has 12 profiles")) == (2, "", 1)
