import pytest

from testbed import load_config, run
from testbed.bench.twin import ideal_twin
from testbed.runs.frames.schedule import build_frame
from testbed.tools.doctor.checks import rehearse

pytestmark = pytest.mark.usefixtures("room")

NEAR = ["ris.rows=16", "ris.columns=16", "twin.cable_delay_s=0"]
FAR = ["bs.position_m=[100, -50, 1.5]", "twin.position_m=[90, 40, 1]", "signal.bandwidth_hz=10e6"]


def sets(overrides):
    return [word for each in overrides for word in ("--set", each)]


def test_the_stated_cost_is_what_a_run_on_spherical_waves_loses(ristb):
    (found,) = ristb("bounds", "room.toml", "--json", *sets(NEAR)).objects
    config = load_config("room.toml", [*NEAR, "twin.wavefront=spherical", "twin.snr_db=60"])
    (result,) = run(config, captures=1)
    assert found["plane_wave_error_m"] == pytest.approx(result.score.position_error_m, rel=0.05)
    ratio = found["plane_wave_error_m"] / found["peb_m"]
    assert found["plane_wave_error_in_bounds"] == pytest.approx(ratio)
    assert ratio > 2


@pytest.mark.parametrize(
    ("overrides", "status", "advice"),
    [
        (NEAR, "warning", "Set"),
        ([*NEAR, "estimator.wavefront=spherical"], "ok", "Keep"),
        ([*FAR, "twin.snr_db=5"], "ok", "good enough"),
    ],
)
def test_the_doctor_warns_only_where_plane_waves_lose(ristb, overrides, status, advice):
    outcome = ristb("doctor", "room.toml", "--json", *sets(overrides))
    (finding,) = [each for each in outcome.objects if each["check"] == "wavefront"]
    assert (outcome.status, finding["status"]) == (0, status)
    assert advice in finding["remedy"]


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_the_doctor_rehearses_on_the_estimators_wavefront(ristb, wavefront):
    other = {"plane": "spherical", "spherical": "plane"}[wavefront]
    keys = [*NEAR, f"estimator.wavefront={wavefront}", f"twin.wavefront={other}"]
    outcome = ristb("doctor", "room.toml", "--json", *sets(keys))
    (finding,) = [each for each in outcome.objects if each["check"] == "frame"]
    assert finding["status"] == "ok"
    # On the other waves the same frame does not pass.
    config = load_config("room.toml", keys)
    assert rehearse(ideal_twin(config, other), build_frame(config, 0)).fix.status != "ok"
