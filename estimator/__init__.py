"""From snapshots to the MS's position and orientation, and the bounds on both."""

from estimator.cramer_rao import Bounds, bounds
from estimator.errors import EstimatorError
from estimator.estimator import Estimator
from estimator.fix import Fix, Path, PathStd, Stage
from estimator.frame import Frame
from estimator.geometry import BaseStation, Layout, Mobile, Ris, Scene
from estimator.options import Options
from estimator.response import Calibration, Curve

__all__ = [
    "BaseStation",
    "Bounds",
    "Calibration",
    "Curve",
    "Estimator",
    "EstimatorError",
    "Fix",
    "Frame",
    "Layout",
    "Mobile",
    "Options",
    "Path",
    "PathStd",
    "Ris",
    "Scene",
    "Stage",
    "bounds",
]
