import pytest

from testbed.bench.connect import connect
from testbed.config import load_config
from testbed.config.instruments import AnalyserSection, SurfaceSection, SwitchSection
from testbed.errors import InputError


@pytest.mark.parametrize(
    ("name", "section"),
    [("surface", SurfaceSection), ("bs_switch", SwitchSection), ("analyser", AnalyserSection)],
)
def test_a_built_in_name_without_an_emulator_is_not_replaced(name, section, monkeypatch):
    monkeypatch.setitem(section.DRIVERS, "acme", ())
    config = load_config("lab-vna")
    data = config.to_dict()
    data[name] = {"driver": "acme", "address": "127.0.0.1"}
    if name == "analyser":
        data[name]["power_dbm"] = -20
    if name == "surface":  # no tile of 16 x 16 is asked of it
        data["ris"] |= {"rows": 8, "columns": 8}
    with (
        pytest.raises(InputError, match=rf"acme driver of \[{name}\] has no emulator"),
        connect(config.with_data(data), "twin-wire"),
    ):
        pass
