"""The devices that a bench is made of, and opening and closing several of them together.

Making a device touches nothing. `open` connects and configures it, and may follow `close` again.
`close` is safe in any state, and leaves the device's RF output off. A failure is a `BenchError`,
or a `LinkError` where reconnecting may help.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Protocol

from drivers.bench import Complex, Real
from drivers.errors import BenchError, LinkError

Settings = Mapping[str, str | float]


class Device(Protocol):
    def open(self) -> Settings:
        """Connect and configure; returns "identity" and the settings as read back.

        They must be the same on each opening, except under keys that begin with "measured_".
        """

    def close(self) -> None:
        """Stop transmitting and release the device."""


class Surface(Device, Protocol):
    """A reconfigurable surface. It may also have `verify()`, called after each measurement."""

    def set_profile(self, profile: Complex) -> Complex:
        """Set the elements, and wait until they have settled.

        Args:
            profile: (rows, columns), complex reflection coefficients. Row 0 is the bottom one,
                and column 0 is on the left, seen from the front.

        Returns:
            (rows, columns), the coefficients really applied, after any quantisation.
        """


class Switch(Device, Protocol):
    """An RF switch before an array. It may also have `verify()`, as a surface may."""

    def select(self, antenna: int) -> None:
        """Connect one antenna, and wait until the switch has settled.

        Args:
            antenna: counted from 0 along the array's axis.
        """


class Analyser(Device, Protocol):
    """A network analyser that measures from the MS's port to the BS's.

    Its `open` reports "power_dbm". It may add "error_correction", "port_extension_s",
    "electrical_delay_s", "de_embedding" and "gating", which a calibration then remembers, and
    "sweep_time_s", which an MS that moves needs.
    """

    def frequencies_hz(self) -> Real:
        """The axis (points,) of absolute frequencies, as read back when the analyser was opened."""

    def sweep(self) -> tuple[Complex, frozenset[str]]:
        """Start a new sweep, and wait for its end.

        Returns:
            The S-parameter (points,) as linear complex values, which a delay tau multiplies by
            exp(-j 2 pi f tau); and flags, none for a good sweep and "clipped" for an overload.
        """


class Generator(Device, Protocol):
    """A CW source at the MS. Its `open` leaves RF off, and reports "power_dbm" at the connector.

    It may also have `verify()`, called after each reading.
    """

    def transmit(self, frequency_hz: float) -> None:
        """Send a tone, and wait until it has settled. It is called before every reading.

        Args:
            frequency_hz: absolute; mostly the same as in the call before.
        """


class PowerMeter(Device, Protocol):
    """A receiver of power alone at the BS, such as a spectrum analyser or a power sensor."""

    def read_dbm(self, frequency_hz: float) -> float | tuple[float, frozenset[str]]:
        """Start a new measurement, and wait for its end.

        Args:
            frequency_hz: the tone's, absolute.

        Returns:
            The power in dBm; or that and flags, such as "clipped" for an overload.
        """


class Positioner(Protocol):
    """A stage or gantry that carries the MS, in its own coordinates: metres along each axis.

    A survey checks the travel limits, waits for each move to end and settle, and compares the
    position with the target. Any exception ends the survey; nothing is tried again.
    """

    def open(self) -> Settings:
        """Connect, and home the machine if it does not know where it is. Returns "identity"."""

    def move_to(self, position_m: Sequence[float], speed_m_s: float) -> None:
        """Start a move, and return without waiting for its end.

        Args:
            position_m: (axes,), the absolute target, within the travel limits.
            speed_m_s: along the path.
        """

    def is_moving(self) -> bool:
        """True from `move_to` until the machine stands still."""

    def position_m(self) -> Sequence[float]:
        """(axes,), where the machine says that it is now. Never just repeat the target."""

    def close(self) -> None:
        """Stop any motion, and release the machine. It is safe in any state, even during `open`."""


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
