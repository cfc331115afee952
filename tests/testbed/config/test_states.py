from pathlib import Path

import numpy as np
import pytest

from testbed import InputError, load_config
from testbed.config import config_from_dict
from testbed.store.recording import Recording
from tests.testbed.store.calibration.room import ROOM

pytestmark = pytest.mark.usefixtures("room")

WIDE = "frequency_hz,magnitude_0_db,phase_0_deg,magnitude_1_db,phase_1_deg\n"
ROWS = "5.4e9,0,0,-20,180\n5.6e9,-20,90,0,-90\n"


def loaded(text):
    Path("states.csv").write_text(text, encoding="utf-8")
    return load_config("room.toml", ["ris.element_states=states.csv"])


@pytest.mark.parametrize(
    "text",
    [
        WIDE + ROWS,
        ROWS,
        WIDE + "-,-,-,-,-\n" + ROWS,
        "Unit cell\nFreq (GHz);Mag 1 (dB);Mag 0 (dB);Phase 1 (°);Phase 0 (°)\n"
        "5,6;0;-20;-90;90\n5,4;-20;0;180;0\n",
        "f_mhz,off loss,off phase,on loss,on phase\n5400,0,0,20,180\n5600,20,90,0,270\n",
        "state,freq_ghz,mag_linear,phase_rad\n1,5.4,0.1,3.14159265\n0,5.4,1,0\n"
        "1,5.6,1,-1.57079633\n0,5.6,0.1,1.57079633\n",
    ],
)
def test_every_layout_gives_the_same_states(text):
    states = loaded(text).options().element_states
    assert [state.frequencies_hz for state in states] == [(5.4e9, 5.6e9)] * 2
    np.testing.assert_allclose([s.values for s in states], [[1, 0.1j], [-0.1, -1j]], atol=1e-7)


def test_states_without_frequencies_hold_everywhere():
    config = loaded("state,magnitude_db,phase_deg\n0,0,0\n1,-20,180\n")
    inline = "ris.element_states={magnitudes_db=[0, -20], phases_deg=[0, 180]}"
    assert config == load_config("room.toml", [inline])
    np.testing.assert_allclose(config.options().element_states[1].at(np.array([5e9])), -0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace("e9", ""), "has no unit"),
        (WIDE + ROWS.replace("e9", ""), "outside the band"),
        (WIDE + ROWS + ROWS, "give each once"),
        ("5.4e9,0,-20,0,180\n5.6e9,-20,0,90,-90\n", "Name the columns"),
        ("state,mag,phase\n0,0.9,0\n1,0.8,180\n", "linear or in dB"),
        ("state,phase\n0,0\n1,90\n2,180\n", "has 3 states, but ris.phase_bits = 1 makes 2"),
        ("state,freq,phase\n0,5e9,0\n1,6e9,90\n", "other frequencies"),
    ],
)
def test_a_table_that_may_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        loaded(text)


def test_a_recording_holds_the_table_and_never_has_a_file_opened(ristb):
    Path("lab").mkdir()
    Path("lab/s.csv").write_text(WIDE + ROWS)
    Path("lab/room.toml").write_text(ROOM.replace("[ms]", 'element_states = "s.csv"\n[ms]'))
    ristb("run", "lab/room.toml", "--record", "a.ristb")
    stored = Recording("a.ristb").header.config
    assert stored["ris"]["element_states"]["phases_deg"] == [[0, 90], [180, -90]]
    stored["ris"]["element_states"] = "lab/s.csv"
    with pytest.raises(InputError, match="element_states must be"):
        config_from_dict(stored, "a.ristb", ["run.seed=1"])
