"""Trying a frame on the twin: the estimator accepts some frames that can give no position."""

from typing import Any

import numpy as np

from estimator import Fix, Frame
from testbed.benches import make_twin
from testbed.capture import Capture
from testbed.config import Config
from testbed.locator import Locator

# High, so that what goes wrong is the frame's doing and not the noise's.
SNR_DB = 30


def rehearse(config: Config, frame: Frame) -> Fix:
    """The fix for the scene of [twin], or else for a mobile in front of the surface."""
    locator = Locator(config)
    locator.prepare(frame)
    data = config.to_dict()
    scene = data.get("twin") or _plain_scene(config)
    places = ("position_m", "orientation_deg", "scatterers")
    data["twin"] = {key: scene[key] for key in places if key in scene} | {"snr_db": SNR_DB}
    twin = make_twin(config.with_data(data), config.run.seed, frame.frequencies_hz)
    return locator.locate(Capture(0, frame, twin.snapshots(0, frame))).fix


def _plain_scene(config: Config) -> dict[str, Any]:
    """As far from the surface as the BS is, and off its axes, where symmetry would mislead."""
    ris = config.ris
    normal = np.divide(ris.normal, np.linalg.norm(ris.normal))
    side = np.cross(ris.up, normal)
    side /= np.linalg.norm(side)
    distance_m = np.linalg.norm(np.subtract(config.bs.position_m, ris.position_m))
    position_m = ris.position_m + distance_m * (normal + 0.3 * side - 0.2 * np.cross(normal, side))
    if (height_m := config.ms.height_m) is not None:
        position_m[2] = height_m
    return {"position_m": position_m.tolist(), "orientation_deg": [60, 90]}
