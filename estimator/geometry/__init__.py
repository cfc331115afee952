"""Where things are: the BS array, the surface, the MS array, and a scene.

Coordinates are right-handed and in metres. An array's position is its centre, and its element
index grows along its axis. The twin shares these types, so element positions use real
``+ - * / sqrt`` alone, which give the same bits on every machine.
"""

from estimator.geometry.arrays import BaseStation, Mobile, Ris, Rotation
from estimator.geometry.layout import SPEED_OF_LIGHT_M_S, Layout, Scene, array_axis, orientation_of
from estimator.geometry.room import (
    DIRECT,
    OUT_OF_TRUE_RAD,
    TAPE_STD_M,
    ImageIndex,
    Room,
    ordered_corners,
)
from estimator.geometry.vectors import (
    VERTICAL,
    Complex,
    Indices,
    Mask,
    Real,
    Vector,
    along,
    centred,
    cross,
    dot,
    unit,
    vector,
)

__all__ = [
    "DIRECT",
    "OUT_OF_TRUE_RAD",
    "SPEED_OF_LIGHT_M_S",
    "TAPE_STD_M",
    "VERTICAL",
    "BaseStation",
    "Complex",
    "ImageIndex",
    "Indices",
    "Layout",
    "Mask",
    "Mobile",
    "Real",
    "Ris",
    "Room",
    "Rotation",
    "Scene",
    "Vector",
    "along",
    "array_axis",
    "centred",
    "cross",
    "dot",
    "ordered_corners",
    "orientation_of",
    "unit",
    "vector",
]
