import math

import pytest

from testbed.store.recording import Recording


def untimed(outcome):
    return [{k: v for k, v in line.items() if k != "elapsed_ms"} for line in outcome.objects]


def test_run_locates_the_mobile(ristb):
    outcome = ristb("run", "--captures", 2, "--json")
    assert (outcome.status, outcome.err) == (0, "")
    assert [line["capture"] for line in outcome.objects] == [0, 1]
    for line in outcome.objects:
        assert (line["status"], line["warnings"]) == ("ok", [])
        assert line["position_error_m"] < 4 * line["position_std_m"] < 0.4
        assert min(math.dist(o, (132, 128)) for o in line["orientations_deg"]) < 3
        assert len(line["scatterers_m"]) == 1


def test_replay_repeats_the_run_exactly(ristb, tmp_path):
    path = tmp_path / "run.ristb"
    first = ristb("run", "--captures", 2, "--seed", 5, "--record", path, "--json")
    assert [line["status"] for line in first.objects] == ["ok", "ok"]
    assert untimed(ristb("replay", path, "--json")) == untimed(first)
    assert Recording(path).header.seed == 5
    changed = ristb("replay", path, "--json", "--set", "estimator.scatterers=0")
    assert [line["scatterers_m"] for line in changed.objects] == [[], []]


def test_the_seed_decides_the_results(ristb):
    a, b, c = (untimed(ristb("run", "--captures", 1, "--seed", s, "--json")) for s in (0, 0, 2))
    assert a == b != c


def test_a_cut_recording_is_a_notice_and_no_failure(ristb, tmp_path):
    path = tmp_path / "run.ristb"
    ristb("run", "--captures", 2, "--record", path)
    path.write_bytes(path.read_bytes()[:-20_000])
    outcome = ristb("replay", path, "--json")
    assert (outcome.status, len(outcome.objects), outcome.err.count("\n")) == (0, 1, 1)


def test_piped_output_is_plain_lines(ristb):
    outcome = ristb("run", "--captures", 2)
    lines = outcome.out.splitlines()
    assert all(line.isascii() and line.isprintable() and len(line) <= 80 for line in lines)
    assert "capture 1: ok" in outcome.out
    assert "2 captures: 2 ok" in outcome.out


def test_a_recording_is_overwritten_only_by_force(ristb, tmp_path):
    path = tmp_path / "run.ristb"
    path.write_text("precious")
    refused = ristb("run", "--captures", 1, "--record", path)
    assert (refused.status, refused.out, path.read_text()) == (2, "", "precious")
    assert "--force" in refused.err
    assert ristb("run", "--captures", 1, "--record", path, "--force").status == 0
    assert Recording(path).summary().captures == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["rnu"], "rnu"),
        (["run", "--capturs", "3"], "--captures"),
        (["run", "--captures", "0"], "--captures"),
        (["run", "--captures", "many"], "integer"),
        (["run", "--seed", "-1"], "--seed"),
        (["run", "--seed", str(2**80)], "seed"),
        (["run", "--set", "ris.rowz=3"], "rows"),
        (["run", "no\x1b[2Jsuch"], "such"),
        (["run", "--record", "no/such/folder/a.ristb"], "a.ristb"),
        (["run", "--twin", "--twin-wire"], "--twin-wire"),
        (["run", "--resume"], "--record"),
        (["run", "--keys", "keys"], "--publish"),
        (["run", "--publish", "nonsense://"], "nonsense"),
        (["config", "papre"], "paper"),
        (["replay"], "F.ristb"),
        (["replay", "missing.ristb"], "missing.ristb"),
        (["bounds", "--set", "twin.noise=false"], "twin.noise"),
        (["bounds", "missing.toml"], "missing.toml"),
    ],
)
def test_bad_usage_gets_one_plain_message(ristb, arguments, named):
    outcome = ristb(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert named in outcome.err
    assert "\x1b" not in outcome.err


def test_help_and_version(ristb):
    outcome = ristb()
    assert outcome.status == 0
    assert all(name in outcome.out for name in ("run", "replay", "bounds", "import", "export"))
    assert "--record" in ristb("run", "-h").out
    assert ristb("--version").out.startswith("ristb 0.")


def test_bounds_match_the_uncertainty_that_a_run_states(ristb):
    (bounds,) = ristb("bounds", "--json").objects
    (fix,) = ristb("run", "--captures", 1, "--json").objects
    assert bounds["peb_m"] == pytest.approx(fix["position_std_m"], rel=0.1)
    assert bounds["paths"][0]["std"] == {
        key: pytest.approx(std, rel=0.1) for key, std in fix["paths"][0]["std"].items()
    }
    assert f"{100 * bounds['peb_m']:.1f} cm" in ristb("bounds").out
    assert ristb("bounds", "--seed", 1, "--json").objects[0]["peb_m"] != bounds["peb_m"]


def test_bounds_say_what_cannot_be_seen(ristb):
    (bounds,) = ristb("bounds", "--set", "signal.subcarriers=1", "--json").objects
    assert bounds["peb_m"] is None
    assert bounds["notes"]
