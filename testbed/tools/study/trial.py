"""One trial: a fresh frame and capture, its bounds, and each method's errors on it."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

from threadpoolctl import threadpool_limits

from estimator import Bounds, EstimatorError, Frame, Layout, Path
from estimator.fix import PathStd
from testbed.bench.session.sweep import acquire
from testbed.bench.twin import make_twin, twin_bounds
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result, degrees, strict_json
from testbed.results.statistics import Tally
from testbed.runs.estimation.crb import PowerCrb
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import built_in, with_method
from testbed.runs.estimation.own_code import OwnCode
from testbed.runs.frames.planner import Planner
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.model import BenchCalibration

POSE = "position_m", "scatterers_m", "orientation_deg", "velocity_m_s"
# Scored on captures of power alone.
DIRECTION = "direction_azimuth_deg", "direction_elevation_deg"
PARAMETERS = "gain_real", "gain_imag", "delay_s", "aod_deg", "elevation_deg", "azimuth_deg"
# The stage of the pose quantities, which are taken from the fix itself.
FINAL = "final"
# The direct path and the first scatterers' are scored one by one; a twin may have hundreds.
SCORED_PATHS = 9
# Flipped in the seed, so that the fix that a frame is designed from has noise of its own.
_EARLIER_FIX_SEED_BIT = 1 << 63


class Outcome(TypedDict):
    """One method on one capture. `errors` is by stage, then by quantity."""

    status: str
    missed_scatterers: int
    extra_scatterers: int
    errors: dict[str, dict[str, float]]
    elapsed_ms: float
    warnings: str
    has_rival: NotRequired[bool]


class Trial(TypedDict):
    """Plain data, as the journal keeps it. What is unknown or unobservable is left out."""

    bounds: dict[str, float]
    methods: dict[str, Outcome]


@dataclass(frozen=True)
class Batch:
    """Some trials of one point."""

    config: Config
    methods: tuple[str, ...]
    trials: range
    calibration: BenchCalibration | None = None
    codes: dict[str, OwnCode] = field(default_factory=dict)


def run_batch(batch: Batch) -> list[Trial]:
    """Trial k is frame k and capture k of the seed, wherever and whenever it is run."""
    config, seed = batch.config, batch.config.run.seed
    locators = {
        method: Locator(with_method(config, method), batch.calibration, batch.codes.get(method))
        for method in batch.methods
    }
    trials, power_crb = [], PowerCrb(config)
    with threadpool_limits(limits=1), closing(make_twin(config, seed)) as twin:
        frequencies_hz = twin.open().frequencies_hz
        for index in batch.trials:
            frame = build_frame(config, seed, index)
            if config.is_adaptive:
                frame = _adaptive_frame(batch, frame, index)
            capture = acquire(twin, frame, frequencies_hz, index)
            truth = twin.truth(index)
            true_paths = None
            if capture.is_power:
                bounds = _power_bounds(power_crb, capture)
            else:
                # The true paths come with the bounds, so a twin without noise borrows some.
                timing = capture.slot_times_s, capture.sweep_s
                found = twin_bounds(config, capture.frame, truth, truth.noise_power or 1.0, *timing)
                bounds, true_paths = _bounds(found) if truth.noise_power else {}, found.paths
            outcomes = {
                method: _outcome(locator.locate(capture), true_paths)
                for method, locator in locators.items()
            }
            trials.append(Trial(bounds=bounds, methods=outcomes))
    return trials


def _power_bounds(crb: PowerCrb, capture: Capture) -> dict[str, float]:
    with suppress(EstimatorError):  # each fix's warning says why the frame cannot be used
        found = crb.of(capture.index, capture.frame, capture.truth)
        return _known((POSE[0], *DIRECTION), (found.peb_m, *found.direction_std_deg))
    return {}


def _adaptive_frame(batch: Batch, frame: Frame, index: int) -> Frame:
    """The frame that follows from one fix of the same scene, under noise of its own.

    That fix is a built-in method's, so that a user's class is compared on the same frames.
    """
    config = built_in(batch.config)
    twin = make_twin(config, config.run.seed ^ _EARLIER_FIX_SEED_BIT)
    snapshots, times_s = twin.snapshots(index, frame), twin.slot_times_s(index, frame.slots)
    earlier = Capture(index, frame, snapshots, slot_times_s=times_s, sweep_s=twin.sweep_s)
    fix = Locator(config, batch.calibration).locate(earlier).fix
    planner = Planner(config, batch.calibration)
    return planner.aimed(frame, fix, fix.position_m, fix.position_covariance_m2)


def path_quantity(path: int, parameter: str) -> str:
    return f"path{path}_{parameter}"


def _known(names: Sequence[str], values: Sequence[float | None]) -> dict[str, float]:
    pairs = zip(names, strict_json(values), strict=True)
    return {name: value for name, value in pairs if value is not None}


def _parameters(path: Path | PathStd) -> dict[str, float]:
    if isinstance(path, PathStd):
        gain = path.gain_real, path.gain_imag
    else:
        gain = (None, None) if path.gain is None else (path.gain.real, path.gain.imag)
    angles = map(degrees, (path.aod_rad, path.elevation_rad, path.azimuth_rad))
    return _known(PARAMETERS, (*gain, path.delay_s, *angles))


def _bounds(bounds: Bounds) -> dict[str, float]:
    pose = bounds.peb_m, bounds.scatterer_peb_m, degrees(bounds.oeb_rad), bounds.veb_m_s
    found = _known(POSE, pose)
    for q, path in enumerate(bounds.paths[:SCORED_PATHS]):
        if path.std is not None:
            found |= {path_quantity(q, name): std for name, std in _parameters(path.std).items()}
    return found


def _outcome(result: Result, true_paths: Sequence[Path] | None) -> Outcome:
    """Without `true_paths`, as for power alone, the direction is scored in their place."""
    fix, score = result.fix, result.score
    errors = {FINAL: _known(POSE[:1], [score.position_error_m])}
    outcome = Outcome(
        status=fix.status,
        missed_scatterers=0,
        extra_scatterers=0,
        errors=errors,
        elapsed_ms=fix.elapsed_ms,
        warnings=" ".join(fix.warnings),
    )
    if true_paths is None:
        errors[FINAL] |= _known(DIRECTION, score.direction_error_deg or (None, None))
        outcome["has_rival"] = fix.rival_direction_deg is not None
        return outcome
    paired = Tally(score.scatterer_errors_m or ())
    outcome["missed_scatterers"] = missed = len(true_paths) - 1 - paired.count
    outcome["extra_scatterers"] = len(fix.scatterers_m) - paired.count
    # The bound is a mean over all scatterers, and the easy ones alone would flatter the method.
    rest = None if missed else paired.rms, score.orientation_error_deg, score.velocity_error_m_s
    errors[FINAL] |= _known(POSE[1:], rest)
    frequencies_hz = result.capture.frame.frequencies_hz
    cells = _cells(result.layout, float(frequencies_hz.max() - frequencies_hz.min()))
    for stage in fix.stages:
        if stage.paths and stage.name != FINAL:
            errors[stage.name] = path_errors(stage.paths, true_paths, cells)
    return outcome


def _cells(layout: Layout, bandwidth_hz: float) -> dict[str, float]:
    """Roughly how many resolution cells one unit of each parameter spans."""
    ris, ms = layout.ris, layout.ms
    per_metre = math.radians(1) / layout.wavelength_m
    surface = per_metre * max(ris.rows * ris.row_spacing_m, ris.columns * ris.column_spacing_m)
    return {
        "delay_s": bandwidth_hz,
        "aod_deg": per_metre * ms.antennas * ms.spacing_m,
        "elevation_deg": surface,
        "azimuth_deg": surface,
    }


def _differences(found: dict[str, float], true: dict[str, float]) -> dict[str, float]:
    differences = {name: found[name] - true[name] for name in found if name in true}
    if "azimuth_deg" in differences:
        differences["azimuth_deg"] = math.remainder(differences["azimuth_deg"], 360.0)
    return differences


def path_errors(
    found: Sequence[Path], true: Sequence[Path], cells: dict[str, float]
) -> dict[str, float]:
    """Signed errors, with paths paired one to one: a stage lists them in no particular order."""
    from scipy.optimize import linear_sum_assignment

    truths = [_parameters(path) for path in true]
    table = [[_differences(each, truth) for truth in truths] for each in map(_parameters, found)]
    # The logarithm keeps one wild parameter, such as a wrong lobe's angle, from deciding alone.
    costs = [
        [sum(math.log1p((pair.get(name, 0) * cells[name]) ** 2) for name in cells) for pair in row]
        for row in table
    ]
    return {
        path_quantity(q, name): error
        for i, q in zip(*linear_sum_assignment(costs), strict=True)
        if q < SCORED_PATHS
        for name, error in table[i][q].items()
    }
