import os
import time
from contextlib import contextmanager

import numpy as np
import pytest

from drivers import BenchError
from drivers.grbl import Grbl
from drivers.transports import Tcp, Visa
from sim.emulators.grbl import GrblMachine

TARGET_M = [-0.3, -0.2, -0.05]


@contextmanager
def connected(settings=(), home=True, axes=3, **options):
    machine = GrblMachine(1e4, **options)
    machine.settings.update(settings)
    machine.start()
    driver = Grbl(machine.address, axes, home=home)
    try:
        yield machine, driver
    finally:
        driver.close()
        machine.stop()


def spy_on(monkeypatch, transport):
    calls = []
    for name in "send", "receive":

        def spied(self, *arguments, name=name, method=getattr(transport, name)):  # noqa: B008
            calls.append((name, arguments[-1]))
            return method(self, *arguments)

        monkeypatch.setattr(transport, name, spied)
    return calls


def go(driver, target_m=TARGET_M):
    driver.move_to(target_m, 0.1)
    while driver.is_moving():
        time.sleep(0.001)
    return driver.position_m()


@pytest.mark.parametrize("settings", [{}, {10: 0}, {13: 1}, {10: 2, 13: 1}])
def test_work_offsets_and_inches_change_nothing(settings):
    with connected(settings) as (machine, driver):
        machine.work_offset_mm = np.array([-120.0, 35.0, -7.0])
        assert driver.open() == {"identity": "Grbl 1.1h"}
        assert go(driver) == pytest.approx(TARGET_M, abs=3e-6)
        assert machine.carriage_m == pytest.approx(TARGET_M)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_over_a_serial_port_it_listens_before_it_speaks(monkeypatch):
    monkeypatch.setattr("drivers.grbl._BOOT_S", 0.05)
    calls = spy_on(monkeypatch, Visa)
    with connected(serial=True) as (_, driver):
        driver.open()
        assert calls[0][0] == "receive"
        assert go(driver) == pytest.approx(TARGET_M)


def test_a_controller_that_restarts_on_opening_is_waited_for_and_homed():
    with connected(boot_s=0.25) as (machine, driver):
        for _ in range(2):
            driver.open()
            assert go(driver) == pytest.approx(machine.carriage_m) == TARGET_M
            driver.close()


@pytest.mark.parametrize("link_drops", [False, True])
def test_ok_is_no_arrival_and_closing_brakes_without_an_alarm(link_drops):
    with connected({22: 0}, home=False) as (machine, driver):
        driver.open()
        driver.move_to([-1.5, 0, 0], 1e-6)
        assert driver.is_moving()
        if link_drops:
            machine.inject("drop")
            with pytest.raises(BenchError):
                driver.is_moving()
        driver.close()
        assert not machine.is_moving and machine.carriage_m[0] > -1.5
        driver.open()  # which an alarm would refuse
        assert driver.position_m() == pytest.approx(machine.carriage_m)


@pytest.mark.parametrize(
    ("settings", "home", "fault", "said"),
    [
        ({22: 0}, True, None, "homing is off"),
        ({}, False, None, "state Alarm"),
        ({}, True, "no-switch", "found no limit switch"),
        ({20: 1, 130: 100}, True, None, "beyond its soft limits"),
    ],
)
def test_refusals_are_explained_and_never_unlocked(settings, home, fault, said):
    with connected(settings, home) as (machine, driver):
        if fault:
            machine.inject(fault)
        with pytest.raises(BenchError, match=said):
            driver.open()
            go(driver)
        assert b"$X" not in machine.received


def test_not_homed_after_a_greeting_is_no_fault():
    with connected() as (machine, driver):
        machine.is_fluidnc = True
        driver.open()
        assert go(driver) == pytest.approx(TARGET_M)
    with connected(home=False) as (machine, driver):
        machine.is_fluidnc = True
        with pytest.raises(BenchError, match="state Alarm"):
            driver.open()


def test_two_axes_on_stock_firmware_are_told_the_cure():
    with connected(axes=2) as (machine, driver):
        machine.switches = "XY"
        with pytest.raises(BenchError, match="HOMING_CYCLE_0"):
            driver.open()
        machine.homing_axes = "XY"
        driver.open()
        assert go(driver, TARGET_M[:2]) == pytest.approx(TARGET_M[:2])


def test_homing_waits_in_steps_between_which_windows_can_deliver_ctrl_c(monkeypatch):
    calls = spy_on(monkeypatch, Tcp)
    with connected({27: 1000, 110: 40}) as (machine, driver):  # a quarter of a second
        driver.open()
        assert machine.carriage_m == pytest.approx([-1] * 3)
    assert max(wait_s for name, wait_s in calls if name == "receive") <= 0.2
