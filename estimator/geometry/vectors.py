"""Points and directions as plain triples, and the types of arrays of numbers."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from estimator.errors import EstimatorError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Vector = tuple[float, float, float]
VERTICAL = 0.0, 0.0, 1.0


def vector(values: Iterable[float], name: str = "a vector") -> Vector:
    """Three finite floats, or an `EstimatorError` that calls them `name`."""
    items = [float(value) for value in values]
    if len(items) != 3 or not all(map(math.isfinite, items)):
        raise EstimatorError(f"{name} must be three finite numbers, not {items}")
    return items[0], items[1], items[2]


def dot(a: Vector, b: Vector) -> float:
    """The scalar product of `a` and `b`."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """The right-handed vector product of `a` and `b`, in that order."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def along(start: Vector, scale: float, step: Vector) -> Vector:
    """The point `start` plus `scale` times the vector `step`."""
    return start[0] + scale * step[0], start[1] + scale * step[1], start[2] + scale * step[2]


def unit(a: Vector, name: str = "a direction") -> Vector:
    """The vector `a` over its length; an `EstimatorError` that calls it `name` if it has none."""
    length = math.sqrt(dot(a, a))
    if not 0 < length < math.inf:
        raise EstimatorError(f"{name} must have a length above zero")
    return a[0] / length, a[1] / length, a[2] / length


def centred(count: int, spacing_m: float) -> Real:
    """The offsets (count,) of `count` elements, `spacing_m` apart, from their middle."""
    return (np.arange(count) - (count - 1) / 2) * spacing_m


def require_positive(owner: str, **values: float) -> None:
    """Raise an `EstimatorError` that names `owner` and the first of `values` not above zero."""
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise EstimatorError(f"{owner}.{name} must be above zero, not {value}")
