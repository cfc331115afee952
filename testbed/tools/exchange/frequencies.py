"""Checks on an import's frequencies: their unit, their rounding, and the config's [signal]."""

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ

_HIGHEST_HZ = 1e13  # beyond it the unit is wrong, whatever the config says
_LOWEST_BAND_HZ = 3e8  # 300 GHz in kHz, and a wavelength of a metre
_WIDEST_OFFSET_HZ = 2e9  # of a baseband: a longer sweep from near zero is an analyser's whole range
_CLOSEST_WAVELENGTHS = 0.05  # the densest surfaces have about ten elements to a wavelength
_CARRIER_TOLERANCE = 0.1  # of the carrier: beyond it, the config is for another band
# Rounding to q turns a path of delay tau by up to pi q tau, and tau is below 1 / step. These are
# q / step for 2 degrees and for 18 degrees.
_HARMLESS_ROUNDING, _HARMFUL_ROUNDING = 0.01, 0.1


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
