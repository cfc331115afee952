"""The kinds of switch that one driver's name stands for."""

import pytest

from drivers import BenchError
from drivers.link import CommandLink
from drivers.switches import MiniCircuitsSwitch
from drivers.transports import Tcp
from tests.testbed.bench.vna import capture, lab, opened, twins


def test_an_rf_multiplexer_is_never_told_to_open_a_channel():
    config = lab()
    with opened(config) as bench:
        assert capture(bench, config) == twins(config)
        bench.close()
        assert not any(b"OPEN" in each for each in bench.emulators["ms_switch"].received)


def test_separate_relays_are_opened():
    config = lab()
    with opened(config) as bench:
        bench.emulators["ms_switch"].banks = []
        assert capture(bench, config) == twins(config)


def test_channels_of_two_banks_are_refused():
    config = lab()
    with opened(config) as bench:
        bench.emulators["ms_switch"].banks = [{101}, {102, 103, 104}]
        with pytest.raises(BenchError, match=r"101 stays closed.*one bank"):
            capture(bench, config)


def test_a_ztm_module_answers_in_words():
    config = lab("bs_switch.switch='SP4T:1'")
    with opened(config) as bench:
        assert capture(bench, config) == twins(config)
        bench.close()
        link = CommandLink(Tcp(bench.emulators["bs_switch"].address, 23), 3, b"\r\n")
        switch = MiniCircuitsSwitch(link, (5,), 0, "SP4T:1")
        switch.open()
        with pytest.raises(BenchError, match="refuses port 5"):
            switch.select(0)
        switch.close()
