import pytest

from testbed import load_config
from testbed.tools.study.plan import make_plan, parse_sweep, with_study_settings


def plan(*sweeps, overrides=(), method=None, on_notice=pytest.fail):
    config = load_config("paper", overrides)
    return make_plan(with_study_settings(config, overrides, sweeps, method, None), on_notice)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-9:6:5", [-9, -4, 1, 6]),
        ("0.3:0:-0.1", [0.3, 0.2, 0.1, 0]),
        ("7", [7]),
        ("1, 2.5", [1, 2.5]),
        ("[1, 2]", [1, 2]),
        ("2d,1d", ["2d", "1d"]),
        ("[1, default]", [1, "default"]),
        ("true,false", [True, False]),
        ("[1,2,3],[4,5,6]", [[1, 2, 3], [4, 5, 6]]),
        ("[], [{a = 1}]", [[], [{"a": 1}]]),
    ],
)
def test_values_as_people_type_them(text, values):
    assert parse_sweep(f"a.b={text}") == {"key": "a.b", "values": values}


def test_the_paper_study_covers_both_rotations_and_methods():
    paper = plan()
    assert paper.methods == ("robust", "paper")
    for run, rotation in zip(paper.series, ("2d", "1d"), strict=True):
        assert [point.config.twin.snr_db for point in run] == list(range(-9, 32, 5))
        assert {point.config.ms.rotation for point in run} == {rotation}


def test_nested_keys_lists_and_defaults_reach_the_config():
    points = plan(
        "Twin.Scatterers.0.cross_section_m2=3",
        "twin.position_m=[10,20,1],[11,21,2]",
        "twin.noise=false",
        "ris.phase_bits=default",
        overrides=["ris.rows=8"],
    ).points
    assert [point.config.twin.position_m for point in points] == [(10, 20, 1), (11, 21, 2)]
    config = points[1].config
    assert (config.twin.scatterers[0].cross_section_m2, config.ris.rows) == (3, 8)
    assert (config.twin.noise, config.ris.phase_bits) == (False, None)


def test_a_key_that_is_set_is_not_swept():
    fixed = plan(overrides=["twin.transmit_power_dbm=20", "estimator.method=paper"])
    assert (fixed.keys, fixed.methods) == (("ms.rotation",), ("paper",))
    assert fixed.points[0].config.twin.transmit_power_dbm == 20


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("--sweep twin.snr=1,2", "twin.snr_db"),
        ("--sweep twin.snr_db", "KEY=A,B,C"),
        ("--sweep twin.snr_db=[]", "empty"),
        ("--sweep twin.snr_db=1,nan", "twin.snr_db must be"),
        ("--sweep twin.snr_db=1:2:0", "FIRST:LAST:STEP"),
        ("--sweep twin.snr_db=0:1e9:1", "1,000"),
        ("--sweep twin.snr_db=1 --sweep twin.snr_db=2", "twice"),
        ("--sweep twin.snr_db=1 --sweep twin.transmit_power_dbm=2", "twice"),
        ("--sweep twin.snr_db=1 --set twin.snr_db=2", "keep one"),
        ("--sweep twin.snr_db=0:99:1 --sweep ris.rows=1:50:1", "5,000 points"),
        ("--sweep ris.rows=4,0", "at ris.rows = 0"),
        ("--sweep twin.position_m.0=20,-20", "at twin.position_m.0 = -20"),
        ("--sweep twin.scatterers.1.cross_section_m2=1", "list of 1"),
        ("--sweep estimator.method=paper", "--method"),
        ("--sweep study.trials=1", "cannot sweep"),
        ("--sweep frame.blocks=1,2 --method paper", "frame.blocks >= 5"),
        ("--method best", '"both"'),
        ("--trials 100001", "100,000"),
        ("--format bmp", "svg"),
        ("--workers 0", "--workers"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
    ],
)
def test_mistakes_are_refused_before_anything_is_made(ristb, tmp_path, arguments, named):
    outcome = ristb("study", "--out", tmp_path / "out", *arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert named in outcome.err
    assert list(tmp_path.iterdir()) == []
