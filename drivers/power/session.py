"""Configuring an SCPI instrument, and seeing after each reading that it is still so."""

from collections.abc import Sequence

from drivers.errors import BenchError, LinkError
from drivers.link import CommandLink, excerpt
from drivers.scpi import POWER_ON, parse_number, rejection, restarted

_ERRORS = "SYST:ERR?"
# Far above any synthesiser's step, and below the narrowest resolution bandwidth.
FREQUENCY_ROUNDING_HZ = 0.5


class Session:
    """One instrument's link, from opening to closing.

    Args:
        section: the config's, for messages.
        watched: headers whose values must stay as they were when `remember` was called.
    """

    def __init__(self, link: CommandLink, section: str, watched: Sequence[str]) -> None:
        self.link, self._section = link, section
        self._watched = [f"{header}?" for header in watched]
        self._remembered: list[str] = []

    def configure(self, commands: Sequence[str], optional: Sequence[str]) -> None:
        """Send `commands`, which must be accepted, and then those that a model may lack."""
        self.link.query("*ESR?")  # which clears the power-on bit
        self.link.errors(_ERRORS)
        self.apply(*commands)
        for command in optional:
            self.link.write(command)
        self.link.errors(_ERRORS)

    def apply(self, *commands: str) -> None:
        """Send commands that must be accepted."""
        for command in commands:
            self.link.write(command)
        check = f"check that {self._section}.driver names this model"
        if refusal := rejection(self.link, self.link.errors(_ERRORS), check):
            # An instrument that has restarted may reject what was right.
            self._require_no_restart(self.link.query("*ESR?"))
            raise refusal

    def number(self, header: str) -> float:
        return parse_number(self.link, self.link.query(f"{header}?"))

    def tune(self, header: str, frequency_hz: float) -> None:
        """Set a frequency, wait until it is set, and refuse any other."""
        self.link.expect(f"{header} {frequency_hz!r};*OPC?", "1")
        if abs((actual_hz := self.number(header)) - frequency_hz) > FREQUENCY_ROUNDING_HZ:
            self._require_no_restart(self.link.query("*ESR?"))
            raise BenchError(
                f"{self.link.address} is at {actual_hz:.10g} Hz when asked for "
                f"{frequency_hz:.10g} Hz; choose a [signal] within its range"
            )

    def remember(self) -> None:
        self._remembered = self._ask(self._watched)

    def status(self, *headers: str) -> tuple[list[float], list[str]]:
        """The values of `headers` and the queued errors, once all else is seen to be unchanged."""
        queries = [*(f"{header}?" for header in headers), *self._watched, _ERRORS]
        events, *replies, error = self._ask(["*ESR?", *queries])
        self._require_no_restart(events)
        values, watched = replies[: len(headers)], replies[len(headers) :]
        for query, then, now in zip(self._watched, self._remembered, watched, strict=True):
            if now != then:
                raise self.changed(query, then, now)
        return [parse_number(self.link, each) for each in values], self.link.errors(_ERRORS, error)

    def changed(self, query: str, then: object, now: object) -> LinkError:
        """Reconnecting sets the instrument up again, so this is worth a retry."""
        return LinkError(
            f"{self.link.address} now answers {query} with {excerpt(str(now))}, not "
            f"{excerpt(str(then))}; leave its controls alone during a run"
        )

    def _ask(self, queries: Sequence[str]) -> list[str]:
        line = self.link.query(";:".join(queries))
        # Only the last reply, an error's text, may hold a semicolon itself.
        if len(replies := line.split(";", len(queries) - 1)) != len(queries):
            raise self.link.unexpected(line)
        return [each.strip() for each in replies]

    def _require_no_restart(self, events: str) -> None:
        if int(parse_number(self.link, events)) & POWER_ON:
            raise restarted(self.link)
