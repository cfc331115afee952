"""What one capture at a known position says of the bench, beyond a calibration so far."""

from dataclasses import dataclass

import numpy as np

from estimator.calibrating.mounting import Sighting, expected
from estimator.calibrating.start import true_ray
from estimator.calibrating.survey import KnownCapture
from estimator.feed import Observation
from estimator.fit import Fit
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, Scene
from estimator.linalg import invert
from estimator.mapping import Pose
from estimator.model import ACROSS, DEPARTURE, RANGE, UP, PlaneModel
from estimator.robust.finder import PathFinder, Paths
from estimator.robust.ghosts import NEAR
from estimator.spherical.fit import fit_pose
from estimator.spherical.flatten import flattened, with_axis
from estimator.spherical.model import SphericalModel


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums for least squares, on data of unit energy.

    Attributes:
        departure_error: measured less true sine; None without a true orientation.
        matched, energy: (subcarriers, BS antennas), the data times the fitted signal's conjugate,
            and that signal's energy.
        ms_gram, ms_matched: normal equations for each MS antenna's relative change of gain, and
            then for its slope over wavenumber.
        noise_power: the residual's mean.
        level: the power that the sighting's deviations assume, misfit included.
        sent, direct: (slots,), what the MS sent along the direct ray, and what came at its delay.
    """

    sighting: Sighting
    departure_error: float | None
    frequencies_hz: Real
    matched: Complex
    energy: Real
    ms_gram: Complex
    ms_matched: Complex
    noise_power: float
    unexplained: float
    level: float
    sent: Complex
    direct: Complex


def _steps(model: PlaneModel, rays: Real, start: Real) -> Real:
    """From `start` (4,) to each ray's nearest alias, (paths, 4)."""
    steps, periods = rays.T - start, np.array(model.periods)
    return steps - periods * np.rint(steps / periods)


def _paths_from(finder: PathFinder, observation: Observation, start: Real) -> Paths:
    """Without a global search for the direct ray, which might end on its mirror image."""
    model, pursuit = finder.model, finder.pursuit(observation)
    alone = pursuit.fit(start[:, None])
    fit = finder.without_ghosts(observation, pursuit, finder.grow(observation, pursuit, alone)).fit
    paths = finder.assessed(observation, pursuit, pursuit.finish(fit))
    gaps = abs(_steps(model, paths.fit.rays, alone.rays[:, 0])) / model.cells * model.observable
    near = gaps[:, [RANGE, DEPARTURE]].max(1) < NEAR
    if gaps.max(1).min() < 1 and (near.sum() == 1 or paths.residual.misfit == 1):
        return paths
    # Paths beside the direct one that still leave misfit only patch it, and may have replaced it.
    fit = pursuit.fit(np.column_stack([alone.rays, paths.fit.rays[:, ~near]]))
    return finder.assessed(observation, pursuit, pursuit.finish(fit))


def _best_departure(model: PlaneModel, samples: Complex, ray: Real) -> float:
    sines = np.linspace(-1, 1, 1 + int(8 / model.cells[DEPARTURE]))
    slot_parts, tones = model.parts(np.vstack([np.repeat(ray[:3, None], len(sines), 1), sines]))
    scores = abs(slot_parts[0].conj() @ samples @ tones[0, 0].conj())
    return float(sines[(scores / (np.linalg.norm(slot_parts[0], axis=1) + 1e-300)).argmax()])


def _ms_equations(model: PlaneModel, fit: Fit, residual: Complex) -> tuple[Complex, Complex]:
    columns = model.steering(ACROSS, fit.rays[ACROSS]), model.steering(UP, fit.rays[UP])
    surface = np.einsum("brc,qc,qr->qb", model.profiles, *columns)[:, model.block_of_slot]
    sent = model.steering(DEPARTURE, fit.rays[DEPARTURE]).T[..., None] * model.pilots.T[:, None]
    slots = model.setting.without_background(sent * surface * fit.gains[:, None])
    tones = np.array([fit.subcarrier_parts, fit.subcarrier_parts * model.setting.wavenumbers])
    by_slot = np.einsum("mpt,nqt->mnpq", slots.conj(), slots)
    by_tone = np.einsum("ipf,jqf->ijpq", tones.conj(), tones)
    gram = np.einsum("mnpq,ijpq->imjn", by_slot, by_tone).reshape(2 * len(slots), -1)
    return gram, np.einsum("mpt,ipt->im", slots.conj(), tones.conj() @ residual.T).ravel()


def examine(finder: PathFinder, capture: KnownCapture) -> Evidence:
    """Fit the capture's paths from its true direct ray on, under the finder's calibration."""
    model, layout = finder.model, finder.model.layout
    observation = seen = model.feed.observe(capture.snapshots)
    true = true_ray(model, capture)
    start = true.copy()
    if capture.orientation_deg is None and model.observable[DEPARTURE]:
        start[DEPARTURE] = _best_departure(model, observation.samples, true)
    modes = np.zeros_like(observation.modes)
    if model.setting.exact:
        orientation = capture.orientation_deg if layout.ms.antennas > 1 else None
        pose = with_axis(layout, Pose.of(Scene(capture.position_m, orientation)), start[DEPARTURE])
        exact = fit_pose(SphericalModel(model), observation.modes, pose, np.empty((4, 0)), 0)
        seen, modes = (
            flattened(model, observation, exact, np.empty((4, 0)), start)[0],
            exact.signals[0],
        )
    paths = _paths_from(finder, seen, start)
    fit, scale = paths.fit, seen.amplitude / observation.amplitude
    residual = seen.samples - fit.signal()
    modes[0] = observation.samples - scale * residual
    signal = model.feed.spread(modes)

    steps = _steps(model, fit.rays, start)
    direct = int((abs(steps) / model.cells).max(1).argmin())
    noise, excess = paths.residual.noise_power, paths.residual.excesses[direct]
    # Misfit is not white, so whichever way it shows it may have moved any coordinate.
    level = max([noise, *(each.power for each in (excess.by_tone, excess.by_block) if each)])
    covariance, known = invert(2 * fit.curvature)
    rows = direct + fit.count * np.arange(3)
    stds = np.sqrt(abs(covariance.diagonal()[rows]) * level)
    delay_m = SPEED_OF_LIGHT_M_S * model.setting.calibration.delay_s
    values = expected(layout, layout.ris, delay_m, np.array([capture.position_m]))[0]
    has_departure = capture.orientation_deg is not None and model.observable[DEPARTURE]
    return Evidence(
        Sighting(
            capture.position_m, values + steps[direct, :3], np.where(known[rows], stds, np.inf)
        ),
        float(steps[direct, DEPARTURE]) if has_departure else None,
        model.setting.frequencies_hz,
        (model.feed.by_antenna(capture.snapshots, observation) * signal.conj()).sum(0),
        (abs(signal) ** 2).sum(0),
        *_ms_equations(model, fit, residual),
        fit.cost / model.size,
        paths.residual.unexplained if paths.residual.misfit > 1 else 0.0,
        level,
        model.pilots @ model.steering(DEPARTURE, fit.rays[DEPARTURE, direct]),
        observation.samples @ fit.subcarrier_parts[direct].conj(),
    )
