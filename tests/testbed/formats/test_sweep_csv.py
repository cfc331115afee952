from pathlib import Path

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.formats.sweeps import csv_traces as sweep_csv
from tests.testbed.store.recording.samples import ramp

HERTZ = np.linspace(3e9, 3.11e9, 12)
SWEEPS = 0.01 * np.exp(-0.8j * np.arange(12) + 2j * np.arange(3)[:, None]) * [[1], [2], [3]]
PARTS = {
    "hz": lambda _: HERTZ,
    "ghz": lambda _: HERTZ / 1e9,
    "re": np.real,
    "im": np.imag,
    "lin": abs,
    "db": lambda values: 20 * np.log10(abs(values)),
    "deg": lambda values: np.angle(values, deg=True),
    "rad": np.angle,
    "turn": lambda values: np.angle(values) % (2 * np.pi),
    "unwrapped": lambda values: np.degrees(np.unwrap(np.angle(values))),
    "0": lambda _: 0 * HERTZ,
    "1": lambda _: 0 * HERTZ + 1,
}
ENA = '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data'
CMT = "! COPPER MOUNTAIN TECHNOLOGIES, S5085, 1, 2\n! Date: 05.01.2026 10:00:00\n! Stimulus(Hz)"
FIELDFOX = "! FILETYPE CSV\n! VERSION 1.0,1\n! DATA Freq,{}\n! FREQ UNIT {}\n! DATA UNIT {}\nBEGIN"


def write(head, columns, sweeps=SWEEPS, folder="in", suffix=".csv"):
    """A sweep for each slot; under semicolons, with decimal commas."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for slot, values in enumerate(sweeps):
        table = np.transpose([PARTS[part](values) for part in columns.split()])
        rows = "\n".join(",".join(f"{x:+.11E}" for x in row) for row in table)
        if ";" in head:
            rows = rows.replace(",", ";").replace(".", ",").replace("\n", ";\n")
        end = "\nEND" * head.endswith("BEGIN")
        Path(folder, f"{slot}{suffix}").write_text(f"{head}\n{rows}{end}\n", "utf-8")
    np.savez("p.npz", profiles=ramp(len(sweeps), 2, 3))


def read(bring, **hints):
    captures = bring("in", ["bs.antennas=1"], profiles="p.npz", **hints)
    np.testing.assert_allclose(captures[0].frame.frequencies_hz, HERTZ)
    return captures[0].snapshots[..., 0]


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;", "hz re im"),
        ("freq[Hz];db:Trc1_S11;ang:Trc1_S11;db:Trc2_S21;ang:Trc2_S21;", "hz 1 0 db deg"),
        ("freq;magTrc1_S21;angTrc1_S21;", "hz lin deg"),
        ("freq[Hz];Trc1_S21[dB];Trc2_S21[°];", "hz db deg"),
        ("freq[Hz];re:Trc1_S11;im:Trc1_S11;freq[Hz];re:Trc2_S21;im:Trc2_S21", "1 1 0 hz re im"),
        ("Frequency,S21_Real,S21_Imaginary,", "hz re im"),
        ("Frequency,S21_Magnitude,S21_Phase,S21_VSWR,S21_Group delay,", "hz db deg 1 0"),
        ("Frequency,S21_Magnitude (linear),S21_Unwrapped Phase,", "hz lin unwrapped"),
        (CMT + ", S21(dB), S21(°)", "hz db deg"),
        (CMT + "; S21 [Real]; S21 [Imag]", "hz re im"),
        (CMT + ", S21 [dB-Angle]", "hz db deg"),
        (CMT + ", S21(dB), S21(deg)", "hz db 0 deg 0"),
        (FIELDFOX.format("S21,S21", "GHz", "dB,deg"), "ghz db deg"),
        (FIELDFOX.format("S21 Real,S21 Imag", "Hz", ""), "hz re im"),
        ("Frequency sweep of Monday\nPoint,Phase (rad),f in GHz,Mag [dB]", "1 rad ghz db"),
        ("# freq_hz,Re(S21),Im(S21)", "hz re im"),
        ("Frequency (GHz),S21_Real,S21_Imaginary\n-,-,-", "ghz re im"),
        ("FreqGHz,S21dB,S21rad", "ghz db rad"),
    ],
)
def test_named_columns(bring, head, columns):
    write(head, columns)
    np.testing.assert_allclose(read(bring), SWEEPS)
    assert all("only transmission" in notice for notice in bring.notices)


@pytest.mark.parametrize(
    ("head", "columns", "notice"),
    [
        (ENA, "hz re im", "real and imaginary"),
        (ENA, "hz db deg", "dB and degrees"),
        (ENA, "hz lin deg", "linear magnitudes"),
        ("", "hz re im", "real and imaginary"),
        (CMT + ", S21", "hz db deg", "dB and degrees"),
        (FIELDFOX.format("S21", "Hz", "dB"), "hz re im", "real and imaginary"),
        ("Freq(Hz),S21 Mag,S21 Phase", "hz db deg", "read as dB"),
        ("Freq(Hz),S21 Mag,S21 Phase", "hz lin rad", "read as radians"),
        ("Freq(Hz),S21(DB),S21(DEG)", "hz db turn", "read as radians"),
        ("# Hz S MA", "hz db deg", "read as dB"),
        ("# Hz S DB", "hz db rad", "read as radians"),
    ],
)
def test_units_that_only_the_values_show_are_remarked_on_once(bring, head, columns, notice):
    write(head, columns, suffix=".s1p" if head.startswith("# Hz") else ".csv")
    np.testing.assert_allclose(read(bring), SWEEPS)
    assert [notice in each for each in bring.notices] == [True]


@pytest.mark.parametrize(
    ("head", "columns"),
    [(ENA, "hz re im"), (ENA, "hz lin deg"), ("Freq,S21 dB,S21 Phase", "hz db deg")],
)
def test_a_narrow_sweep_is_judged_with_the_others(bring, head, columns):
    sweeps = 0.01 * np.exp(0.001j * np.arange(12) + 2j * np.arange(3)[:, None])
    write(head, columns, sweeps)
    np.testing.assert_allclose(read(bring), sweeps)


def test_small_angles_are_not_taken_for_radians(bring):
    sweeps = 0.01 * np.exp(1j * np.radians(np.random.default_rng(0).normal(0, 1, (3, 12))))
    write("Freq,S21(DB),S21(DEG)", "hz db deg", sweeps)
    np.testing.assert_allclose(read(bring), sweeps)
    assert "read as degrees" in bring.notices[0]
    write("Freq,S21(DB),S21 Phase", "hz db deg", sweeps)
    with pytest.raises(InputError, match=r"Add \(deg\) or \(rad\)"):
        read(bring)


@pytest.mark.parametrize(
    ("head", "columns", "gain", "message"),
    [
        (ENA, "hz db 0", 1, "has no phase"),
        ("Formatted Data,Formatted Data,Frequency", "im re hz", 1, "another order"),
        (ENA, "hz db deg", 1000, "fit more than one"),
        ("Frequency,S21_Magnitude,S21_Phase", "hz db deg", 1000, "linear or dB"),
        ("Freq,S21(DB),S21(DEG)", "hz lin deg", 1, "called dB"),
        ("Freq,S21(DB),S21(RAD)", "hz db deg", 1, "called radians"),
        (CMT + ", S21(dB)", "hz db 0", 1, "no trace with its phase"),
        (FIELDFOX.format("S21", "Hz", "dB"), "hz db", 1, "no trace with its phase"),
        ("time[s];re:Trc1_S21;im:Trc1_S21;", "hz re im", 1, "no known header over a frequency"),
    ],
)
def test_what_the_values_leave_open_is_asked_about(bring, head, columns, gain, message):
    write(head, columns, gain * SWEEPS)
    with pytest.raises(InputError, match=rf"0\.csv.*{message}"):
        read(bring)


def test_a_memory_trace_is_never_taken_for_the_measurement(bring):
    write("freq;reMem2[Trc1]_S21;imMem2[Trc1]_S21;re:Mine_S21;im:Mine_S21", "hz 1 1 re im")
    np.testing.assert_allclose(read(bring, parameter=["S21"]), SWEEPS)
    with pytest.raises(InputError, match="--parameter"):
        read(bring)


def test_an_empty_cell_is_named_and_spoils_only_its_capture(bring):
    for folder in "in/a", "in/b":
        write("Freq(Hz),S21(DB),S21(DEG)", "hz db deg", folder=folder)
    lines = Path("in/b/1.csv").read_text().split("\n")
    lines[3] = ",,".join(lines[3].split(",")[::2])
    Path("in/b/1.csv").write_text("\n".join(lines))
    fault = "1.csv, line 4: the cell of s21_db is empty"
    captures = bring("in", ["bs.antennas=1"], profiles="p.npz")
    assert [capture.flags for capture in captures] == [(), ("not_finite",)]
    assert any(fault in notice for notice in bring.notices)
    with pytest.raises(InputError, match=fault):
        bring("in/b", ["bs.antennas=1"], profiles="p.npz")


def test_a_faulty_sweep_is_still_a_sweep(bring, monkeypatch):
    write(FIELDFOX.format("S21,S21", "Hz", "dB,deg"), "hz db deg")
    text = Path("in/1.csv").read_text()
    Path("in/1.csv").write_text(text[:-9])
    with pytest.raises(InputError, match=r"1\.csv, line 18.*cut off"):
        read(bring)
    Path("in/1.csv").write_text(text + "\0" * 9)
    with pytest.raises(InputError, match=r"1\.csv is not text"):
        read(bring)
    monkeypatch.setattr(sweep_csv, "MAX_SWEEP_BYTES", 100)
    with pytest.raises(InputError, match=r"0\.csv is over the limit"):
        read(bring)
