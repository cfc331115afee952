"""An analyser's trace, and its units where the headings leave them open or cannot be right.

A stated unit holds unless the values rule it out. One narrow sweep may show too little, so it is
judged together with its neighbours, which were saved in the same way.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimator.geometry import Complex, Real
from testbed.errors import InputError
from testbed.formats.hints import Notify

MAX_SWEEP_BYTES = 1 << 27
_EMPTY_TRACE = 1.001e-10  # analysers fill what they did not measure with 0 or -200 dB

# What a trace's two columns hold: "re" and "im", or "db" or "lin" with "deg" or "rad". As a file
# states it, it may also be "mag", "magnitude" or "phase", without a unit, or nothing at all.
Form = tuple[str, str]
UNNAMED: Form = ("", "")


_ROUNDING = 1.003  # pi may be written as 3.15
_MIN_VALUES = 16  # fewer values fall into a narrow range by chance
_LARGEST_DB = 200  # analysers write -200 dB for nothing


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


Neighbours = Callable[[], Sequence[Trace]]  # gives a trace, and the like ones of other files


def settled(trace: Trace, neighbours: Neighbours, notify: Notify) -> Form:
    """The trace's form as one of re and im, or db or lin with deg or rad."""
    first, second = trace.form
    if first == "re":
        return trace.form
    if trace.form == UNNAMED:
        return _unnamed(trace, neighbours(), notify)
    return _magnitude(trace, first, neighbours, notify), _angle(trace, second, neighbours, notify)


def _finite(columns: Sequence[Real]) -> Real:
    values = np.concatenate(columns)
    return values[np.isfinite(values)]


def _range(values: Real) -> str:
    return f"from {values.min():.4g} to {values.max():.4g}"


def _magnitude(trace: Trace, stated: str, neighbours: Neighbours, notify: Notify) -> str:
    own, where = _finite([trace.first]), f"{trace.path}: the magnitude of {trace.name}"
    if stated == "db":
        if not own.size or own.min() <= 0 or own.max() >= 1:
            return "db"
        values = _finite([each.first for each in neighbours()])
        if values.size >= _MIN_VALUES and values.min() > 0 and values.max() < 1:
            doubt = f"{where} is called dB, but runs {_range(values)}, as a linear one would."
            if values.max() < 0.1:  # no path over the air is that flat
                raise InputError(f"{doubt} Correct its unit, or save real and imaginary parts.")
            notify(f"{doubt} It is read as dB.")
        return "db"
    if not own.any():
        return "lin"
    if np.median(own) < 0 or (
        np.median(values := _finite([each.first for each in neighbours()])) < 0
        and own.max() > 1  # a sweep with gain, among others with loss
    ):
        if stated != "magnitude":  # which is LibreVNA's word for dB
            notify(f"{where} is negative, so it is not linear. It is read as dB.")
        return "db"
    if own.min() < 0:
        at = int(np.argmax(trace.first < 0))
        raise InputError(
            f"{trace.path}, line {trace.lines[at]}: the linear magnitude of {trace.name} is "
            f"{trace.first[at]:g}. If the values are dB, say so in the header."
        )
    if stated != "lin" and np.median(values) > 1:
        doubt = f"{where} runs {_range(values)}, which may be linear or dB."
        if stated == "magnitude":
            raise InputError(f"{doubt} Add (dB) or (linear) to its heading.")
        notify(f"{doubt} It is read as linear; otherwise add (dB) to its heading.")
    return "lin"


def _within_a_turn(values: Real) -> bool:
    """Whether phases could be wrapped radians: from -pi to pi, or from 0 to 2 pi."""
    return bool(min(abs(values).max(), abs(values - np.pi).max()) <= np.pi * _ROUNDING)


def _angle(trace: Trace, stated: str, neighbours: Neighbours, notify: Notify) -> str:
    own, where = _finite([trace.second]), f"{trace.path}: the phase of {trace.name}"
    if not own.any():
        return "deg"
    if stated == "rad":
        # Wrapped or unwrapped, radians never step by more than a turn.
        if abs(own).max() <= 360 and (abs(np.diff(own)) > 2 * np.pi * _ROUNDING).any():
            raise InputError(
                f"{where} is called radians, but runs {_range(own)} in steps of more than a "
                "turn. If it is in degrees, say so in the header."
            )
        return "rad"
    if _wraps([own]):
        notify(f"{where} wraps after 2π, so it is not in degrees. It is read as radians.")
        return "rad"
    if abs(own).max() > (90 if stated == "phase" else 2 * np.pi * _ROUNDING):
        return "deg"
    sweeps = [_finite([each.second]) for each in neighbours()]
    values = np.concatenate(sweeps)
    if not _within_a_turn(values):
        if stated == "phase" and abs(values).max() <= 90:
            notify(
                f"{where} has no unit. It is read as degrees; otherwise add (rad) to its heading."
            )
        return "deg"
    # The mean phasor of n evenly spread phases is about 1 / sqrt(n) long: 0.25 for the fewest.
    all_round = values.size >= _MIN_VALUES and abs(np.exp(1j * values).mean()) < 0.3
    if _wraps(sweeps) or (all_round and stated == "phase"):
        notify(f"{where} stays within 2π, so it is not in degrees. It is read as radians.")
        return "rad"
    doubt = f"{where} runs only {_range(values)}, as radians would."
    if stated == "phase":
        raise InputError(f"{doubt} Add (deg) or (rad) to its heading.")
    if all_round:
        raise InputError(f"{doubt} Correct its unit, or save real and imaginary parts.")
    notify(f"{doubt} It is read as degrees, as the file says.")
    return "deg"


def _wraps(sweeps: Sequence[Real]) -> bool:
    """Whether phases jump by about 2 pi, and turn smoothly once they are taken for radians.

    Noise of a degree or so also jumps, but then its steps do not agree: where they agree to
    0.8, they spread by 0.67, and a step of pi is nearly five times that.
    """
    steps = np.concatenate([np.diff(sweep) for sweep in sweeps])
    if steps.size < _MIN_VALUES // 2 or not _within_a_turn(np.concatenate(sweeps)):
        return False
    return bool((abs(steps) > np.pi).any() and abs(np.exp(1j * steps).mean()) > 0.8)


def _unnamed(trace: Trace, neighbours: Sequence[Trace], notify: Notify) -> Form:
    """An analyser's "formatted data": whichever of its polar formats was on the screen."""
    if not _finite([trace.first, trace.second]).any():
        return "re", "im"
    where = f"{trace.path} does not name the format of its two columns"
    if not _finite([trace.second]).any():
        raise InputError(
            f"{where}, and the second holds only zeros: the trace has no phase. Save it in the "
            "polar format, as real/imaginary, or as Touchstone."
        )
    own = _polar_format(_finite([trace.first]), _finite([trace.second]))
    first = _finite([each.first for each in neighbours])
    second = _finite([each.second for each in neighbours])
    if (found := _polar_format(first, second) or own) is None:
        raise InputError(
            f"{where}, and their values ({_range(first)}; "
            f"{_range(second)}) fit more than one. Head them as in Freq(Hz),S21(REAL),S21(IMAG), "
            "or save the sweep as Touchstone."
        )
    notify(f"{where}. By their values they are {_FORM_NAMES[found]}.")
    return found


_FORM_NAMES = {
    ("re", "im"): "real and imaginary parts",
    ("db", "deg"): "dB and degrees",
    ("lin", "deg"): "linear magnitudes and degrees",
}


def _polar_format(first: Real, second: Real) -> Form | None:
    """The one format that a path with loss can have, if the values leave only one.

    A Smith chart's R + jX and G + jB have no negative first part; R is near 50 and G near 0.02.
    """
    if not first.size or not second.size:
        return None
    low, high, widest = first.min(), first.max(), abs(second).max()
    if max(-low, high, widest) <= 1 and low < 0:
        return "re", "im"
    # Parts of a complex value reach about equally far; degrees go to 180 whatever the loss.
    if 2 * np.pi < widest <= 360:
        if high < 0 and low >= -_LARGEST_DB * _ROUNDING:
            return "db", "deg"
        if low >= 0 and high <= 1:
            return "lin", "deg"
    return None
