"""The devices that a bench is made of, and opening and closing several of them together.

Making a device touches nothing. `open` connects and configures it, and may follow `close` again.
`close` is safe in any state, and leaves the device's RF output off. A failure is a `BenchError`,
or a `LinkError` where reconnecting may help.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Protocol

from drivers.bench import Complex, Real
from drivers.errors import BenchError, LinkError

Settings = Mapping[str, str | float]


class Device(Protocol):
    def open(self) -> Settings:
        """Connect and configure; returns "identity" and the settings as read back."""

    def close(self) -> None:
        """Stop transmitting and release the device."""


class Surface(Device, Protocol):
    def set_profile(self, profile: Complex) -> Complex:
        """Apply coefficients (rows, columns), wait until they settle, and return those applied."""


class Switch(Device, Protocol):
    def select(self, antenna: int) -> None:
        """Connect that antenna, counted from 0, and wait until the switch has settled."""


class Analyser(Device, Protocol):
    def frequencies_hz(self) -> Real:
        """The axis (points,) as read back when the analyser was opened."""

    def sweep(self) -> tuple[Complex, frozenset[str]]:
        """Start a new sweep, and return its values (points,) and quality flags."""


def verify(device: object) -> None:
    """After a measurement, have a device prove that it kept its state, if it knows how."""
    if (method := getattr(device, "verify", None)) is not None:
        method()


def open_all(devices: Mapping[str, Device]) -> dict[str, Settings]:
    """Open every device, by role. One error lists all that failed, a line each."""
    settings, failures = {}, {}
    for role, device in devices.items():
        try:
            settings[role] = device.open()
        except BenchError as error:
            failures[role] = error
    _raise_all(failures)
    return settings


def close_all(devices: Mapping[str, Device]) -> None:
    """Close every device in order, even if one fails or a signal arrives. Put sources first."""
    failures: dict[str, Exception] = {}

    def close(role: str) -> None:
        try:
            devices[role].close()
        except Exception as error:
            failures[role] = error

    with ExitStack() as stack:
        for role in reversed(list(devices)):
            stack.callback(close, role)
    _raise_all(failures)


def _raise_all(failures: Mapping[str, Exception]) -> None:
    if failures:
        curable = all(isinstance(error, LinkError) for error in failures.values())
        lines = "\n".join(f"[{role}] {error}" for role, error in failures.items())
        raise (LinkError if curable else BenchError)(lines) from next(iter(failures.values()))
