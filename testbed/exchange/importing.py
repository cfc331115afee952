"""From data measured elsewhere to a recording."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimator.errors import EstimatorError
from testbed.capture import Capture
from testbed.config import Config
from testbed.errors import InputError
from testbed.exchange.arrays import (
    MISSING_SLOTS,
)
from testbed.exchange.hints import Hints, Notify
from testbed.exchange.opening import Opener
from testbed.exchange.output import refuse_same_file, staged
from testbed.exchange.truth import Truths
from testbed.recording import Header, RecordingWriter

_UNUSABLE = {"not_finite": "holds NaN or infinity", "all_zeros": "is all zeros"}
_FAULTS = _UNUSABLE | {MISSING_SLOTS: "lacks some of its slots"}
_MAX_NOTICES = 10
_LOWEST_FREQUENCY_HZ = 1e6  # below it, the unit is wrong
_CARRIER_TOLERANCE = 0.1  # of the carrier: beyond it, the config is for another band


def import_captures(
    source: str | os.PathLike[str],
    config: Config,
    out: str | os.PathLike[str],
    force: bool = False,
    *,
    hints: Hints | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> int:
    """Make the recording `out`, and return the number of captures.

    A capture that holds NaN or only zeros is kept and flagged, and `on_notice` is told.
    On any error `out` is left as it was.

    Args:
        source: an .npz or .mat file, a folder of sweeps or of such folders, or a SigMF recording.
    """
    source, out, hints = Path(source), Path(out), hints or Hints()
    notify = on_notice or (lambda _: None)
    for given in filter(None, (hints.profiles, hints.truth)):
        refuse_same_file(Path(given), out)
    with staged(out, source, force) as draft, ExitStack() as stack:
        opener = Opener(source, config, hints, out, draft.parent, notify, stack)
        captures = stack.enter_context(closing(opener.captures()))
        truths = None if hints.truth is None else Truths(hints.truth, config, opener.folders)
        if truths:
            captures = (replace(c, truth=truths.applied(c.index, c.truth)) for c in captures)
        name = Path(os.path.abspath(source)).name  # noqa: PTH100 - links keep their own names
        header = Header(config.to_dict(), seed=opener.seed, source=f"imported from {name}")
        with RecordingWriter(draft, header, force=True, sync=False) as writer:
            total = _write(writer, captures, config, str(source), notify)
        if truths:
            truths.check(total)
    return total


def _write(
    writer: RecordingWriter,
    captures: Iterable[Capture],
    config: Config,
    origin: str,
    notify: Notify,
) -> int:
    faults: list[str] = []
    total = flagged = unusable = 0
    for capture in captures:
        if total == 0:
            _check_against_config(capture, config, origin, notify)
        writer.write_capture(capture)
        total += 1
        if capture.flags:
            what = " and ".join(
                _FAULTS.get(flag, f"has a slot marked {flag}") for flag in capture.flags
            )
            fault = f"capture {capture.index} {what}"
            writer.write_event("bad_capture", f"In snapshots, {fault}.", capture.index)
            flagged += 1
            unusable += capture.flags[0] in _UNUSABLE
            faults += [fault] * (flagged <= _MAX_NOTICES)
    if unusable == total:
        raise InputError(
            f"{origin}: snapshots has no usable capture: {'; '.join(faults[:3])}. "
            "Check the code that saved it."
        )
    for fault in faults:
        notify(f"{origin}: {fault}. It is kept and flagged.")
    if flagged > len(faults):
        notify(f"{origin}: {flagged} of {total} captures are flagged in all.")
    return total


def _check_against_config(
    capture: Capture, config: Config, origin: str, notify: Callable[[str], None]
) -> None:
    frequencies_hz = capture.frame.frequencies_hz
    _check_frequencies(frequencies_hz, config, origin, notify)
    remedy = "Check the config, and the order of the axes; --axes states another."
    layout = config.layout(frequencies_hz)
    try:
        capture.frame.check(layout)
    except EstimatorError as error:
        raise InputError(f"{origin} does not fit the config: {error}. {remedy}") from error
    if (antennas := capture.snapshots.shape[2]) != layout.bs.antennas:
        raise InputError(
            f"{origin} does not fit the config: snapshots is for {antennas} BS antennas, "
            f"but bs.antennas is {layout.bs.antennas}. {remedy}"
        )
    profiles = capture.frame.profiles
    if not profiles.imag.any() and (abs(profiles).max() > 1.5 or {*profiles.flat} == {0, 1}):
        notify(
            f"{origin}: profiles is real, from {profiles.real.min():g} to {profiles.real.max():g}. "
            "It is read as reflection coefficients; for states or phases, give --profile-unit."
        )


def _check_frequencies(
    frequencies_hz: NDArray[np.float64], config: Config, origin: str, notify: Callable[[str], None]
) -> None:
    low, high = frequencies_hz.min(), frequencies_hz.max()
    found = f"{origin}: frequencies_hz has {len(frequencies_hz)} values from {low:g} to {high:g}"
    if high < _LOWEST_FREQUENCY_HZ:
        raise InputError(f"{found}. Give absolute frequencies in Hz, not in MHz or GHz.")
    if config.signal is None:
        return
    stated, carrier_hz = config.frequencies_hz(), config.signal.carrier_hz
    expected = f"the config's [signal] gives {len(stated)} from {stated[0]:g} to {stated[-1]:g}"
    margin_hz = _CARRIER_TOLERANCE * carrier_hz
    if not low - margin_hz <= carrier_hz <= high + margin_hz:
        raise InputError(
            f"{found}, but {expected}. Give absolute frequencies in Hz, and correct [signal] or "
            "leave it out."
        )
    if stated.shape != frequencies_hz.shape or not np.allclose(stated, frequencies_hz, rtol=1e-7):
        notify(f"{found}, but {expected}. The file's frequencies are used.")
