"""The `bench` fixture, in pytest processes of their own, as users run it."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import testbed
from drivers import BenchError
from testbed.tools.checks.fixture import opened
from tests.testbed.fakes import Fake, small

ROOT = Path(__file__).parents[4]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

LOGGING_BENCH = """
from pathlib import Path
from drivers import BenchInfo

def log(word):
    with Path("log").open("a") as file:
        print(word, file=file)

class Logging:
    def open(self):
        log("on")
        return BenchInfo([1e9, 2e9])
    def close(self):
        log("off")
    def set_profile(self, profile): ...
    def measure(self, slot): ...
"""


@pytest.fixture
def run(pytester, monkeypatch):
    """Run pytest with the plugin that the entry point names, whether that is installed or not."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    shutil.copy(ROOT / "examples/ci.toml", pytester.path)
    plugin = PROJECT["entry-points"]["pytest11"]["ristb"]
    return lambda *options: pytester.runpytest_subprocess(
        "-p", plugin, "--strict-markers", "-Werror", *options
    )


@pytest.fixture
def hardware(pytester):
    """lab.toml, with a bench that writes "on" and "off" to the file that this gives."""
    pytester.makepyfile(logging_bench=LOGGING_BENCH)
    config = (ROOT / "examples/ci.toml").read_text(encoding="utf-8")
    pytester.makefile(".toml", lab=f'{config}\n[bench]\ndriver = "logging_bench.py:Logging"')
    return pytester.path / "log"


def test_unused_it_imports_nothing_and_leaves_a_projects_own_fixture_alone(pytester, run):
    pytester.makeconftest("import pytest\n@pytest.fixture\ndef bench(): return 'mine'")
    pytester.makepyfile("""
        import sys

        def test_it(bench):
            assert bench == "mine"
            assert not {"numpy", "pydantic", "drivers", "estimator"} & set(sys.modules)
    """)
    run().assert_outcomes(passed=1)


def test_the_example_passes_and_finds_a_miswired_surface(pytester, run):
    shutil.copy(ROOT / "examples/test_my_bench.py", pytester.path)
    run("--ristb-config=ci.toml", "--ristb-target=twin-wire").assert_outcomes(passed=3)
    wrong = run("--ristb-config=ci.toml", "--ristb-set=twin.elements.wiring=mirrored_rows")
    wrong.assert_outcomes(passed=1, failed=2)


def test_a_hardware_config_gives_the_twin_and_markers_change_it(pytester, run, hardware):
    pytester.makeini("[pytest]\nristb_config = lab.toml")
    pytester.makepyfile("""
        import pytest

        pytestmark = pytest.mark.ristb("ris.rows=6", "ris.columns=7")

        @pytest.fixture(autouse=True)
        def elsewhere(monkeypatch, tmp_path):
            monkeypatch.chdir(tmp_path)

        @pytest.mark.ristb("ris.rows=5")
        def test_the_nearest_marker_wins(bench):
            assert (bench.target, bench.config.has_hardware) == ("twin", True)
            assert bench.frame.profiles.shape[1:] == (5, 7)

        @pytest.mark.ristb(config="paper")
        def test_shipped(bench):
            assert bench.config.bs.antennas == 40

        @pytest.mark.ristb(config="ci.toml")
        def test_beside_the_test(bench):
            assert not bench.config.has_hardware

        @pytest.mark.ristb("ris.rowz=5")
        def test_bad_key(bench): ...

        @pytest.mark.ristb("paper")
        def test_bad_marker(bench): ...
    """)
    result = run()
    result.assert_outcomes(passed=3, errors=2)
    result.stdout.fnmatch_lines(["*did you mean ris.rows*", "The marker is*"])
    result.stdout.no_fnmatch_line("*InputError*")


@pytest.mark.parametrize("signal", ["SIGINT", "SIGTERM"])
def test_hardware_is_released_after_a_failure_and_a_signal(pytester, run, hardware, signal):
    pytester.makepyfile(f"""
        import signal
        import pytest

        def test_fails(bench):
            assert bench.target != "hardware"

        @pytest.mark.ristb(config="paper")
        def test_for_the_twin_only(bench): ...

        def test_stopped(bench):
            signal.raise_signal(signal.{signal})
    """)
    result = run("--ristb-target=hardware", "--ristb-config=lab.toml")
    assert result.ret == pytest.ExitCode.INTERRUPTED
    result.assert_outcomes(failed=1, skipped=1)
    assert hardware.read_text().split() == ["on", "off", "on", "off"]


def test_hardware_is_neither_replaced_by_the_twin_nor_shared(pytester, run, hardware):
    # What pytest-xdist tells each of its workers.
    pytester.makeconftest("def pytest_configure(config): config.workerinput = {'workercount': 2}")
    pytester.makepyfile("""
        import pytest

        def test_default(bench): ...

        @pytest.mark.ristb(config="lab.toml")
        def test_lab(bench): ...
    """)
    result = run("--ristb-target=hardware")
    result.assert_outcomes(errors=2)
    result.stdout.fnmatch_lines(["paper names no hardware*", "Parallel tests*"])
    assert not hardware.exists()


def test_captures_and_fixes_are_those_of_a_run_with_its_calibration():
    (expected,) = testbed.run("lab-sdr", captures=1, target="twin")
    with opened(testbed.load_config("lab-sdr"), "twin", None) as bench:
        assert bench.locate().fix.position_m == expected.fix.position_m is not None
        bench.close()
        assert bench.capture().index == 1


def test_a_profile_that_is_changed_in_place_is_applied_again():
    profile = np.ones((10, 10), complex)
    with opened(small(), "twin", None) as bench:
        bench.set_profile(profile)
        profile[0] = -1
        assert np.array_equal(bench.set_profile(profile), profile)


class Stuck(Fake):
    def __init__(self):
        super().__init__(small())

    def close(self):
        raise OSError("no answer")


def test_a_bench_that_does_not_stop_is_reported():
    config = small(f"bench.driver={__name__}:Stuck")
    with pytest.raises(BenchError, match="RF may still be on"), opened(config, "auto", None):
        pass
