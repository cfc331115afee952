import pytest

from sim.emulators.grbl import GrblMachine
from testbed.bench.setup import Setup
from testbed.tools.doctor import examine
from testbed.tools.doctor.checks import CHECKS
from tests.testbed.fakes import Fake, small

PLACED = "positioner.travel_m=[[-1, 0], [-1, 0]]", "positioner.origin_m=[3, 4, 1]"


def finding(*overrides, target="hardware"):
    config = small(*PLACED, *overrides)
    checks = [each for each in CHECKS if each.name == "positioner"]
    (only,) = examine(Setup(config, target), Fake(config), checks)
    return only


@pytest.mark.parametrize(
    ("is_locked", "home", "hold_ms", "status", "position_m"),
    [
        (True, "true", 255, "ok", None),
        (True, "true", 25, "warning", None),
        (True, "false", 25, "failed", None),
        (False, "true", 255, "ok", [3, 4, 1]),
    ],
)
def test_the_machine_is_asked_and_never_homed(is_locked, home, hold_ms, status, position_m):
    machine = GrblMachine(1e4)
    machine.settings |= {22: is_locked, 1: hold_ms}
    machine.start()
    try:
        keys = "driver=grbl", f"address={machine.address}", f"home={home}"
        found = finding(*(f"positioner.{key}" for key in keys))
        assert not machine.carriage_m.any()
    finally:
        machine.stop()
    assert (found.status, found.values["position_m"]) == (status, position_m)


def test_a_placeholder_fails_on_the_bench_only():
    keys = "positioner.driver=grbl", "positioner.address=CHANGE-ME"
    assert "placeholders" in finding(*keys).message
    assert finding(*keys, target="twin").status == "ok"


def test_an_own_class_is_not_opened(tmp_path):
    methods = "open", "move_to", "is_moving", "position_m", "close"
    body = "".join(f"    def {name}(self, *_): raise OSError\n" for name in methods)
    (tmp_path / "stage.py").write_text(f"class Stage:\n{body}")
    assert finding(f"positioner.driver='{tmp_path}/stage.py:Stage'").status == "skipped"
    assert finding(f"positioner.driver='{tmp_path}/stage.py:Other'").status == "failed"
