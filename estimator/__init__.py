"""From snapshots to the MS's position and orientation, and the bounds on both.

This is the mathematics alone, for your own frames and arrays. A `Fix` names its values as the JSON
does, but has its paths' angles in radians and each stage's result in `stages`.

`options` and `calibration` are optional. With a calibration, `bounds` allows for its mounting,
channels, feed and elements, and takes them as exact. That argument is an object of an internal
class, not a file; to apply a calibration file to captures, use `testbed.replay`.
"""

from estimator.crb.coherent import Bounds, bounds
from estimator.crb.power import PowerBounds, power_bounds
from estimator.errors import EstimatorError
from estimator.estimator import Estimator
from estimator.fix import Doubt, Fix, Path
from estimator.frame import Frame
from estimator.geometry import BaseStation, Layout, Mobile, Ris, Scene
from estimator.methods.power.method import PowerEstimator
from estimator.model.options import Options
from estimator.model.steering import steering
from estimator.tracking.track import Track

__all__ = [
    "BaseStation",
    "Bounds",
    "Doubt",
    "Estimator",
    "EstimatorError",
    "Fix",
    "Frame",
    "Layout",
    "Mobile",
    "Options",
    "Path",
    "PowerBounds",
    "PowerEstimator",
    "Ris",
    "Scene",
    "Track",
    "bounds",
    "power_bounds",
    "steering",
]
