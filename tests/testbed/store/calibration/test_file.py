import tomllib
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from estimator.model.response import Calibration, Curve, DirectLevel, FeedReflection, ProfileFactors
from estimator.model.signal import SignalModel
from testbed import InputError, load_config
from testbed.runs.frames.schedule import build_frame
from testbed.show.console.calibration import calibration_lines
from testbed.store.calibration.model import calibration_from_dict, load_calibration
from testbed.store.calibration.writer import calibration_text
from tests.testbed.store.calibration.room import write_calibration

pytestmark = pytest.mark.usefixtures("room")

SAMPLE = Path(__file__).with_name("version_1.toml")
SAMPLE_2 = Path(__file__).with_name("version_2.toml")
FITTED = Calibration(
    delay_s=4.25e-9,
    ris_position_m=(0.01, -0.02, 1.5),
    ris_normal=(0.8, 0.6, 0.0),
    ris_up=(0.0, 0.0, 1.0),
    bs_gains=(1, 0.1j),
    bs_delays_s=(0.0, 0.25e-9),
    response=Curve((5.4e9, 5.6e9), (-1, 10)),
    unexplained=0.02,
)
IN_A_ROOM = replace(
    FITTED,
    profiles=(ProfileFactors("0123abcd", ((0.5 + 0j,),), weight=0.75),),
    feed_shift=(0.002, -0.001),
    feed_reflections=(
        FeedReflection(1.25, 0.2, -0.75, 0.25, 0.5, 0.1j),
        FeedReflection(4.5, -0.3, 0.0, 0.125, -0.25, -0.01),
    ),
    coupling=(-0.1j, 0.01),
    deviation_scale=1.5,
)


def assert_is_fitted(found):
    for name in "delay_s", "bs_gains", "bs_delays_s":
        np.testing.assert_allclose(getattr(found, name), getattr(FITTED, name), rtol=1e-9)
    np.testing.assert_allclose(found.response.values, (-1, 10))
    same = {name: getattr(FITTED, name) for name in ("delay_s", "bs_gains", "bs_delays_s")}
    assert replace(found, **same, response=replace(found.response, values=(-1, 10))) == FITTED


def assert_is_in_a_room(found):
    np.testing.assert_allclose(found.coupling, IN_A_ROOM.coupling, atol=1e-12)
    read, given = ([astuple(r)[:-1] for r in each.feed_reflections] for each in (found, IN_A_ROOM))
    assert not any(each.bs_direction for each in found.feed_reflections)
    np.testing.assert_allclose(read, given, atol=1e-12)
    exact = "profiles", "feed_shift", "deviation_scale"
    assert [getattr(found, key) for key in exact] == [getattr(IN_A_ROOM, key) for key in exact]
    new = *exact, "coupling", "feed_reflections"
    assert_is_fitted(replace(found, **{key: getattr(FITTED, key) for key in new}))


def feed_of(calibration, carrier_hz):
    """The field at the surface, on the same frequencies whatever the layout's carrier."""
    config = load_config("room.toml", ["estimator.wavefront=spherical"])
    layout = replace(config.layout(), carrier_hz=carrier_hz)
    model = SignalModel(layout, build_frame(config, 0), config.options(), calibration)
    wavenumbers = model.setting.wavenumbers
    return model.feed.field(wavenumbers) / model.feed.field(wavenumbers, reflections=False)


def test_a_file_reads_back_as_it_was_written_and_as_a_header_holds_it():
    written = write_calibration(fitted=IN_A_ROOM)
    assert load_calibration("c.toml") == written == calibration_from_dict(written.to_dict(), "")
    assert_is_in_a_room(written.correction.at(5.5e9))


def test_an_ideal_calibration_stays_ideal():
    write_calibration(fitted=Calibration())
    assert load_calibration("c.toml").correction.at(5.6e9) == Calibration()


def test_version_1_stays_readable():
    assert_is_fitted(load_calibration(SAMPLE).correction.at(5.5e9))


def test_version_1_gains_no_keys_in_a_header():
    stored = load_calibration(SAMPLE).to_dict()
    assert stored == tomllib.loads(SAMPLE.read_text())


def test_version_2_stays_readable():
    read = load_calibration(SAMPLE_2)
    assert_is_in_a_room(read.correction.at(5.5e9))
    reference = read.reference
    assert (reference.bound_m, reference.recommended) == (0.0004, False)
    assert reference.causes == ("The likeliest cause.", "Another.")


def test_version_3_stays_readable_and_version_2_gains_none_of_its_keys():
    read = load_calibration(SAMPLE.with_name("version_3.toml")).correction.at(5.5e9)
    assert_is_in_a_room(replace(read, direct_level=None))
    assert read.direct_level == DirectLevel(-93.5, 0.25, 0.6)
    assert "direct_level" not in load_calibration(SAMPLE_2).to_dict()["correction"]


def test_the_feed_is_the_same_under_another_carrier():
    correction = load_calibration(SAMPLE_2).correction
    here, there = (feed_of(correction.at(hz), hz) for hz in (5.5e9, 5.53e9))
    assert abs(here - 1).max() > 0.05
    np.testing.assert_allclose(there, here, atol=1e-5)


def test_reflections_that_nearly_cancel_survive_the_rounding():
    one = FeedReflection(np.pi, np.e / 10, 1 / 3, 1 / 7, 1 / 9, 1000 * np.exp(1j))
    other = replace(one, detour_m=np.pi + 1e-4 / 3, across=one.across + 1e-4 / 7, gain=-one.gain)
    fitted = Calibration(feed_reflections=(one, other))
    write_calibration(fitted=fitted)
    read = load_calibration("c.toml").correction.at(5.5e9)
    assert abs(feed_of(fitted, 5.5e9) - 1).max() > 0.05
    np.testing.assert_allclose(feed_of(read, 5.5e9), feed_of(fitted, 5.5e9), atol=1e-3)


def test_the_report_shows_what_a_room_adds():
    lines = calibration_lines(load_calibration(SAMPLE_2))
    text = " ".join(" ".join(lines).split())
    for words in (
        "2 reflections; the strongest has -20.0 dB and a 1.25 m detour",
        "-20.0 dB at -90 deg in a row, -40.0 dB at 0 deg in a column",
        "multiplied by 1.50",
        "alone 0.40 mm",
        "1. The likeliest cause. 2. Another.",
    ):
        assert words in text
    assert max(map(len, lines)) <= 80


def test_a_channels_delay_turns_its_phase_at_another_carrier():
    # 0.25 ns at 1 GHz more is a quarter of a turn back.
    np.testing.assert_allclose(load_calibration(SAMPLE).correction.at(6.5e9).bs_gains, (1, 0.1))


def test_users_text_stays_text():
    data = load_calibration(SAMPLE).to_dict()
    data["reference"]["recordings"] = ['a"]\n[correction]\\é']
    data["bench"]["instruments"] = {"a.b c": "x\x1b'\n"}
    calibration = calibration_from_dict(data, "test")
    Path("c.toml").write_text(calibration_text(calibration), encoding="utf-8")
    assert load_calibration("c.toml") == calibration


def test_a_file_saved_again_on_windows_is_the_same():
    text = SAMPLE.read_text().replace("delay_ns", "Delay_NS").replace("\n", "\r\n")
    Path("c.toml").write_bytes(text.encode("utf-16"))
    assert load_calibration("c.toml") == load_calibration(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 2", "format_version = 4", "Upgrade ristb"),
        ("weight = 0.75", "weight = 0", "profiles.0.weight must be a number from 1e-06"),
        ("deviation_scale = 1.5", "deviation_scale = -1", "deviation_scale must be a number from"),
        ("detour_m = 4.5", "detour = 4.5", "did you mean correction.feed.reflections.1.detour_m"),
        ("in_row = { gain_db = -20.0,", "in_row = {", "coupling.in_row.gain_db is missing"),
        ("recommended = false", 'recommended = "maybe"', "recommended must be true or false"),
        ("delay_ns = 4.25", "delay_ns = 4,25", "decimal point"),
        ("delay_ns = 4.25", "delay = 4.25", "did you mean correction.delay_ns"),
        ("delay_ns = 4.25", "delay_ns = nan", "correction.delay_ns must be a number"),
        ("[0.0, -20.0]", "[0.0]", "one for each of the 2 antennas"),
        ("[0.8, 0.6, 0.0]", "[0, 0, 0]", "ris.normal must have a length"),
        ("frequency_hz = 54", "frequency_hz = 57", "must rise"),
        ("[bench.ms]", "[bench.instruments]", "bench.instruments must be a table"),
    ],
)
def test_a_slip_of_the_hand_is_named(old, new, message):
    Path("c.toml").write_text(SAMPLE_2.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_calibration("c.toml")


def test_a_config_is_no_calibration():
    with pytest.raises(InputError, match="not a calibration"):
        load_calibration("room.toml")
