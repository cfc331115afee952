"""pyvisa-py on USB, and with other insides than today's."""

import pytest
from pyvisa import constants, rname
from pyvisa_py.sessions import Session, UnavailableSession
from pyvisa_py.tcpip import TCPIPSocketSession

from drivers import BenchError, LinkError
from drivers.link import CommandLink
from drivers.transports import Visa
from testbed.bench.connect import connect
from tests.testbed.bench.vna import capture, lab, opened, twins

USB, ADDRESS = (constants.InterfaceType.usb, "INSTR"), "USB0::0x0AAD::0x01BE::100001::INSTR"


def test_usb_opens_though_it_has_no_device_clear(monkeypatch):
    with connect(lab(), "twin-wire") as bench:

        class Usb(TCPIPSocketSession):
            """Whole messages to the emulator, with the `clear` that pyvisa-py's USB inherits."""

            clear = Session.clear

            def after_parsing(self):
                self.parsed = rname.parse_resource_name(bench.emulators["analyser"].address)
                super().after_parsing()
                self.attrs[constants.ResourceAttribute.termchar_enabled] = constants.VI_TRUE

        monkeypatch.setitem(Session._session_classes, USB, Usb)
        link = CommandLink(Visa(ADDRESS, None), 3)
        link.open()
        assert link.query("*IDN?") == "ristb,emulated ZNB,0,1"
        link.close()


def test_a_missing_pyusb_is_named_and_not_retried(monkeypatch):
    class Absent(UnavailableSession):
        session_issue = "Please install PyUSB to use this resource type.\nNo module named 'usb'"

    monkeypatch.setitem(Session._session_classes, USB, Absent)
    with pytest.raises(BenchError, match=r"ristb\[usb\]") as caught:
        CommandLink(Visa(ADDRESS, None), 3).open()
    assert not isinstance(caught.value, LinkError)


def test_a_session_whose_interface_is_no_socket(monkeypatch):
    class Wrapped:
        def __init__(self, inner):
            self.inner = inner

        def __getattr__(self, name):
            return getattr(self.inner, name)

    original = TCPIPSocketSession.after_parsing

    def after_parsing(self):
        original(self)
        self.interface = Wrapped(self.interface)

    monkeypatch.setattr(TCPIPSocketSession, "after_parsing", after_parsing)
    config = lab()
    with opened(config) as bench:
        assert capture(bench, config) == twins(config)
