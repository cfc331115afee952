"""Profiles, frequencies and truth in other units than the format's."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from drivers import Truth
from testbed.errors import InputError
from tests.testbed.store.recording.samples import ramp

STATES = np.array([[[0, 1, 2], [3, 3, 0]], [[2, 2, 1], [0, 1, 3]]])
FREE_DEG = np.array([[[1.5, 77, 200], [359, 31.2, 140]], [[12, 290, 180], [95, 44, 301]]])
SWEPT_HZ = 5.4e9 + 12.5e6 * np.arange(16)
BITS = ["ris.phase_bits=2"]


def save(name="in.npz", profiles=1j**STATES, frequencies_hz=(3e9,), captures=1, **more):
    snapshots = ramp(captures, 2, len(frequencies_hz), 2)
    arrays = {"snapshots": snapshots, "profiles": profiles, "frequencies_hz": frequencies_hz}
    if name.endswith(".mat"):
        savemat(name, arrays | more)
    else:
        np.savez(name, **arrays, **more)


def with_profiles(bring, kind, values, overrides, **hints):
    if kind != "csv":
        save(f"in.{kind}", values)
        return bring(f"in.{kind}", overrides, **hints)[0].frame.profiles
    save()
    np.savetxt("p.csv", values.reshape(-1, 3), "%.10g", ",")
    hints |= {"profiles": "p.csv", "first_element": "bottom-left"}
    return bring("in.npz", overrides, **hints)[0].frame.profiles


@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
def test_values_with_one_possible_unit_are_read_in_it(bring, kind):
    for values, overrides, degrees in [
        (STATES, BITS, 90 * STATES),
        (STATES % 2, ["ris.phase_bits=1"], 180 * STATES),
        (90 * STATES, BITS, 90 * STATES),
        (90 * STATES, [], 90 * STATES),
        (np.round(STATES * np.pi / 2, 3), BITS, 90 * STATES),
        (FREE_DEG, [], FREE_DEG),
        (np.radians(FREE_DEG - 180), [], FREE_DEG - 180),
    ]:
        found = with_profiles(bring, kind, values, overrides)
        np.testing.assert_allclose(found, np.exp(1j * np.radians(degrees)), atol=1e-3)


@pytest.mark.parametrize("kind", ["csv", "npz"])
def test_values_that_cannot_be_in_their_unit_are_asked_about(bring, kind):
    for values, unit, message in [
        (np.radians(FREE_DEG), "degrees", "look like radians"),
        (FREE_DEG, "radians", "look like degrees"),
        (90 * STATES, "coefficients", "no reflection coefficient"),
        (STATES + 1, None, "--profile-unit"),
    ]:
        with pytest.raises(InputError, match=message):
            with_profiles(bring, kind, values, BITS, profile_unit=unit)


def test_profiles_that_change_between_captures(bring):
    save(profiles=np.stack([0 * STATES, 90 * STATES]), captures=2)
    np.testing.assert_array_equal(bring("in.npz", BITS)[1].frame.profiles, 1j**STATES)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Mag (dB),Phase/°", lambda v: (-20, np.angle(v, deg=True))),
        ("PhaseRad,magnitude", lambda v: (np.angle(v), 0.1)),
        ("gain,state", lambda v: (-20, np.angle(v, deg=True) / 90 % 4)),
        ("Im,Re", lambda v: (0.1 * v.imag, 0.1 * v.real)),
    ],
)
def test_an_elements_magnitude_counts(bring, header, cells):
    save()
    lines = [",".join(map(str, (*at, *cells(v), 21))) for at, v in np.ndenumerate(1j**STATES)]
    Path("p.csv").write_text("\n".join([f"slot,row,column,{header},celsius", *lines]), "utf-8")
    (capture,) = bring("in.npz", BITS, profiles="p.csv")
    np.testing.assert_allclose(capture.frame.profiles, 0.1 * 1j**STATES, atol=1e-12)
    assert bring.notices[-1] == "p.csv: not used: celsius."


def test_a_row_of_units_under_a_wide_header(bring):
    save()
    Path("p.csv").write_text(
        "name,a,b,c,d,e,f\n" + ",rad" * 6 + "\nu" + ",0.5" * 6 + "\nv" + ",0.5" * 6
    )
    np.testing.assert_allclose(bring("in.npz", profiles="p.csv")[0].frame.profiles, np.exp(0.5j))


def rounded(frequencies_hz, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in frequencies_hz])


@pytest.mark.parametrize(
    ("frequencies_hz", "overrides", "message"),
    [
        (SWEPT_HZ / 1e3, [], "not in kHz"),
        (SWEPT_HZ / 1e3, ["ris.row_spacing_m=0.027"], "0.0005 wavelengths apart"),
        (SWEPT_HZ - 5.3875e9, ["ris.row_spacing_m=0.027"], "offsets from the carrier"),
        (5 * (SWEPT_HZ - 5.3875e9), [], "offsets from the carrier"),
        (SWEPT_HZ * 1e9, [], "far above radio"),
        (rounded(SWEPT_HZ, 3), [], "rounded to 10 MHz"),
        (rounded(SWEPT_HZ + 4.5e9, 3), [], "rounded to 100 MHz"),
        (rounded(SWEPT_HZ[:3], 2), [], "rounded to 100 MHz"),
    ],
)
def test_frequencies_that_were_not_swept_are_refused(bring, frequencies_hz, overrides, message):
    save(frequencies_hz=frequencies_hz)
    with pytest.raises(InputError, match=message):
        bring("in.npz", overrides)


def test_the_config_restores_rounded_frequencies(bring):
    save(frequencies_hz=rounded(SWEPT_HZ, 3), captures=2)
    signal = ["signal.carrier_hz=5.5e9", "signal.bandwidth_hz=2e8", "signal.subcarriers=16"]
    np.testing.assert_array_equal(bring("in.npz", signal)[1].frame.frequencies_hz, SWEPT_HZ)
    assert "rounded to 10 MHz" in bring.notices[0]


@pytest.mark.parametrize(
    "frequencies_hz",
    [
        SWEPT_HZ,
        np.delete(SWEPT_HZ, 8),
        np.geomspace(3e9, 6e9, 9),
        rounded(np.linspace(5e9, 6e9, 7), 6),
    ],
)
def test_uneven_sweeps_are_taken_as_they_are(bring, frequencies_hz):
    save(frequencies_hz=frequencies_hz)
    np.testing.assert_array_equal(bring("in.npz")[0].frame.frequencies_hz, frequencies_hz)
    assert bring.notices == []


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z_m,alpha\n150 cm,0.5m,1.2 m,60\u00b0",
        "x_m,y_m,z_m,alpha_degrees,beta_degrees\n1.5,0.5,1.2,60,90",
        f"X [cm];pos_y_mm;Height (m);Alpha (rad)\n150;500;1,2;{np.pi / 3}".replace(".", ","),
        "true x in metres,yCM,z/m,\u03b1 (\u00ba)\n1.5,50,1.2,60",
    ],
)
def test_one_line_of_truth_in_any_units_stands_for_all(bring, text):
    save(captures=3)
    Path("t.csv").write_text(text, "utf-8")
    truth = bring("in.npz", ["ms.rotation=1d", "ms.height_m=2"], truth="t.csv")[2].truth
    np.testing.assert_allclose([*truth.position_m, *truth.orientation_deg], [1.5, 0.5, 1.2, 60, 90])
    said = [notice for notice in bring.notices if "t.csv" in notice]
    assert said == ["t.csv has one position. It is taken for all 3."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_cm,y,z\n150,50,120", "y has no unit"),
        ("x,y,z\n1500,500,1200", "as if the lengths were in cm or mm"),
        ("x,y,z,alpha,beta\n1,2,3,1.05,1.57", "as if they were in radians"),
        ("x,y,z,alpha_rad,beta_rad\n1,2,3,60,90", "line 2: alpha_rad is 60"),
        ("x,y,z_yards\n1,2,3", "cannot use the column z_yards"),
        ("x_m,y,z\n150 cm,2,3", "line 2: '150 cm' is in another unit"),
        ("nan,2,3\n1,2,3", "line 1: a coordinate is missing"),
        ("x,y,z,true_x\n1,2,3,4", "x twice"),
        ("1,2,3\n" * 20_000, "has 20,000 lines, but there are 1 captures"),
    ],
    ids=lambda text: text[:30],
)
def test_doubtful_truth_is_asked_about(bring, text, message):
    save()
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        bring("in.npz", ["ms.height_m=2"], truth="t.csv")


def test_unused_columns_and_unlikely_truth_are_named(bring):
    save(truth_position_m=[[1500, 500, 1200]], truth_orientation_deg=[[1.05, 1.57]])
    bring("in.npz")
    assert ["cm or mm" in bring.notices[0], "radians" in bring.notices[1]] == [True, True]
    Path("t.csv").write_text("x,y,z,yaw_deg,empty\n1,2,3,40,")
    save()
    assert bring("in.npz", truth="t.csv")[0].truth == Truth((1, 2, 3))
    assert bring.notices == ["t.csv: not used: yaw_deg."]
    assert bring("in.npz", truth="1,5 0,5 1")[0].truth == Truth((1.5, 0.5, 1))
