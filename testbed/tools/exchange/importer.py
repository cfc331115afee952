"""From data measured elsewhere to a recording, with checks on its frequencies and shapes."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import MISSING_SLOTS, POWER_ALONE
from testbed.formats.hints import Hints, Notify
from testbed.formats.output import staged
from testbed.formats.places import doubts
from testbed.formats.profiles.units import doubt_on_gain
from testbed.results.capture import Capture
from testbed.store.recording import Header, RecordingWriter
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ
from testbed.tools.exchange.settings import configured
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

_HIGHEST_HZ = 1e13  # beyond it the unit is wrong, whatever the config says
_LOWEST_BAND_HZ = 3e8  # 300 GHz in kHz, and a wavelength of a metre
_WIDEST_OFFSET_HZ = 2e9  # of a baseband: a longer sweep from near zero is an analyser's whole range
_CLOSEST_WAVELENGTHS = 0.05  # the densest surfaces have about ten elements to a wavelength
_CARRIER_TOLERANCE = 0.1  # of the carrier: beyond it, the config is for another band
# Rounding to q turns a path of delay tau by up to pi q tau, and tau is below 1 / step. These are
# q / step for 2 degrees and for 18 degrees.
_HARMLESS_ROUNDING, _HARMFUL_ROUNDING = 0.01, 0.1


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
    with staged(out, source, force, hints.profiles, hints.truth) as draft, ExitStack() as stack:
        opened = Source(source, config, hints, out, draft.parent, notify, stack)
        captures = stack.enter_context(closing(opened.captures()))
        truths = None if hints.truth is None else Truths(hints.truth, opened)
        if truths:
            captures = (replace(c, truth=truths.applied(c.index, c.truth)) for c in captures)
        config, wired = configured(captures, opened)
        name = Path(os.path.abspath(source)).name  # noqa: PTH100 - links keep their own names
        header = Header(
            config.to_dict(),
            seed=opened.seed,
            source=f"imported from {name}",
            format_version=opened.measured.format_version,
            is_rewired=True,
        )
        with RecordingWriter(draft, header, force=True, sync=False) as writer:
            total = _write(writer, _checked(wired, opened), opened)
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


def checked_frequencies(frequencies_hz: Real, config: Config, origin: str, notify: Notify) -> Real:
    """The frequencies to use: the file's, or those of [signal] if the file has them rounded."""
    low, high, count = frequencies_hz.min(), frequencies_hz.max(), len(frequencies_hz)
    found = f"{origin}: frequencies_hz has {count} values from {low:g} to {high:g}"
    if high < LOWEST_FREQUENCY_HZ:
        raise InputError(f"{found}. Give absolute frequencies in Hz, not in MHz or GHz.")
    if high > _HIGHEST_HZ:
        raise InputError(f"{found}, far above radio. Correct the unit that the file names.")
    quanta_hz = _last_digits_hz(frequencies_hz)
    coarseness, odd_steps = _rounding(frequencies_hz, quanta_hz)
    rounded = (
        f"{origin}: the frequency column is rounded to {quanta_hz.max() / 1e6:g} MHz, as a "
        "spreadsheet saves it, so its steps are not those that were swept"
    )
    if config.signal is None:
        if doubt := _not_hertz(frequencies_hz, config):
            raise InputError(
                f"{found}, {doubt}. Give absolute frequencies in Hz, not in kHz or as offsets "
                "from the carrier. If these are right, state them in the config's [signal]."
            )
        # A single longer step may be a subcarrier that was left out.
        if coarseness > _HARMFUL_ROUNDING and (odd_steps > 1 or coarseness > 2):
            raise InputError(
                f"{rounded}. Save it with all its digits, or state the sweep in the config's "
                f"[signal]: subcarriers = {count}, bandwidth_hz = {count} x the step, and "
                "carrier_hz = the start + bandwidth_hz / 2."
            )
    else:
        stated, carrier_hz = config.frequencies_hz(), config.signal.carrier_hz
        expected = f"the config's [signal] gives {len(stated)} from {stated[0]:g} to {stated[-1]:g}"
        margin_hz = _CARRIER_TOLERANCE * carrier_hz
        if not low - margin_hz <= carrier_hz <= high + margin_hz:
            raise InputError(
                f"{found}, but {expected}. Give absolute frequencies in Hz, not in kHz or as "
                "offsets from the carrier, and correct [signal] or leave it out."
            )
        if count == 1 and np.isclose(low, carrier_hz, rtol=1e-7):
            return frequencies_hz
        if len(stated) == count and np.allclose(stated, frequencies_hz, rtol=1e-7):
            return frequencies_hz
        stated = stated[:: -1 if frequencies_hz[0] > frequencies_hz[-1] else 1]
        fits = len(stated) == count and (abs(stated - frequencies_hz) <= 0.501 * quanta_hz).all()
        if coarseness and fits:
            notify(f"{rounded}. The config's [signal] rounds to the same, and is used.")
            return stated
        notify(f"{found}, but {expected}. The file's frequencies are used.")
    if coarseness > _HARMLESS_ROUNDING:
        notify(f"{rounded}, unless they were uneven. If so rounded, save it with all its digits.")
    return frequencies_hz


def _not_hertz(frequencies_hz: Real, config: Config) -> str:
    """Why these can hardly be absolute frequencies in Hz, if so."""
    low, high = frequencies_hz.min(), frequencies_hz.max()
    spacings_m = [each for each in (config.ris.row_spacing_m, config.ris.column_spacing_m) if each]
    if spacings_m:
        wavelengths = max(spacings_m) * high / SPEED_OF_LIGHT_M_S
        if wavelengths < _CLOSEST_WAVELENGTHS:
            return f"at which the elements are {wavelengths:.2g} wavelengths apart"
    elif high < _LOWEST_BAND_HZ:
        return f"at which a wavelength is {SPEED_OF_LIGHT_M_S / high:,.1f} m"
    if high <= _WIDEST_OFFSET_HZ and low < high / 5 and config.estimator.band_hz is None:
        return "which is wider than any surface's band"
    return ""


def _last_digits_hz(frequencies_hz: Real) -> Real:
    """Each value's last digit in Hz, for the fewest significant digits that spell them all."""
    decades = 10 ** np.floor(np.log10(frequencies_hz))
    for digits in range(12):
        quanta_hz = decades / 10**digits
        if np.allclose(np.round(frequencies_hz / quanta_hz) * quanta_hz, frequencies_hz, 1e-14, 0):
            break
    return np.asarray(quanta_hz)


def _rounding(frequencies_hz: Real, quanta_hz: Real) -> tuple[float, int]:
    """For an even sweep that rounding made uneven, the last digit over the step; otherwise 0.

    Also the number of steps that differ from the usual one.
    """
    steps_hz, quantum_hz = abs(np.diff(frequencies_hz)), float(quanta_hz.max())
    if not steps_hz.size:
        return 0.0, 0
    if not steps_hz.any():
        return np.inf, 0
    odd_steps = int((abs(steps_hz - np.sort(steps_hz)[len(steps_hz) // 2]) > quantum_hz / 2).sum())
    # The ends are off by up to half a digit each, and so is every value between them.
    even_hz = np.linspace(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
    near = (abs(frequencies_hz - even_hz) <= quantum_hz).all()
    if not odd_steps or not near or np.ptp(steps_hz) > 1.001 * quantum_hz:
        return 0.0, 0
    return quantum_hz / float(steps_hz.mean()), odd_steps
