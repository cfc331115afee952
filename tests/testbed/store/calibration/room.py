"""A small room whose twin has a cable delay, and a calibration for it that needs no fit."""

from pathlib import Path

from estimator.model.response import Calibration
from testbed import load_config
from testbed.store.calibration.identity import identify
from testbed.store.calibration.model import FORMAT_VERSION, calibration_from_dict
from testbed.store.calibration.writer import calibration_text
from testbed.tools.calibrate.fit import correction_of

ROOM = """
[signal]
carrier_hz = 5.5e9
bandwidth_hz = 200e6
subcarriers = 16

[bs]
position_m = [1.6, -1.2, 1.5]
antennas = 2
spacing_m = 0.027

[ris]
position_m = [0, 0, 1.5]
rows = 6
columns = 6
row_spacing_m = 0.027
column_spacing_m = 0.027
phase_bits = 1

[ms]
antennas = 1
rotation = "none"

[frame]
fixed_slots = 0
blocks = 24
slots_per_block = 1

[run]
captures = 2

[twin]
position_m = [2.6, 1.1, 1.1]
snr_db = 25
cable_delay_s = 4e-9
"""
POINTS = [[2.6, 1.1, 1.1], [3.0, -0.4, 1.9], [2.0, 0.5, 0.9], [3.4, 1.5, 1.6], [2.2, -0.2, 1.3]]
# The twin without its truth, as a user's own bench.
DRIVER = """
from testbed import load_config
from tests.testbed.fakes import Fake

class Bench(Fake):
    made = []

    def __init__(self, name="fake"):
        super().__init__(load_config("room.toml"))
        self.settings["identity"] = name
        self.made.append(self)
"""
HARDWARE = "--set", "bench.driver=driver.py:Bench"


def furnish():
    """Write room.toml, driver.py and points.csv in the working folder."""
    Path("room.toml").write_text(ROOM)
    Path("driver.py").write_text(DRIVER)
    Path("points.csv").write_text("x_m,y_m,z_m\n" + "".join(f"{x},{y},{z}\n" for x, y, z in POINTS))


def write_calibration(path="c.toml", kind="twin", fitted=None, instruments=None, overrides=()):
    config = load_config("room.toml", overrides)
    data = {
        "format_version": FORMAT_VERSION,
        "correction": correction_of(fitted or Calibration(delay_s=4e-9), 5.5e9),
        "bench": identify(config, config.frequencies_hz(), kind, instruments).model_dump(),
    }
    calibration = calibration_from_dict(data, "test")
    Path(path).write_text(calibration_text(calibration), encoding="utf-8")
    return calibration
