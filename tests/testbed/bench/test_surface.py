"""The surfaces' drivers against their emulators, and against spellings worked out by hand."""

from contextlib import contextmanager
from itertools import product

import numpy as np
import pytest

from drivers import LinkError
from sim.emulators.rig import Rig
from testbed.bench.surface import emulate, make_surface
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.testbed.bench.vna import lab

SCPI = {"driver": "scpi", "set_command": "RIS:PATT {pattern}", "read_query": "RIS:PATT?"}


@contextmanager
def wired(section, *overrides):
    config = lab(*overrides, surface=section | {"address": "CHANGE-ME"})
    rig = Rig(None, (config.ris.rows, config.ris.columns))
    ((_, emulator, keys),) = emulate(config, rig)
    surface = make_surface(lab(*overrides, surface=section | keys))
    try:
        surface.open()
        yield surface, emulator, rig, build_frame(config, 0).profiles[0]
    finally:
        surface.close()
        emulator.stop()


def test_opensourceris_quantises_and_sends_only_changes():
    profile = np.full((16, 16), 0.3 + 0.2j)
    profile[:, :8] = -0.1 + 2j
    profile[15, 15] = -1
    command = b"!0xFF01" + b"FF00" * 15
    with wired({"driver": "opensourceris"}) as (surface, emulator, rig, _):
        for _ in range(2):
            assert np.array_equal(surface.set_profile(profile), np.sign(profile.real))
        assert np.array_equal(rig.profile, np.sign(profile.real))
        assert emulator.received.count(command) == 1
        surface.close()
        surface.open()
        surface.set_profile(profile)
        assert emulator.received.count(command) == 2


@pytest.mark.parametrize(
    ("polarisation", "pair"), [("first", b"0 1"), ("second", b"1 0"), ("both", b"1 1")]
)
def test_openris_tiles_and_polarisations(polarisation, pair):
    section = {"driver": "openris", "tiles": [[3, 1]], "polarisation": polarisation}
    with wired(section, "ris.columns=32") as (surface, emulator, rig, profile):
        assert surface.set_profile(profile).tobytes() == rig.profile.tobytes() == profile.tobytes()
        corner = np.ones((16, 32))
        corner[0, 16] = -1
        surface.set_profile(corner)
        assert emulator.received[-1].startswith(b"01" + pair + b" 0 0")


@pytest.mark.parametrize("fault", ["delay", "drop", "refuse", "power"])
@pytest.mark.parametrize("confirm", ["connection", "resend"])
def test_openris_faults(fault, confirm):
    section = {"driver": "openris", "timeout_s": 0.25, "confirm": confirm}
    with wired(section) as (surface, emulator, rig, profile):
        surface.set_profile(profile)
        emulator.start() if fault == "power" else emulator.inject(fault)
        with pytest.raises(LinkError):
            surface.set_profile(profile if fault == "power" else -profile)
        surface.open()
        surface.set_profile(profile)
        assert np.array_equal(rig.profile, profile)


@pytest.mark.parametrize("encoding", ["hex", "bits", "list", "block"])
def test_every_scpi_spelling_reaches_the_right_elements(encoding):
    corners = ["top-left", "top-right", "bottom-left", "bottom-right"]
    for corner, scan, order in product(corners, ["rows", "columns"], ["msb", "lsb"]):
        section = SCPI | {"encoding": encoding, "first_element": corner, "scan": scan}
        section |= {"bit_order": order, "bits_per_element": 3}
        section |= {"state_codes": [0, 1, 3, 2, 6, 7, 5, 4], "setup_commands": ["RIS:ON"]}
        shape = "ris.rows=5", "ris.columns=7", "ris.phase_bits=3"
        with wired(section, *shape) as (surface, _, rig, profile):
            assert surface.set_profile(profile).tobytes() == profile.tobytes()
            assert np.array_equal(rig.profile, profile)


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [({}, b"B1"), ({"bit_order": "lsb"}, b"4E"), ({"encoding": "list"}, b"2,3,0,1")],
)
def test_scpi_spellings_by_hand(keys, pattern):
    shape = "ris.rows=2", "ris.columns=2", "ris.phase_bits=2"
    with wired(SCPI | {"bits_per_element": 2} | keys, *shape) as (surface, emulator, _, _):
        surface.set_profile(np.array([[1, 1j], [-1, -1j]]))
        assert b"RIS:PATT " + pattern in emulator.received
        emulator.inject("reset")
        with pytest.raises(LinkError, match="does not hold"):
            surface.verify()


@pytest.mark.parametrize(
    ("section", "override", "message"),
    [
        ({"driver": "opensourceris"}, "ris.rows=8", "ris.rows = 16"),
        ({"driver": "openris"}, "ris.phase_bits=2", "ris.phase_bits = 1"),
        ({"driver": "openris"}, "surface.tiles=[[1, 1]]", "each tile once"),
        ({"driver": "openris"}, "surface.address='a b'", "not a host"),
        (SCPI, "surface.set_command='P {pattern};*RST'", "one command"),
        (SCPI, 'surface.read_query="P?\\n*RST"', "one command"),
        (SCPI, "surface.set_command=P", "{pattern} once"),
        (SCPI, "surface.state_codes=[1, 1]", "each of 0 to 1"),
    ],
)
def test_bad_sections_are_refused(section, override, message):
    with pytest.raises(InputError, match=message):
        make_surface(lab(override, surface=section | {"address": "COM3"}))
