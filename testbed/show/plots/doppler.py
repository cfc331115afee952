"""A capture's power over delay and Doppler shift, which shows what moved while it was taken."""

import math

import numpy as np
from matplotlib.axes import Axes

from estimator import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Real, dot
from estimator.model.motion import Timing
from estimator.model.observation import energy_of
from estimator.model.rays import RANGE, hop
from estimator.model.signal import SignalModel
from estimator.search.ranges import RangeTransform
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.locator import bench_for
from testbed.show.plots.style import decibels, figure_of, legend_below, say_instead
from testbed.store.calibration.model import BenchCalibration

# Points in a Doppler cell, and the most on each side of zero, which is about a plot's pixels.
_OVERSAMPLING, _MOST_SHIFTS = 4, 256
# The range of the colours. Hann's side lobes are 31 dB down, and fall quickly.
_SPAN_DB = 35
# Delays are shown while their peak is within this of the highest, and some cells beyond.
_SHOWN_DB, _MARGIN_CELLS = 20, 4


def _hann(places: Real) -> Real:
    """Over `places`, which may be uneven, with a sum of 1 and no zero at the ends."""
    span = np.ptp(places) * (1 + 2 / len(places)) + 1e-300
    weights = np.cos(math.pi * (places - (places.min() + places.max()) / 2) / span) ** 2
    return weights / weights.sum()


def delay_doppler(model: SignalModel, capture: Capture, timing: Timing) -> tuple[Real, Real, Real]:
    """Shifts in Hz, lengths from the MS to the BS, and the power (shifts, lengths) of what changes.

    It is between the first antenna of each end, over the whole mean power. Each sample counts at
    its own time, so that a sweep moves no delay.
    """
    frequencies_hz, tones = capture.frame.frequencies_hz, model.setting.tones
    samples, pilots = capture.snapshots[:, tones, 0].astype(complex), capture.frame.pilots
    samples /= math.sqrt(energy_of(samples) / samples.size) + 1e-300
    samples -= pilots @ np.linalg.lstsq(pilots, samples)[0]
    half = min(_OVERSAMPLING * len(samples) // 2, _MOST_SHIFTS)
    shifts_hz = np.arange(-half, half + 1) / (_OVERSAMPLING * timing.duration_s)
    swept_s = timing.into_slot_s(len(frequencies_hz))[tones]
    by_slot, by_tone = (
        np.exp(-2j * math.pi * np.outer(shifts_hz, each)) for each in (timing.times_s, swept_s)
    )
    sent = pilots[:, 0].conj() / (np.mean(abs(pilots[:, 0]) ** 2) + 1e-300)
    by_shift = (by_slot * (_hann(timing.times_s) * sent)) @ samples
    transform = RangeTransform(model)
    spectrum = transform(by_shift * by_tone * _hann(frequencies_hz[tones]))
    return shifts_hz, transform.ranges_m, abs(spectrum).astype(float) ** 2


def draw_delay_doppler(
    axes: Axes, result: Result, config: Config, calibration: BenchCalibration | None
) -> None:
    capture, fix = result.capture, result.fix
    axes.set_title(f"Capture {capture.index}: delay and Doppler")
    if capture.is_power:
        return say_instead(axes, "Power alone shows neither.")
    try:
        timing = Timing.of(capture.slot_times_s, capture.sweep_s, capture.frame.slots)
        layout, correction = bench_for(config, calibration, capture.frame)
        model = SignalModel(layout, capture.frame, config.options(), correction)
        if timing is None or not model.observable[RANGE]:
            return say_instead(axes, "This needs slot times, and several subcarriers.")
        shifts_hz, lengths_m, powers = delay_doppler(model, capture, timing)
    except EstimatorError as error:
        return say_instead(axes, f"No picture: {error}.")

    def to_ns(length_m: Real | float) -> Real:
        return np.multiply(length_m, 1e9 / SPEED_OF_LIGHT_M_S)

    levels_db = decibels(powers)
    top_db, step_m = levels_db.max(), lengths_m[1] - lengths_m[0]
    strong = lengths_m[levels_db.max(0) >= top_db - _SHOWN_DB]
    margin_m = _MARGIN_CELLS * model.cells[RANGE]
    shown = (lengths_m > strong[0] - margin_m) & (lengths_m < strong[-1] + margin_m)
    edges_ns = to_ns(lengths_m[shown][[0, -1]] + np.array([-step_m, step_m]) / 2)
    edge_hz = shifts_hz[-1] + (shifts_hz[1] - shifts_hz[0]) / 2
    image = axes.imshow(
        levels_db[:, shown],
        "viridis",
        vmin=top_db - _SPAN_DB,
        vmax=top_db,
        origin="lower",
        aspect="auto",
        extent=(*edges_ns, -edge_hz, edge_hz),
    )
    label = "over the capture's mean power (dB)"
    figure_of(axes).colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    if fix.position_m and fix.velocity_m_s:
        wavelength_m = model.layout.wavelength_m
        most_hz = math.hypot(*fix.velocity_m_s) / wavelength_m
        for shift_hz, name in (-most_hz, ""), (most_hz, "the fix's speed"):
            axes.axhline(shift_hz, color="red", ls=":", lw=1.2, label=name)
        towards, length_m = hop(fix.position_m, model.layout.bs.position_m)
        length_m += SPEED_OF_LIGHT_M_S * (
            model.setting.calibration.delay_s + (fix.clock_offset_s or 0.0)
        )
        shift_hz = dot(towards, fix.velocity_m_s) / wavelength_m
        place = to_ns(length_m % model.periods[RANGE]), shift_hz
        axes.plot(*place, "ro", mfc="none", ms=11, mew=1.5, label="its straight path to the BS")
    axes.set(xlabel="delay (ns)", ylabel="Doppler shift (Hz)")
    axes.set(xlim=edges_ns, ylim=(-edge_hz, edge_hz))
    return legend_below(axes)
