"""What the files of network analysers have in common."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.geometry import Complex, Real

MAX_SWEEP_BYTES = 1 << 27
_EMPTY_TRACE = 1.001e-10  # analysers fill what they did not measure with 0 or -200 dB

# What a trace's two columns hold: "re" and "im", or "db" or "lin" with "deg" or "rad". As a file
# states it, it may also be "mag", "magnitude" or "phase", without a unit, or nothing at all.
Form = tuple[str, str]
UNNAMED: Form = ("", "")


@dataclass(frozen=True)
class Trace:
    """A trace as its file has it: a pair of numbers for each frequency, on one of `lines`."""

    path: Path
    name: str
    form: Form
    frequencies_hz: Real
    first: Real
    second: Real
    lines: Sequence[int]
    headings: tuple[str, str]

    def values(self, form: Form) -> Complex:
        """The complex values, if the pairs have this form."""
        with np.errstate(all="ignore"):  # what is not finite is reported with its line
            if form[0] == "re":
                return np.asarray(self.first + 1j * self.second, np.complex128)
            magnitude = 10 ** (self.first / 20) if form[0] == "db" else self.first
            angle = self.second if form[1] == "rad" else np.radians(self.second)
            return np.asarray(magnitude * np.exp(1j * angle), np.complex128)

    @property
    def measured(self) -> bool:
        in_db = self.form[0] == "db" or (self.form[0] != "re" and (self.first < -1).all())
        form = self.form if self.form[0] == "re" else ("db" if in_db else "lin", "deg")
        return bool((abs(self.values(form)) > _EMPTY_TRACE).any())

    def repeats(self, other: "Trace") -> bool:
        return np.array_equal([self.first, self.second], [other.first, other.second])


Traces = dict[str, Trace]


def parameter_name(receiving: int, sending: int) -> str:
    """``S21``, or ``S12_1`` where a port has two digits."""
    return f"S{receiving}{'_' * (max(receiving, sending) > 9)}{sending}"


def ports(name: str) -> tuple[int, int] | None:
    """The receiving and the sending port in an S-parameter's name."""
    found = re.fullmatch(r"s(\d)(\d)|s_?(\d{1,3})_(\d{1,3})", name, re.IGNORECASE | re.ASCII)
    return found and (int(found[1] or found[3]), int(found[2] or found[4]))


def usual_name(name: str) -> str:
    pair = ports(name)
    return parameter_name(*pair) if pair else name.upper()
