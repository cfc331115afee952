"""A user's class in the place of `estimator.Estimator`: its calls, its answers and its lost fixes.

A recording never runs one. `own_code` loads the class.
"""

import copy
import os
import reprlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from estimator import EstimatorError, Fix, Frame, Layout
from estimator.direction import with_direction
from estimator.model.correction import SnapshotCorrection
from estimator.model.response import Calibration
from estimator.model.setting import tones_in_band
from estimator.quality.outside import NO_OWN_POSITION, coded
from estimator.quality.status import no_fix
from testbed.config import Config
from testbed.config.loader import stored_config
from testbed.config.overrides import parse_override
from testbed.results.statistics import norm
from testbed.runs.estimation.own_code import OwnCode, OwnMethodError, read_code
from testbed.store.recording import Recording
from testbed.text.terminal import printable

# The range of a config's coordinates. Squares of such lengths stay finite.
_MAX_M = 1e8
# Of any other number in a fix, so that it stays finite when squared or put in another unit.
_MAX_NUMBER = 1e100
# Of any list in a fix, and of any text. Far above our own, and small enough to store each time.
_MAX_ITEMS, _MAX_TEXT = 1000, 2000
# Relative to a covariance's largest entry: what single precision may leave.
_ROUNDING = 1e-5
_FORMS = "[x, y, z], None or an estimator.Fix"


class OwnEstimator:
    """The class, made for one frame. It gets copies only, and only the band that is to be used.

    Args:
        is_power: the snapshots are power in dBm, and go to its `estimate_power` as they are.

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
        is_power: bool,
    ) -> None:
        self._is_power = is_power
        self._code, self._correction = code, SnapshotCorrection(layout, frame, calibration)
        self._tones, self._planned = tones_in_band(frame.frequencies_hz, band_hz), layout.ris
        seen = replace(self._correction.frame, frequencies_hz=frame.frequencies_hz[self._tones])
        with code.running():
            self._instance = code.load()(copy.deepcopy(self._correction.layout), seen)

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """The class's fix, or an `EstimatorError` that says why there is none."""
        started_s = time.perf_counter()
        if not self._is_power:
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


class WrongAnswerError(ValueError):
    """The message completes "... returned "."""


def as_fix(answer: Any) -> Fix:
    """`answer` as a `Fix` of plain, finite numbers that agree with each other."""
    if answer is None:
        return no_fix(NO_OWN_POSITION)
    if isinstance(answer, Fix):
        return coded(_checked(answer))
    try:
        position = np.asarray(answer)
    except (TypeError, ValueError):
        position = np.asarray(None)
    if position.dtype.kind not in "iuf":
        raise WrongAnswerError(f"{reprlib.repr(answer)}, and not {_FORMS}")
    if position.shape != (3,):
        raise WrongAnswerError(f"numbers of the shape {position.shape}, and not {_FORMS}")
    x, y, z = map(float, position)
    if np.ma.is_masked(answer) or not all(abs(each) <= _MAX_M for each in (x, y, z)):
        raise WrongAnswerError(f"{[x, y, z]}, which is no position. Return None for no fix")
    return Fix("ok", position_m=(x, y, z))


@cache
def _adapter() -> TypeAdapter[Fix]:
    return TypeAdapter(Fix)


def _checked(given: Fix) -> Fix:
    values = {f.name: _plain(getattr(given, f.name), f.name) for f in fields(Fix)}
    try:
        fix = _adapter().validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise _wrong(".".join(map(str, first["loc"])), f"is wrong: {first['msg']}") from None
    _plain(fix, "value")  # text such as "nan" has become a number by now
    if (fix.position_m is not None) != (fix.status in ("ok", "suspect")):
        raise _wrong("position_m", f"is {fix.position_m} while its status is {fix.status!r}")
    if fix.status == "direction" and norm(fix.direction_deg) is None:
        raise _wrong("direction_deg", "has no angle while its status is 'direction'")
    for name in "direction_deg", "rival_direction_deg", "direction_std_deg":
        lowest = 0 if name == "direction_std_deg" else -360
        if not all(lowest <= (each or 0) <= 360 for each in getattr(fix, name) or ()):
            raise _wrong(name, f"lies outside {lowest} to 360 degrees")
    for name in "position_m", "rival_position_m", "scatterers_m":
        if (np.abs(getattr(fix, name) or 0) > _MAX_M).any():
            raise _wrong(name, f"lies beyond {_MAX_M:g} m")
    for name, owner in (
        ("orientation_std_deg", "orientations_deg"),
        ("scatterer_covariances_m2", "scatterers_m"),
    ):
        if len(getattr(fix, name)) not in (0, len(getattr(fix, owner))):
            raise _wrong(name, f"is not empty, nor one for each of {owner}")
    if any(sum(map(abs, path.tile or ())) > _MAX_ITEMS for path in fix.paths):
        raise _wrong(
            "paths", f"have an image-source index (tile) of more than {_MAX_ITEMS:,} reflections"
        )
    if (np.array(fix.orientation_std_deg) < 0).any():
        raise _wrong("orientation_std_deg", "is negative")
    for name in "position_covariance_m2", "scatterer_covariances_m2":
        if not all(map(_is_covariance, np.reshape(getattr(fix, name) or (), (-1, 3, 3)))):
            raise _wrong(name, f"is not symmetric, positive semidefinite and below {_MAX_M**2:g}")
    return fix


def _is_covariance(matrix: Any) -> bool:
    largest = abs(matrix).max()
    return bool(
        largest <= _MAX_M**2
        and abs(matrix - matrix.T).max() <= _ROUNDING * largest
        and np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING * largest
    )


def _wrong(name: str, flaw: str) -> WrongAnswerError:
    return WrongAnswerError(f"a Fix whose {name} {flaw}")


def _plain(value: Any, name: str) -> Any:
    """A copy in Python's own types. `name` is the field's, for messages."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name), f.name) for f in fields(value)}
    if isinstance(value, list | tuple):
        if len(value) > _MAX_ITEMS:
            raise _wrong(name, f"has more than {_MAX_ITEMS:,} items")
        return [_plain(item, name) for item in value]
    if isinstance(value, int | float | complex) and not all(
        abs(part) <= _MAX_NUMBER for part in (value.real, value.imag)
    ):
        raise _wrong(name, f"holds NaN or infinity, or a number beyond {_MAX_NUMBER:g}")
    return printable(value[:_MAX_TEXT]) if isinstance(value, str) else value


class Losses:
    """For each class, the number of its lost fixes and the first reason given for one."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._reasons: dict[str, str] = {}

    def add(self, name: str, status: str, warnings: str) -> None:
        if status == "no_fix":
            self._counts[name] = self._counts.get(name, 0) + 1
            if warnings:
                self._reasons.setdefault(name, warnings)

    def notices(self) -> Iterator[str]:
        for name, reason in self._reasons.items():
            count = self._counts[name]
            lost = "1 fix:" if count == 1 else f"{count:,} fixes. The first:"
            yield printable(f"{name} lost {lost} {reason}")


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
    config = stored_config(recording.header.config, os.fspath(recording.path), overrides)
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
