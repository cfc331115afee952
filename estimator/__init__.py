"""From snapshots to the MS's position and orientation, and the bounds on both."""

from estimator.errors import EstimatorError
from estimator.fix import Fix, Path, PathStd, Stage
from estimator.frame import Frame
from estimator.geometry import BaseStation, Layout, Mobile, Ris, Scene
from estimator.options import Options

__all__ = [
    "BaseStation",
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
]
