"""What one capture at a known position says of the bench, beyond a calibration so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.calibration.changes import observe, received
from estimator.calibration.mounting import Mounting
from estimator.calibration.start import true_ray
from estimator.calibration.survey import KnownCapture
from estimator.factors.coherent import Fit
from estimator.factors.mounting import DirectRayMeasurement
from estimator.geometry import Complex, Real
from estimator.model.low_rank import LowRank
from estimator.model.observation import Observation
from estimator.model.rays import CURVATURE, DEPARTURE, MS_CURVATURE, PARALLAX, PLANE, RANGE
from estimator.model.resolution import SIDE_LOBE_CELLS
from estimator.model.signal import SignalModel
from estimator.search.detection import has_many_profiles
from estimator.search.finder import FoundPaths, PathFinder


@dataclass(frozen=True, eq=False)
class CaptureEvidence:
    """One capture's fit, on data of unit energy.

    Attributes:
        model: the one that it was fitted under.
        direct_ray: the direct ray's length and cosines, with their standard deviations.
        departure_error: measured less true sine; None without a true orientation.
        rays, gains: of all paths, the direct one first.
        samples: `Observation.samples`.
        received, signal: (slots, subcarriers, BS antennas), the data and all fitted paths.
        ms_gram, ms_matched: normal equations for each MS antenna's relative change of gain, and
            then for its slope over wavenumber.
        noise_power: per sample, free of misfit.
        level: the power that the direct ray's standard deviations assume, misfit included.
        unexplained: the share of the signal around the direct path that the fit misses.
        ray_covariance: of the flattened `rays`.
        energies: (paths,), each path's share of the data's.
        direct_level_db: as in `DirectLevel`, of this capture.
    """

    model: SignalModel
    direct_ray: DirectRayMeasurement
    departure_error: float | None
    rays: Real
    gains: Complex
    samples: Complex
    received: Complex
    signal: Complex
    ms_gram: Complex
    ms_matched: Complex
    noise_power: float
    level: float
    unexplained: float
    ray_covariance: Real
    energies: Real
    direct_level_db: float

    @property
    def frequencies_hz(self) -> Real:
        return self.model.setting.frequencies_hz

    @property
    def matched(self) -> Complex:
        """The data times the signal's conjugate, (subcarriers, BS antennas)."""
        return (self.received * self.signal.conj()).sum(0)

    @property
    def energy(self) -> Real:
        """The signal's, (subcarriers, BS antennas)."""
        return (abs(self.signal) ** 2).sum(0)

    def surveyed_ray(self, mounting: Mounting) -> Real:
        """The direct ray where `mounting` puts it, and not where misfit has drawn it."""
        ray, place = self.rays[:, 0].copy(), self.direct_ray.position_m
        ray[:DEPARTURE] += mounting.predicted(self.model.layout, place)[0]
        ray[:DEPARTURE] -= self.direct_ray.values
        ray[CURVATURE : CURVATURE + 1] = 1 / math.dist(place, mounting.ris.position_m)
        return ray


def one_per_point(evidence: Sequence[CaptureEvidence]) -> list[CaptureEvidence]:
    """Of `evidence`, the last capture at each position."""
    return list({each.direct_ray.position_m: each for each in evidence}.values())


def by_antenna(model: SignalModel, rays: Real, gains: Complex) -> Complex:
    """The sum of these paths, (slots, subcarriers, BS antennas)."""
    signal = model.signals(rays, model.by_antenna.under(model.setting)).combined(gains)
    return np.moveaxis(signal.reshape(-1, model.frame.slots, signal.shape[1]), 0, 2)


def _paths_from(finder: PathFinder, observation: Observation, start: Real) -> FoundPaths:
    """Without a global search for the direct ray, which might end on its mirror image."""
    model, pursuit = finder.model, finder.pursuit(observation.samples)
    alone = pursuit.fit(start[:, None])
    grown = finder.grow(observation, pursuit, alone)
    paths = finder.settle(observation, pursuit, grown, search_again=False)
    gaps = model.separations_cells(paths.fit.rays, alone.rays)[..., 0]
    near = gaps[[RANGE, DEPARTURE]].max(0) < SIDE_LOBE_CELLS
    resolved = near.sum() == 1 or paths.residual.is_noise or has_many_profiles(model)
    if gaps.max(0).min() < 1 and (resolved or paths.in_room):
        return paths
    # Paths beside the direct one that still leave misfit only patch it, and may have replaced it.
    fit = pursuit.fit(np.column_stack([alone.rays, paths.fit.rays[:, ~near]]))
    return finder.with_residual(observation, pursuit, pursuit.finish(fit))


def _best_departure(model: SignalModel, samples: Complex, ray: Real) -> float:
    rays = np.repeat(ray[:, None], 1 + int(8 / model.cells[DEPARTURE]), 1)
    rays[DEPARTURE] = np.linspace(-1, 1, rays.shape[1])
    signals = model.signals(rays, model.rough)
    scores = abs(signals.matched(samples)) ** 2 / (signals.gram().diagonal().real + 1e-300)
    return float(rays[DEPARTURE, scores.argmax()])


def _ms_equations(
    model: SignalModel, samples: Complex, fit: Fit, direct: int, true: Real
) -> tuple[Complex, Complex]:
    """From the signal that each MS antenna sends, and the same times the wavenumber."""
    tables, antennas = model.rough, model.layout.ms.antennas
    if antennas == 1:
        return np.empty((0, 0), complex), np.empty(0, complex)
    # Left as fitted, these would hide a bend in the channels' phases and a slope in their gains.
    rays, known = fit.rays.copy(), [r for r in (MS_CURVATURE, PARALLAX) if r < len(true)]
    rays[known, direct] = true[known]
    fit = Fit(model, samples, rays)
    fields = tables.waves(fit.rays).fields(tables.wavenumbers) * fit.gains[:, None, None, None]
    slots = np.array([tables.slot_parts(fields * alone[:, None]) for alone in np.eye(antennas)])
    slots = slots.reshape(antennas, -1, slots.shape[-1])
    tones = model.signals(fit.rays, tables).tones.reshape(slots.shape[1], -1)
    tones = np.array([tones, tones * model.setting.wavenumbers])[:, None].repeat(antennas, 1)
    parts = LowRank(np.array([slots, slots]), tones)
    return parts.gram(), parts.matched(fit.residual)


def examine(finder: PathFinder, capture: KnownCapture) -> CaptureEvidence:
    """Fit the capture's paths from its true direct ray on, under the finder's calibration."""
    model, layout = finder.model, finder.model.layout
    observation = observe(model, capture)
    start = true_ray(model, capture)
    if capture.orientation_deg is None and model.observable[DEPARTURE]:
        start[DEPARTURE] = _best_departure(model, observation.samples, start)
    paths = _paths_from(finder, observation, start)
    fit, residual = paths.fit, paths.residual
    direct = int(model.separations_cells(fit.rays, start[:, None]).max(0).argmin())
    step, periods = (fit.rays[:, direct] - start)[:PLANE], np.array(model.periods)
    step -= periods * np.rint(step / periods)

    covariance, known = residual.covariance
    rows = direct + fit.count * np.arange(DEPARTURE)
    stds = np.where(known[rows], np.sqrt(abs(covariance.diagonal()[rows])), np.inf)
    mounting = Mounting.of(layout, model.setting.calibration)
    values = mounting.predicted(layout, capture.position_m)[0] + step[:DEPARTURE]
    has_departure = capture.orientation_deg is not None and model.observable[DEPARTURE]
    order = [direct, *(q for q in range(fit.count) if q != direct)]
    in_order = (fit.count * np.arange(len(fit.rays))[:, None] + order).ravel()
    return CaptureEvidence(
        model,
        DirectRayMeasurement(capture.position_m, values, stds),
        float(step[DEPARTURE]) if has_departure else None,
        fit.rays[:, order],
        fit.gains[order],
        observation.samples,
        received(model, capture, observation),
        by_antenna(model, fit.rays, fit.gains),
        *_ms_equations(model, observation.samples, fit, direct, start),
        residual.noise_power,
        residual.level_at(direct).power,
        residual.unexplained(direct),
        covariance[np.ix_(in_order, in_order)],
        fit.energies[order],
        20 * math.log10(abs(fit.gains[direct]) * observation.amplitude * start[RANGE] + 1e-300),
    )
