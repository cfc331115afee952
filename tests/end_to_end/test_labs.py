import pytest

import testbed


@pytest.mark.parametrize("target", ["twin", "twin-wire"])
@pytest.mark.parametrize("name", ["lab-vna", "lab-sdr"])
def test_a_lab_config_gives_the_whole_pose_with_its_shipped_calibration(name, target):
    notices = []
    (result,) = testbed.run(name, captures=1, seed=3, target=target, on_notice=notices.append)
    assert (result.fix.status, notices) == ("ok", [])
    assert result.score.position_error_m < 0.06
    assert result.score.orientation_error_deg < 1
    (error_m,) = result.score.scatterer_errors_m
    assert error_m < 0.5


def test_without_it_the_fix_is_far_off():
    (result,) = testbed.run("lab-sdr", captures=1, target="twin", calibration=False)
    assert result.fix.status == "suspect"
    assert result.score.position_error_m > 1
