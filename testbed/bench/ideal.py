"""A config's bench as a twin without flaws, to judge its frame and its geometry alone."""

from typing import Any

import numpy as np

from estimator.geometry import Vector
from testbed.bench.traced import traced_site, traced_tour
from testbed.config import Config
from testbed.errors import InputError

# High, so that what goes wrong is not the noise's doing.
SNR_DB = 30

_SCENE = "position_m", "orientation_deg", "scatterers"
_LEVEL = "snr_db", "transmit_power_dbm", "noise_density_dbm_hz", "gains"


def ideal_twin(config: Config, wavefront: str, keep_level: bool = False) -> Config:
    """With the first scene of [twin], or else a mobile in front of the surface.

    Args:
        keep_level: take the power and the noise from [twin], if it has any, in place of `SNR_DB`.
    """
    data = config.to_dict()
    twin = data.get("twin") or _plain_scene(config)
    level = {"snr_db": SNR_DB}
    if keep_level and twin.get("noise"):
        level = {key: twin[key] for key in _LEVEL if key in twin}
    scene = {key: twin[key] for key in _SCENE if key in twin}
    first_place: dict[str, Any] = next(iter(twin.get("places", ())), {})
    if "traced" in twin and not first_place:
        first_place = {"position_m": _first_traced_place_m(config)}
    data["twin"] = scene | first_place | level | {"wavefront": wavefront}
    data["ris"].pop("element_states", None)
    return config.with_data(data)


def _first_traced_place_m(config: Config) -> Vector:
    try:
        site = traced_site(config)
        assert site is not None
        position_m, tour_m = traced_tour(config, site)
    except InputError:  # a real bench is examined without its twin's table, too
        assert config.twin
        return config.twin.position_m or _plain_scene(config)["position_m"]
    return tour_m[0] if tour_m else position_m


def _plain_scene(config: Config) -> dict[str, Any]:
    """As far from the surface as the BS is, and off its axes, where symmetry would mislead."""
    ris = config.ris
    normal = np.divide(ris.normal, np.linalg.norm(ris.normal))
    side = np.cross(ris.up, normal)
    side /= np.linalg.norm(side)
    distance_m = np.linalg.norm(np.subtract(config.bs.centre_m, ris.position_m))
    position_m = ris.position_m + distance_m * (normal + 0.3 * side - 0.2 * np.cross(normal, side))
    if (height_m := config.ms.height_m) is not None:
        position_m[2] = height_m
    return {"position_m": position_m.tolist(), "orientation_deg": [60, 90]}
