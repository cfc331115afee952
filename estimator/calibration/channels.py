"""Each antenna's gain and delay and the response over frequency, from the evidence's sums."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct

from estimator.calibration.evidence import CaptureEvidence
from estimator.calibration.start import normalised
from estimator.calibration.validation import SIGNIFICANT_POWER_RATIO
from estimator.geometry import Complex, Layout, Real, centred
from estimator.model.response import Calibration, Curve


def _centred(delays_s: Real) -> tuple[float, ...]:
    return tuple((delays_s - delays_s.mean()).tolist())


def with_bs_channels(
    current: Calibration, layout: Layout, evidence: Sequence[CaptureEvidence]
) -> Calibration:
    """The calibration with each BS antenna's gain and delay fitted again.

    Over frequency, an antenna's data over its fitted signal is taken as
    ``gain exp(-j 2 pi (f - carrier) delay)``, to first order in the delay.
    """
    if layout.bs.antennas == 1:
        return current
    offsets_hz = np.concatenate([each.frequencies_hz for each in evidence]) - layout.carrier_hz
    matched = np.concatenate([each.matched for each in evidence])
    energy = np.concatenate([each.energy for each in evidence]) + 1e-300
    # What all antennas share belongs to the response.
    matched = matched * np.exp(-1j * np.angle(matched.sum(1, keepdims=True)))
    centre_hz = offsets_hz @ energy / energy.sum(0)
    around_hz = offsets_hz[:, None] - centre_hz
    level = matched.sum(0) / energy.sum(0)
    slope = (matched * around_hz).sum(0) / ((energy * around_hz**2).sum(0) + 1e-300)
    delays_s = -(slope * level.conj()).imag / (abs(level) ** 2 + 1e-2) / (2 * math.pi)
    gains = level * np.exp(2j * math.pi * centre_hz * delays_s) * np.array(current.bs_gains or 1.0)
    return replace(
        current,
        bs_gains=normalised(gains),
        bs_delays_s=_centred(delays_s + (current.bs_delays_s or 0.0)),
    )


def with_ms_channels(
    current: Calibration, layout: Layout, evidence: Sequence[CaptureEvidence], with_delays: bool
) -> Calibration:
    """The calibration with each MS antenna's gain fitted again, by least squares.

    Args:
        with_delays: fit their delays too. Only the spherical model can apply them.
    """
    count = layout.ms.antennas
    if count == 1:
        return current
    size = count * (1 + with_delays)
    gram = np.sum([each.ms_gram[:size, :size] for each in evidence], axis=0)
    scale = np.sqrt(gram.diagonal().real.reshape(-1, count).mean(1) + 1e-300).repeat(count)
    matched = sum(each.ms_matched[:size] for each in evidence) / scale
    change = np.linalg.lstsq(gram / scale / scale[:, None], matched, rcond=1e-3)[0] / scale
    gains = (1 + change[:count]) * np.array(current.ms_gains or 1.0)
    # A steady turn of phase along the array passes for a departure angle, so only truth shows it.
    sines = [each.departure_error for each in evidence if each.departure_error is not None]
    if sines:
        phases = 2 * math.pi / layout.wavelength_m * centred(count, layout.ms.spacing_m)
        gains = gains * np.exp(1j * phases * _trimmed_mean(np.array(sines)))
    current = replace(current, ms_gains=normalised(gains))
    if not with_delays:
        return current
    delays_s = -change[count:].imag / (layout.wavelength_m * layout.carrier_hz)
    return replace(current, ms_delays_s=_centred(delays_s + (current.ms_delays_s or 0.0)))


def _trimmed_mean(values: Real) -> float:
    """The mean of those that are not far from the median."""
    distances = abs(values - np.median(values))
    return float(values[distances <= 5 * np.median(distances)].mean())


def with_response(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
    """The response in as many cosine terms as stand out from the captures' scatter."""
    frequencies_hz = np.unique(evidence[0].frequencies_hz)
    before = (
        current.response.at(frequencies_hz) if current.response else np.ones(len(frequencies_hz))
    )

    def on_axis(each: CaptureEvidence, values: Complex | Real) -> Complex:
        order = each.frequencies_hz.argsort()
        return np.interp(frequencies_hz, each.frequencies_hz[order], values.sum(1)[order], 0, 0)

    matched = np.array([on_axis(each, each.matched) for each in evidence])
    energy = np.array([on_axis(each, each.energy).real for each in evidence])
    # The floor keeps a notch from being divided by.
    floor = 1e-3 * energy.sum(0).mean() + 1e-300
    ratio = (matched.sum(0) + floor) / (energy.sum(0) + floor)
    terms = dct(ratio * before, norm="ortho")
    variance = np.mean([each.level for each in evidence]) / (energy.sum(0).mean() + floor)
    if len(evidence) > 2:
        scatter = dct((matched - ratio * energy) * before / (energy.sum(0) + floor), norm="ortho")
        freedom = len(matched) - 1
        # A variance from few captures is uncertain itself, so a term must stand out further.
        caution = freedom * math.expm1(SIGNIFICANT_POWER_RATIO / freedom) / SIGNIFICANT_POWER_RATIO
        spread = (abs(scatter) ** 2).sum(0) * len(matched) / freedom
        variance = np.where(spread > 2 * variance, caution * spread, np.maximum(variance, spread))
    kept = abs(terms) ** 2 > SIGNIFICANT_POWER_RATIO * variance
    if not kept[1:].any():
        return replace(current, response=None)
    kept[0] = True
    values = normalised(idct(terms * kept, norm="ortho"))
    return replace(current, response=Curve(tuple(frequencies_hz.tolist()), values))
