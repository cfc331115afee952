"""What a user's class returned, as a fix that the rest of the testbed can rely on."""

import cmath
import dataclasses
import reprlib
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from estimator import Fix
from estimator.quality.outside import NO_OWN_POSITION, coded
from estimator.quality.status import no_fix
from testbed.results.scoring import angle_size_deg
from testbed.text.terminal import printable

# The range of a config's coordinates. Squares of such lengths stay finite.
_MAX_M = 1e8
# Of any list in a fix, and of any text. Far above our own, and small enough to store each time.
_MAX_ITEMS, _MAX_TEXT = 1000, 2000
# Relative to a covariance's largest entry: what single precision may leave.
_ROUNDING = 1e-5
_FORMS = "[x, y, z], None or an estimator.Fix"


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
    fields = {f.name: _plain(getattr(given, f.name), f.name) for f in dataclasses.fields(Fix)}
    try:
        fix = _adapter().validate_python(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise _wrong(".".join(map(str, first["loc"])), f"is wrong: {first['msg']}") from None
    _plain(fix, "value")  # text such as "nan" has become a number by now
    if (fix.position_m is not None) != (fix.status in ("ok", "suspect")):
        raise _wrong("position_m", f"is {fix.position_m} while its status is {fix.status!r}")
    if fix.status == "direction" and angle_size_deg(fix.direction_deg) is None:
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
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name), f.name) for f in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        if len(value) > _MAX_ITEMS:
            raise _wrong(name, f"has more than {_MAX_ITEMS:,} items")
        return [_plain(item, name) for item in value]
    if isinstance(value, float | complex) and not cmath.isfinite(value):
        raise _wrong(name, "holds NaN or infinity")
    return printable(value[:_MAX_TEXT]) if isinstance(value, str) else value
