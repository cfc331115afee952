"""The highest speed, and a moving MS's bounds and picture, wherever they are shown."""

import json
import math

import numpy as np
import pytest

import testbed
from estimator.geometry import SPEED_OF_LIGHT_M_S
from testbed import plots
from testbed.runs.estimation.crb import CaptureCrb
from testbed.runs.frames.schedule import build_frame
from testbed.tools.planning.speed import highest_speed
from testbed.tools.study.trial import Batch, run_batch
from tests.estimator.rooms import room

MOVING = """
signal = {carrier_hz = 5.5e9, bandwidth_hz = 200e6, subcarriers = 16}
bs = {position_m = [1.2, -0.9, 1.5], antennas = 1}
ris = {position_m = [0, 0, 1.5], rows = 8, columns = 8, phase_bits = 1}
ms = {antennas = 1, rotation = "none"}
frame = {fixed_slots = 0, blocks = 48, slots_per_block = 1}
estimator = {wavefront = "spherical", background = "static"}
[twin]
snr_db = 20
wavefront = "spherical"
gains = "fixed"
background = {direct_db = 20}
slot_s = 0.007
sweep_s = 0.006
speed_m_s = 0.7
waypoints = [{position_m = [3, 1.5, 1.1]}, {position_m = [2, 0.5, 1.1]}]
"""


@pytest.fixture
def moving(tmp_path):
    (path := tmp_path / "moving.toml").write_text(MOVING)
    return str(path)


@pytest.mark.parametrize(
    ("overrides", "slot_s", "limit", "speed_m_s"),
    [
        (["frame.blocks=64"], 0.002, "search", 1.5),
        (["frame.blocks=64"], 0.05, "background", 0.207),
        (["estimator.background=none"], 0.05, "aliasing", 0.0545 / 0.1 / 1.2),
        (["frame.blocks=24"], 0.002, "slots", 0),
        ([], None, "slot_time", None),
    ],
)
def test_what_limits_the_speed(overrides, slot_s, limit, speed_m_s):
    config = room(*overrides)
    found = highest_speed(config, build_frame(config, 0), slot_s)
    assert (found.limit, found.speed_m_s) == (
        limit,
        speed_m_s and pytest.approx(speed_m_s, rel=0.01),
    )


def test_the_commands_agree_on_the_speed_and_the_bound(ristb, moving):
    told = json.loads(ristb("bounds", moving, "--json").out)
    assert 0.7 < told["highest_speed_m_s"] < 1.5
    findings = map(json.loads, ristb("doctor", moving, "--twin", "--json").out.splitlines())
    (speed,) = (each["values"] for each in findings if each["check"] == "speed")
    assert speed["highest_speed_m_s"] == told["highest_speed_m_s"]
    assert speed["limit"] == told["speed_limit"] == "background"

    (trial,) = run_batch(Batch(testbed.load_config(moving), ("robust",), range(1)))
    assert trial["bounds"]["velocity_m_s"] == pytest.approx(told["veb_m_s"])
    assert trial["methods"]["robust"]["errors"]["final"]["velocity_m_s"] < 4 * told["veb_m_s"]


def test_a_capture_has_that_bound_and_its_bypass_is_pictured_where_it_is(ristb, moving):
    (result,) = testbed.run(moving, captures=1, target="twin")
    bound = CaptureCrb(result.config).of(result.capture)
    assert bound.veb_m_s == pytest.approx(
        json.loads(ristb("bounds", moving, "--json").out)["veb_m_s"]
    )

    axes = plots.delay_doppler(result).axes[0]
    levels_db, (left, right, bottom, top) = axes.images[0].get_array(), axes.images[0].get_extent()
    up, across = (
        np.unravel_index(levels_db.argmax(), levels_db.shape) + np.full(2, 0.5)
    ) / levels_db.shape
    truth, layout = result.capture.truth, result.layout
    way_m = np.subtract(layout.bs.position_m, truth.position_m)
    length_m = math.hypot(*way_m)
    true = (
        1e9 * length_m / SPEED_OF_LIGHT_M_S,
        way_m @ truth.velocity_m_s / length_m / layout.wavelength_m,
    )
    assert (left + across * (right - left), bottom + up * (top - bottom)) == pytest.approx(
        true, abs=1.3
    )
    assert axes.lines[-1].get_xydata()[0] == pytest.approx(true, abs=0.5)


def test_a_survey_leaves_out_an_ms_that_moves(ristb, moving, tmp_path):
    list(testbed.run(moving, captures=1, target="twin", record=tmp_path / "run.ristb"))
    outcome = ristb("calibrate", tmp_path / "run.ristb", "--out", tmp_path / "out.toml")
    assert outcome.status and "the MS moved" in outcome.err
