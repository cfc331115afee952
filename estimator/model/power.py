"""The surface's response under each profile, for a model that keeps its background."""

from dataclasses import replace

import numpy as np

from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import Complex, Indices, Layout, Real
from estimator.model.expansion import FINE, Expansion
from estimator.model.options import Options
from estimator.model.rays import CURVATURE, U, V
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel

# Where nothing gives the MS's distance, it is taken as so many diameters of the surface. That is
# 6 m from one of 0.25 m x 0.25 m.
USUAL_DIAMETERS = 16.0


def power_model(
    layout: Layout, frame: Frame, options: Options | None, calibration: Calibration | None
) -> SignalModel:
    """The signal model for `layout`, `frame`, `options` and `calibration`, as power needs it.

    The background beats with the signal, so it cannot be projected out, and no clock plays a part.
    """
    kept = replace(options or Options(), background="none", clock="synchronised")
    if calibration is not None and calibration.profiles:
        # A slot's weight would scale the model and not the power.
        profiles = tuple(replace(each, weight=1.0) for each in calibration.profiles)
        calibration = replace(calibration, profiles=profiles)
    model = SignalModel(layout, frame, kept, calibration)
    if not (frame.pilots == frame.pilots[0]).all():
        raise EstimatorError(
            "power alone needs the same pilot in every slot; send from one MS antenna"
        )
    return model


def unknown_rows(model: SignalModel) -> Indices:
    """The coordinates of a ray that power can show under `model`: its cosines and its curvature."""
    rows = np.array([U, V, CURVATURE][: 2 + model.setting.spherical])
    return rows[model.observable[rows]]


class Responses:
    """The signal s at unit gain, with some coupling between neighbouring elements."""

    def __init__(self, model: SignalModel) -> None:
        self.model, setting = model, model.setting
        apart = np.eye(model.layout.bs.antennas, dtype=complex)
        # The signal is linear in the coupling: the first table, plus each other times its factor.
        self._tables = [model.by_antenna] + [
            Expansion(setting, model.feed, apart, model.reflections * each, FINE)
            for each in model.neighbours(setting.nominal)
        ]

    def at(self, ray: Real, rows: Indices, coupling: Real) -> tuple[Complex, Complex]:
        """s (channels, slots), and its derivatives (unknowns, channels, slots).

        Channels run over the subcarriers within each BS antenna.

        Args:
            ray: (coordinates,).
            rows: the coordinates to differentiate by. The derivatives by `coupling` follow them.
            coupling: (4,), the real parts within a row and a column, then the imaginary parts. It
                adds to the calibration's. Empty for none, and then no derivatives by it follow.
        """
        tables, slots = self._tables[: 3 if len(coupling) else 1], self.model.frame.slots
        waves = tables[0].waves(ray[:, None]).slopes(tables[0].wavenumbers)[np.r_[0, rows], 0]
        dense = np.array([each.slot_parts(waves).swapaxes(1, 2) @ each.tones for each in tables])
        by_antenna = dense.reshape(*dense.shape[:2], -1, slots, dense.shape[3])
        parts = by_antenna.swapaxes(3, 4).reshape(*dense.shape[:2], -1, slots)
        whole = np.tensordot(np.r_[1, coupling[:2] + 1j * coupling[2:]], parts, 1)
        return whole[0], np.concatenate([whole[1:], parts[1:, 0], 1j * parts[1:, 0]])


def regressors(signals: Complex) -> Real:
    """``1, |s|^2, Re s, Im s`` for `signals` (..., slots), as (..., 4, slots)."""
    return np.stack([np.ones(signals.shape), abs(signals) ** 2, signals.real, signals.imag], -2)
