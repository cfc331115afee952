"""A user's class in the place of `estimator.Estimator`, and keeping recordings from running one."""

import copy
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimator import EstimatorError, Fix, Frame, Layout
from estimator.direction import with_direction
from estimator.model.correction import SnapshotCorrection
from estimator.model.response import Calibration
from estimator.model.setting import tones_in_band
from testbed.config import Config, config_from_dict
from testbed.config.overrides import parse_override
from testbed.runs.estimation.own_answer import WrongAnswerError, as_fix
from testbed.runs.estimation.own_code import OwnCode, OwnMethodError, read_code
from testbed.store.recording import Recording
from testbed.text.terminal import printable


class OwnEstimator:
    """The class, made for one frame. It gets copies only, and only the band that is to be used.

    Raises:
        EstimatorError: the frame does not fit the layout, or the constructor failed.
    """

    def __init__(
        self,
        code: OwnCode,
        layout: Layout,
        frame: Frame,
        band_hz: tuple[float, float] | None,
        calibration: Calibration | None,
    ) -> None:
        self._code, self._correction = code, SnapshotCorrection(layout, frame, calibration)
        self._tones, self._planned = tones_in_band(frame.frequencies_hz, band_hz), layout.ris
        seen = replace(self._correction.frame, frequencies_hz=frame.frequencies_hz[self._tones])
        with code.running():
            self._instance = code.load()(copy.deepcopy(self._correction.layout), seen)

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """The class's fix, or an `EstimatorError` that says why there is none.

        Real `snapshots` are power in dBm, and go to the class's `estimate_power` as they are.
        """
        started_s = time.perf_counter()
        if np.iscomplexobj(snapshots):
            method, given = "estimate", self._correction.apply(snapshots)[:, self._tones]
            if not np.isfinite(given).all():
                raise EstimatorError("the snapshots hold NaN or infinity")
            if not given.any():
                raise EstimatorError("the snapshots are all zeros; check that the source is on")
        else:
            method, given = "estimate_power", np.array(snapshots)[:, self._tones]
        with self._code.running():
            answer = getattr(self._instance, method)(given)
            try:
                fix = as_fix(answer)
            except WrongAnswerError as error:
                raise OwnMethodError(printable(f"{self._returned(method)} {error}")) from None
        fix = with_direction(fix, self._planned)
        return replace(fix, elapsed_ms=1e3 * (time.perf_counter() - started_s))

    def _returned(self, method: str) -> str:
        body = getattr(getattr(self._instance, method), "__code__", None)
        if body is None:
            return f"{self._code.name} returned"
        place = f"{os.path.basename(body.co_filename)}, line {body.co_firstlineno}"  # noqa: PTH119
        return f"{self._code.name}.{method} ({place}) returned"


def takes_power(code: OwnCode) -> bool:
    """Whether the class has a method for captures of power alone."""
    with code.running():
        return callable(getattr(code.load(), "estimate_power", None))


def unused_on_power(code: OwnCode) -> str:
    """What to say of a class that has none."""
    return (
        f"{printable(code.name)} has no method estimate_power(power_dbm), so captures of power "
        "alone go to the built-in estimator."
    )


def code_of(config: Config) -> OwnCode | None:
    """The class that the config names, loaded; None for a built-in method."""
    if not config.estimator.is_own:
        return None
    return read_code(config.estimator.method, config.folder, config.origin)


def with_method(config: Config, method: str) -> Config:
    data = config.to_dict()
    return config.with_data(data | {"estimator": data["estimator"] | {"method": method}})


def built_in(config: Config) -> Config:
    """`config`, with the default method in place of a user's class."""
    return with_method(config, config.options().method) if config.estimator.is_own else config


def recorded_config(
    recording: Recording,
    overrides: Sequence[str] = (),
    on_notice: Callable[[str], None] = lambda _: None,
) -> Config:
    """The config to estimate a recording under. A recording is data, and may be anybody's: it names
    a class to run only if `overrides` do."""
    config = config_from_dict(recording.header.config, os.fspath(recording.path), overrides)
    keys = [parse_override(override)[0] for override in overrides]
    if not config.estimator.is_own or ["estimator"] in keys or ["estimator", "method"] in keys:
        return config
    name = printable(config.estimator.method)
    on_notice(
        f"{recording.path} was made with the estimator {name}. A recording never runs code, so the "
        "built-in robust method is used. To replay with a class that you trust, name it in "
        "--set estimator.method=FILE.py:CLASS."
    )
    return built_in(config)
