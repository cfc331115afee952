"""A capture of power alone: its readings against what the model fits to them."""

import numpy as np
from matplotlib.axes import Axes

from estimator import EstimatorError
from estimator.methods.power.prediction import fitted_power_dbm
from testbed.config import Config
from testbed.results.result import Result
from testbed.show.plots.style import BLUE, dots, draw_grid, legend_below, say_instead
from testbed.store.calibration.model import BenchCalibration

# Below this under the highest reading lie only nulls, which would stretch the axes.
_SPAN_DB = 40.0


def draw_power(
    axes: Axes, result: Result, config: Config, calibration: BenchCalibration | None
) -> None:
    """Measured over fitted power; without a direction, the readings over their slots."""
    capture, measured = result.capture, result.capture.power_dbm
    axes.set_title(f"Capture {capture.index}: measured power")
    if measured is None or not np.isfinite(measured).any():
        return say_instead(axes, "This capture has no readings of power.")
    layout = config.layout(capture.frame.frequencies_hz)
    correction = calibration.correction.at(layout.carrier_hz) if calibration else None
    is_read, look = np.isfinite(measured), dots(measured.size, color=BLUE, marker="o")
    axes.set_ylabel("measured (dBm)")
    draw_grid(axes)
    try:
        fitted = fitted_power_dbm(
            layout, capture.frame, measured, result.fix, config.options(), correction
        )
    except EstimatorError as error:
        axes.plot(is_read.nonzero()[0], measured[is_read], **look)
        axes.set_xlabel(f"slot (no fit: {error})")
        return None
    top = float(measured[is_read].max())
    low = max(float(measured[is_read].min()) - 3, top - _SPAN_DB)
    xs, ys = (np.maximum(each[is_read], low) for each in (fitted, measured))
    axes.plot(xs, ys, label="reading", **look)
    axes.plot([low, top + 2], [low, top + 2], color="0.35", lw=0.9, label="a perfect fit")
    axes.set(xlabel="fitted (dBm)", title=f"Capture {capture.index}: measured and fitted power")
    axes.set_aspect("equal", adjustable="datalim")
    return legend_below(axes)
