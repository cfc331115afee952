"""Adding the track to results, in the same way for a run, its resumption and its replay."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from estimator import Fix, Path
from estimator.fix import Covariance, PathStd, as_covariance
from estimator.geometry import SPEED_OF_LIGHT_M_S
from estimator.model.rays import hop
from estimator.quality.outside import NLOS
from estimator.quality.status import doubted
from estimator.tracking.tracker import Tracker
from testbed.config import Config
from testbed.results.result import Result, path_to_dict, strict_json

# The standard deviation of a position that states none, in resolution cells. It is about the bound,
# 0.39 / sqrt(SNR), for a peak only 12 dB above the noise, so it errs towards little trust.
_ASSUMED_CELLS = 0.1


class RunTracker:
    """Tracks one run's results, if its config asks for that."""

    def __init__(self, config: Config) -> None:
        self._settings = config.track_settings()
        self._tracker: Tracker | None = None
        self._index = -1

    def follow(self, result: Result) -> Result:
        """`result` with its track. An index that does not rise begins a new one."""
        if self._settings is None:
            return result
        index = result.capture.index
        if self._tracker is None or index <= self._index:
            self._tracker = Tracker(result.layout, self._settings)
        self._index = index
        # Angles are stored in degrees, which changes their last bits. A resumed run must see the
        # same ones.
        paths = tuple(_path(strict_json(path_to_dict(path))) for path in result.fix.paths)
        fix = result.fix
        covariance_m2 = fix.position_covariance_m2 or _assumed_covariance_m2(result)
        tracked = replace(fix, paths=paths, position_covariance_m2=covariance_m2)
        track = self._tracker.update(index, tracked, result.capture.slot_times_s)
        if track.blocked and fix.status == "ok" and not fix.from_reflections:
            fix = doubted(fix, [NLOS])
        return replace(result, fix=fix, track=track)


def _assumed_covariance_m2(result: Result) -> Covariance | None:
    """For a user's estimator that states none: a share of the resolution cell at the position.

    A cell is ``c / bandwidth`` deep and ``distance * wavelength / aperture`` wide, and neither
    counts as more than the distance.
    """
    if result.fix.position_m is None:
        return None
    ris, bandwidth_hz = result.layout.ris, float(np.ptp(result.capture.frame.frequencies_hz))
    outward, distance_m = hop(ris.position_m, result.fix.position_m)
    aperture_m = min(ris.rows * ris.row_spacing_m, ris.columns * ris.column_spacing_m)
    width_m = distance_m * min(result.layout.wavelength_m / aperture_m, 1.0)
    depth_m = min(SPEED_OF_LIGHT_M_S / max(bandwidth_hz, 1.0), distance_m)
    along = np.outer(outward, outward)
    cell_m2 = depth_m**2 * along + width_m**2 * (np.eye(3) - along)
    return as_covariance(_ASSUMED_CELLS**2 * cell_m2)


def followed(config: Config, results: Iterable[Result]) -> Iterator[Result]:
    return map(RunTracker(config).follow, results)


def stored_fix(stored: Mapping[str, Any]) -> Fix | None:
    """As much of a fix as the tracker reads, from `Result.to_dict`; None if it cannot tell."""
    try:
        # The tracker may have lowered this status, so it is not the one that the tracker was given.
        from_reflections = bool(stored.get("from_reflections"))
        if stored["status"] == "suspect" and stored["track"]["blocked"] and not from_reflections:
            return None
        velocity_m_s = stored.get("velocity_m_s")
        return Fix(
            stored["status"],
            position_m=_tuples(stored["position_m"], 3),
            position_covariance_m2=_tuples(stored["position_covariance_m2"], 3, 3),
            orientations_deg=_tuples(stored["orientations_deg"], -1, 2),
            orientation_std_deg=_tuples(stored["orientation_std_deg"], -1, 2),
            scatterers_m=_tuples(stored["scatterers_m"], -1, 3),
            scatterer_covariances_m2=_tuples(stored["scatterer_covariances_m2"], -1, 3, 3),
            rival_position_m=_tuples(stored["rival_position_m"], 3),
            paths=tuple(map(_path, stored["paths"])),
            from_reflections=from_reflections,
            velocity_m_s=_tuples(velocity_m_s, 3),
            velocity_covariance_m2_s2=_tuples(
                velocity_m_s and stored["velocity_covariance_m2_s2"], 3, 3
            ),
        )
    except (LookupError, TypeError, ValueError):
        return None


def _tuples(value: Any, *shape: int) -> Any:
    return None if value is None else tuple(np.reshape(np.array(value, float), shape).tolist())


def _path(stored: Mapping[str, Any]) -> Path:
    def geometry(values: Mapping[str, Any]) -> list[Any]:
        angles = (values[f"{name}_deg"] for name in ("aod", "elevation", "azimuth"))
        return [values["delay_s"], *(each and math.radians(each) for each in angles)]

    delay_s, aod_rad, zenith_rad, azimuth_rad = geometry(stored)
    gain = stored["gain"] and complex(*stored["gain"])
    std = PathStd(*geometry(stored["std"]), *(stored["std"]["gain"] or (None, None)))
    tile = tuple(stored["tile"]) if stored.get("tile") else None
    return Path(delay_s, aod_rad, zenith_rad, azimuth_rad, gain, std, tile)
