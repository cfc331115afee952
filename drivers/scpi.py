"""What SCPI instruments share: numbers, errors, queries that some models lack, the RF switch."""

import math
from collections.abc import Callable
from contextlib import suppress

from drivers.errors import BenchError, LinkError
from drivers.link import CommandLink, excerpt

POWER_ON = 128  # a bit of *ESR?
_WORDS = {"TRUE": 1, "ON": 1, "FALSE": 0, "OFF": 0}


def parse_number(link: CommandLink, reply: str) -> float:
    """A finite number, or a word for true or false."""
    with suppress(ValueError):
        if math.isfinite(value := float(_WORDS.get(reply.upper(), reply))):
            return value
    raise link.unexpected(reply)


def restarted(link: CommandLink) -> LinkError:
    """The link is out of step from here on."""
    link.in_step = False
    return LinkError(f"{link.address} has restarted; check its power supply")


def reported(link: CommandLink, error: str) -> LinkError:
    return LinkError(f"{link.address} reports {excerpt(error)}; check its display")


def is_overloaded(link: CommandLink, errors: list[str]) -> bool:
    """Whether the errors of a sweep tell of an overload. Any other spoils it, and is raised."""
    for error in errors:
        if "overload" not in error.lower():
            raise reported(link, error)
    return bool(errors)


def rejection(link: CommandLink, errors: list[str], check: str) -> BenchError | None:
    """For the errors after settings. A value out of range is clamped, and judged when read back."""
    for error in errors:
        if not error.startswith("-222"):
            return BenchError(f"{link.address} rejects its settings with {excerpt(error)}; {check}")
    return None


class Panel:
    """Asks how the last user left an instrument. A query that it rejects gives None.

    A rejected query gets no reply, so each travels with one that always does. The caller empties
    the error queue afterwards.

    Args:
        identity: the reply to *IDN?, for an instrument that answers each query on a line of its
            own; None for one that joins its replies with ";".
    """

    def __init__(self, link: CommandLink, identity: str | None) -> None:
        self.link, self._identity = link, identity

    def text(self, query: str) -> str | None:
        if self._identity is None:
            done, _, reply = self.link.query(f"*OPC?;:{query}").partition(";")
            if done.lstrip("+") != "1":
                raise self.link.unexpected(done)
        else:
            lines = self.link.query_past(f"{query}\n*IDN?", lambda line: line == self._identity)
            reply = lines[0] if len(lines) > 1 and lines[0] != "ERROR" else ""
        return reply.strip().strip("'\"") or None

    def number(self, query: str) -> float | None:
        return None if (reply := self.text(query)) is None else parse_number(self.link, reply)

    def is_on(self, query: str) -> bool | None:
        return None if (value := self.number(query)) is None else bool(value)


class RfOutput:
    """An instrument's RF switch, to be turned off over a link that may have failed.

    Args:
        name: the instrument's, for the message.
        switch_off: does so over the open link, and raises unless it reads that back.

    Attributes:
        may_radiate: to be set as soon as the instrument has answered.
    """

    def __init__(self, link: CommandLink, name: str, switch_off: Callable[[], None]) -> None:
        self.may_radiate = False
        self._link, self._name, self._switch_off = link, name, switch_off

    def make_safe(self) -> None:
        """Switch off: over the link as it is, or else over a new one."""
        try:
            if self.may_radiate and self._link.in_step:
                with suppress(BenchError):
                    self._switch_off()
                    self.may_radiate = False
        finally:
            if self.may_radiate:
                self._switch_off_afresh()

    def _switch_off_afresh(self) -> None:
        for last_try in (False, True):
            try:
                self._link.open()
                self._switch_off()
            except BenchError as error:
                if last_try:
                    raise LinkError(
                        f"THE {self._name.upper()}'S RF OUTPUT MAY STILL BE ON; switch it off at "
                        f"the instrument. The cause: {error}"
                    ) from error
            else:
                self.may_radiate = False
                return
