"""From data measured elsewhere to a recording."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimator.errors import EstimatorError
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import MISSING_SLOTS, POWER_ALONE
from testbed.formats.hints import Hints
from testbed.formats.output import refuse_same_file, staged
from testbed.formats.places import doubts
from testbed.formats.profiles.units import doubt_on_gain
from testbed.results.capture import Capture
from testbed.store.recording import Header, RecordingWriter
from testbed.tools.exchange.frequencies import checked_frequencies
from testbed.tools.exchange.source import Source
from testbed.tools.exchange.truth import Truths

_UNUSABLE = {
    "not_finite": "holds NaN or infinity",
    "all_zeros": "is all zeros",
    "no_readings": "has no reading",
    "no_phase": "is all real and of one sign, so it has no phase",
}
_FAULTS = _UNUSABLE | {MISSING_SLOTS: "lacks some of its slots"}
# Faulty captures that are named one by one; more would scroll the rest off the screen.
_MAX_NOTICES = 10
_JUDGED_TRUTHS = 1000  # enough to tell their units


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
        source: an .npz or .mat file, a table of powers, a folder of sweeps or of such folders, or
            a SigMF recording.
    """
    source, out, hints = Path(source), Path(out), hints or Hints()
    notify = on_notice or (lambda _: None)
    for given in filter(None, (hints.profiles, hints.truth)):
        refuse_same_file(Path(given), out)
    with staged(out, source, force) as draft, ExitStack() as stack:
        opened = Source(source, config, hints, out, draft.parent, notify, stack)
        captures = stack.enter_context(closing(opened.captures()))
        truths = None if hints.truth is None else Truths(hints.truth, opened)
        if truths:
            captures = (replace(c, truth=truths.applied(c.index, c.truth)) for c in captures)
        name = Path(os.path.abspath(source)).name  # noqa: PTH100 - links keep their own names
        header = Header(
            config.to_dict(),
            seed=opened.seed,
            source=f"imported from {name}",
            format_version=opened.measured.format_version,
        )
        with RecordingWriter(draft, header, force=True, sync=False) as writer:
            total = _write(writer, _checked(captures, opened), opened)
        if truths:
            truths.check(total)
    return total


def _write(writer: RecordingWriter, captures: Iterable[Capture], source: Source) -> int:
    origin, name, notify = source.path, source.measured.name, source.notify
    faults: list[str] = []
    total = flagged = unusable = missing = 0
    remedy = "Check the code that saved it."
    for capture in captures:
        writer.write_capture(capture)
        total += 1
        missing += source.measured.missing(capture.snapshots)
        if capture.flags:
            what = " and ".join(
                _FAULTS.get(flag, f"has a slot marked {flag}") for flag in capture.flags
            )
            fault = f"capture {capture.index} {what}"
            writer.write_event("bad_capture", f"In {name}, {fault}.", capture.index)
            flagged += 1
            remedy = POWER_ALONE if "no_phase" in capture.flags else remedy
            unusable += capture.flags[0] in _UNUSABLE
            faults += [fault] * (flagged <= _MAX_NOTICES)
    if unusable == total:
        shown = faults[: 1 if remedy == POWER_ALONE else 3]
        raise InputError(f"{origin}: {name} has no usable capture: {'; '.join(shown)}. {remedy}")
    for fault in faults:
        notify(f"{origin}: {fault}. It is kept and flagged.")
    if remedy == POWER_ALONE:
        notify(remedy)
    if missing:
        notify(f"{origin}: {missing:,} readings are missing. The fixes do without them.")
    if flagged > len(faults):
        notify(f"{origin}: {flagged} of {total} captures are flagged in all.")
    return total


def _checked(captures: Iterable[Capture], source: Source) -> Iterator[Capture]:
    """The captures, if they fit the config, with their frequencies as they were swept."""
    config, notify, swept_hz = source.config, source.notify, None
    places: list[list[float]] = []
    for capture in captures:
        frame = capture.frame
        if swept_hz is None:
            swept_hz = checked_frequencies(frame.frequencies_hz, config, str(source.path), notify)
            _check_against_config(capture, source)
        if capture.truth and len(places) < _JUDGED_TRUTHS:
            position_m, angles_deg = capture.truth.position_m, capture.truth.orientation_deg
            places.append([*(position_m or [np.nan] * 3), *(angles_deg or [np.nan] * 2)])
        if np.array_equal(swept_hz, frame.frequencies_hz):
            yield capture
        else:
            yield replace(capture, frame=replace(frame, frequencies_hz=swept_hz))
    for doubt in doubts(np.reshape(places, (-1, 5)), config):
        notify(f"In the truth, {doubt}. Check the units.")


def _check_against_config(capture: Capture, source: Source) -> None:
    remedy = "Check the config, and the order of the axes; --axes states another."
    origin, layout = source.path, source.config.layout(capture.frame.frequencies_hz)
    try:
        capture.frame.check(layout)
    except EstimatorError as error:
        raise InputError(f"{origin} does not fit the config: {error}. {remedy}") from error
    if (antennas := capture.snapshots.shape[2]) != layout.bs.antennas:
        raise InputError(
            f"{origin} does not fit the config: {source.measured.name} is for {antennas} BS "
            f"antennas, but bs.antennas is {layout.bs.antennas}. {remedy}"
        )
    if doubt := doubt_on_gain(capture.frame.profiles):
        source.notify(f"{origin}: {doubt}")
