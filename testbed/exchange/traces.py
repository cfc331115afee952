"""What the files of network analysers have in common."""

import re

import numpy as np

from estimator.geometry import Complex, Real

MAX_SWEEP_BYTES = 1 << 27
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# By the name of a parameter, its frequencies in Hz and its values.
Traces = dict[str, tuple[Real, Complex]]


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


def from_pair(form: str, first: Real, second: Real) -> Complex:
    """From real and imaginary parts ("ri"), or magnitudes ("ma") or dB ("db") with degrees."""
    with np.errstate(all="ignore"):  # what is not finite gets the capture flagged
        if form == "ri":
            return np.asarray(first + 1j * second, np.complex128)
        magnitude = 10 ** (first / 20) if form == "db" else first
        return np.asarray(magnitude * np.exp(1j * np.radians(second)), np.complex128)
