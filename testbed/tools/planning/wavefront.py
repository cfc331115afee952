"""What the plane-wave model would cost in a config's geometry."""

import math
from dataclasses import dataclass

from estimator import EstimatorError, Frame
from testbed.bench.twin import SNR_DB, ideal_twin, make_twin, twin_bounds
from testbed.config import Config
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.results.quantities import length, rounded
from testbed.runs.estimation.locator import Locator

# A bias of half the bound raises the RMSE by 12%.
_HARMLESS_BOUNDS = 0.5


@dataclass(frozen=True)
class PlaneWaveCost:
    """The plane-wave estimate's error on noise-free spherical waves. None where there is none.

    Attributes:
        error_in_bounds: `error_m` over the position error bound.
        matters: whether the config's own wavefront model loses accuracy by it.
    """

    error_m: float | None
    error_in_bounds: float | None
    matters: bool
    message: str
    advice: str | None = None


def plane_wave_cost(config: Config, frame: Frame) -> PlaneWaveCost:
    """For the scene and the level of [twin], or else for a mobile in front of the surface."""
    if config.measures_power:
        return PlaneWaveCost(None, None, False, "the cost of plane waves is for benches with phase")
    is_plane = config.estimator.wavefront == "plane"
    try:
        error_m, peb_m = _error_and_bound(config, frame)
    except (EstimatorError, InputError) as error:
        return PlaneWaveCost(None, None, False, f"the cost of plane waves is unknown: {error}")
    ratio = error_m / peb_m if error_m is not None and peb_m else None
    message = "plane waves would give no position here"
    if error_m is not None:
        times = "" if ratio is None else f", {rounded(ratio)} times the bound"
        level = "" if (config.twin and config.twin.noise) or not times else f" at {SNR_DB} dB"
        message = f"plane waves would be {length(error_m)} off here{times}{level}"
    if ratio is not None and ratio <= _HARMLESS_BOUNDS:
        advice = 'estimator.wavefront = "plane" is good enough.'
        return PlaneWaveCost(error_m, ratio, False, message, advice)
    if peb_m is None and error_m is None:
        return PlaneWaveCost(None, None, False, message)
    advice = f'{"Set" if is_plane else "Keep"} estimator.wavefront = "spherical" for a real bench.'
    return PlaneWaveCost(error_m, ratio, is_plane, message, advice)


def _error_and_bound(config: Config, frame: Frame) -> tuple[float | None, float | None]:
    seed, frequencies_hz = config.run.seed, frame.frequencies_hz
    ideal = ideal_twin(config, "spherical", keep_level=True)
    truth = make_twin(ideal_twin(config, "plane", keep_level=True), seed, frequencies_hz).truth(0)
    assert truth.position_m and truth.noise_power
    peb_m = twin_bounds(ideal, frame, truth, truth.noise_power).peb_m
    snapshots = make_twin(ideal, seed, frequencies_hz, noise=False).snapshots(0, frame)
    overrides = "estimator.wavefront=plane", "estimator.method=robust"
    plane = Locator(ideal.with_data(ideal.to_dict(), overrides))
    found_m = plane.locate(Capture(0, frame, snapshots)).fix.position_m
    return None if found_m is None else math.dist(found_m, truth.position_m), peb_m
