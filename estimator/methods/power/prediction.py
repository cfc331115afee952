"""The power that the model gives for a fix, to hold against the readings."""

import numpy as np

from estimator.direction import direction_way
from estimator.errors import EstimatorError
from estimator.factors.power import refine
from estimator.fix import Fix
from estimator.frame import Frame
from estimator.geometry import Layout, Real, vector
from estimator.model.options import Options
from estimator.model.power import USUAL_DIAMETERS, Responses, power_model, unknown_rows
from estimator.model.rays import Pose, rays_of
from estimator.model.response import Calibration


def fitted_power_dbm(
    layout: Layout,
    frame: Frame,
    power_dbm: Real,
    fix: Fix,
    options: Options | None = None,
    calibration: Calibration | None = None,
) -> Real:
    """The best fit to all readings within the lobe of `fix`, in the shape of `power_dbm`.

    It is NaN outside the band, and minus infinity where the fit has no power left.

    Args:
        layout: as planned; a calibration's mounting is applied to it.
        frame: the profiles and frequencies of the capture.
        power_dbm: (slots, subcarriers, BS antennas), with NaN for a missing reading.
        fix: of these readings.
        options, calibration: as the fix was made under.

    Raises:
        EstimatorError: the fix has no direction, or the frame does not fit.
    """
    if fix.direction_deg is None:
        raise EstimatorError("it gave no direction")
    model = power_model(layout, frame, options, calibration)
    way_m = USUAL_DIAMETERS * model.nearest_m * direction_way(layout.ris, fix.direction_deg)
    source_m = fix.position_m or vector(way_m + model.layout.ris.position_m)
    ray = rays_of(model.layout, Pose(source_m, None, ()), model.coordinates)[0][:, 0]
    levels = power_dbm[:, model.setting.tones].T.reshape(-1, frame.slots)
    if not (present := np.isfinite(levels)).any(1).all():
        raise EstimatorError("a frequency has no readings")
    tops = np.where(present, levels, -np.inf).max(1, keepdims=True)
    powers = 10 ** ((np.where(present, levels, -np.inf) - tops) / 10)
    means = powers.sum(1, keepdims=True) / present.sum(1, keepdims=True)
    fit = refine(Responses(model), powers / means, present, ray, unknown_rows(model), np.zeros(4))
    with np.errstate(divide="ignore"):
        fitted = tops + 10 * np.log10(np.maximum(fit.predicted, 0) * means)
    whole = np.full(power_dbm.shape, np.nan)
    whole[:, model.setting.tones] = fitted.reshape(layout.bs.antennas, -1, frame.slots).T
    return whole
