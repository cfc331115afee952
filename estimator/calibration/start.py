"""A first calibration, from searches that no error in the others can spoil."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.changes import observe, received
from estimator.calibration.mounting import MOUNTING_STDS
from estimator.calibration.survey import KnownCapture
from estimator.factors.mounting import remounted, turned
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, Scene
from estimator.model.rays import DEPARTURE, RANGE, Pose, U, V, rays_of
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.model.waves import curvature_phasors
from estimator.search.ranges import RangeTransform
from estimator.solve.gains import Projection

Models = Callable[[KnownCapture, Calibration], SignalModel]

# Yaw and pitch are searched this far each way: two sigmas of the prior on the yaw.
_MOST_TILT_RAD = 2 * MOUNTING_STDS[0]
# Points of the delay's search in each resolution cell. A fit follows, so it is not critical.
_OVERSAMPLING = 4


def true_ray(model: SignalModel, capture: KnownCapture) -> Real:
    """The direct ray (coordinates,); its departure is 0 where the orientation is not known."""
    pose = Pose.of(Scene(capture.position_m, capture.orientation_deg))
    return rays_of(model.layout, pose, model.coordinates)[0][:, 0]


def first_calibration(
    models: Models, captures: Sequence[KnownCapture], known: Calibration
) -> Calibration:
    """The delay, then the BS's channels, then yaw and pitch, then the MS's channels.

    Args:
        models: gives the signal model of a capture under a calibration.
        known: what holds beforehand.
    """
    current = known
    for step in _delay, _bs_gains, _tilt_and_ms_gains:
        current = step([(models(each, current), each) for each in captures], current)
    return current


Pairs = Sequence[tuple[SignalModel, KnownCapture]]


def _at_true_range(model: SignalModel, capture: KnownCapture) -> Complex:
    """(slots, subcarriers, BS antennas), with the direct ray's delay taken out."""
    values = received(model, capture, observe(model, capture))
    return values * model.steering(RANGE, -true_ray(model, capture)[RANGE])[:, None]


def _delay(pairs: Pairs, current: Calibration) -> Calibration:
    period_m = min(model.periods[RANGE] for model, _ in pairs)
    cell_m = min(model.cells[RANGE] for model, _ in pairs)
    # Cables mostly add delay.
    lengths_m = np.arange(-period_m / 4, 3 * period_m / 4, cell_m / _OVERSAMPLING)
    votes = np.zeros(len(lengths_m))
    for model, capture in pairs:
        transform, values = RangeTransform(model), _at_true_range(model, capture)
        powers = sum((abs(transform(each)) ** 2).sum(0) for each in np.moveaxis(values, 2, 0))
        powers = np.interp(lengths_m, transform.ranges_m, powers, period=model.periods[RANGE])
        votes += powers / powers.max()
    if not pairs[0][0].observable[RANGE]:
        return current
    return replace(current, delay_s=float(lengths_m[votes.argmax()]) / SPEED_OF_LIGHT_M_S)


def _bs_gains(pairs: Pairs, current: Calibration) -> Calibration:
    """Every path leaves the surface in one beam, so the strongest beam shows the gains."""
    model = pairs[0][0]
    if model.layout.bs.antennas == 1:
        return current
    direct = [_at_true_range(*pair).mean(1) for pair in pairs]
    covariance = sum(each.T @ each.conj() / np.vdot(each, each).real for each in direct)
    gains = np.linalg.eigh(covariance)[1][:, -1] * model.receiver.beams[:, 0]
    return replace(current, bs_gains=normalised(gains))


def normalised(gains: Complex) -> tuple[complex, ...]:
    """With a mean square of 1 and a real sum, since each path's own gain takes up the rest.

    Args:
        gains: (count,), complex amplitudes.
    """
    scale = math.sqrt(np.mean(abs(gains) ** 2)) * np.exp(1j * np.angle(gains.sum()))
    return tuple((gains / scale).tolist())


class _Arrivals:
    """How much of a capture a direct ray explains from each direction, with free MS antennas."""

    def __init__(self, model: SignalModel, capture: KnownCapture) -> None:
        self._model, self.capture = model, capture
        samples = observe(model, capture).samples[: model.frame.slots]
        ray, setting = true_ray(model, capture), model.setting
        direct = samples @ model.steering(RANGE, -ray[RANGE])
        bent = curvature_phasors(ray, setting.elements_m, setting.carrier)
        self._profiles = model.profiles * bent.reshape(model.profiles.shape[1:])
        self._direct = direct / (np.linalg.norm(direct) + 1e-300)

    def fit(self, axes: Real) -> tuple[Real, Complex]:
        """The share that is explained (tilts,), and each MS antenna's gain (tilts, antennas),
        if the surface has these up, right and normal `axes` (tilts, 3, 3)."""
        model, layout = self._model, self._model.layout
        outward = np.subtract(self.capture.position_m, layout.ris.position_m)
        both = outward / np.linalg.norm(outward) + layout.towards_bs
        # The model has the feed as planned, so the whole turn shows in the MS's cosines.
        v, u = (axes[:, :2] @ both - np.dot([layout.ris.up, layout.ris.right], layout.towards_bs)).T
        by_row = np.tensordot(model.steering(U, u), self._profiles, (1, 2))
        surface = (by_row @ model.steering(V, v)[..., None])[:, None, model.block_of_slot, 0]
        signals = model.setting.without_background(model.pilots.T * surface)
        gains = Projection(signals).gains(self._direct[None])[:, 0]
        return (gains * (signals @ self._direct.conj())).sum(1).real, gains


def _tilt_and_ms_gains(pairs: Pairs, current: Calibration) -> Calibration:
    model = pairs[0][0]
    # One capture of each place is enough for a start.
    arrivals = [_Arrivals(*pair) for pair in {pair[1].position_m: pair for pair in pairs}.values()]
    # Turning the surface turns both hops, so the cosines move twice as fast.
    counts = [
        math.ceil(2 * _MOST_TILT_RAD * 3 / model.cells[axis]) * bool(model.observable[axis])
        for axis in (U, V)
    ]
    yaws, pitches = (np.linspace(-1, 1, 2 * n + 1) * _MOST_TILT_RAD * bool(n) for n in counts)
    tilts = np.stack(np.meshgrid(yaws, pitches, [0.0], indexing="ij"), -1).reshape(-1, 3)
    # Of tilts that fit alike, the least wins.
    tilts = tilts[np.linalg.norm(tilts, axis=1).argsort(kind="stable")]
    axes, voters = turned(model.layout.ris, tilts)[0], arrivals[:: 1 + len(arrivals) // 12]
    batches = np.array_split(axes, len(yaws))  # to bound the memory
    best = np.hstack([sum(each.fit(batch)[0] for each in voters) for batch in batches]).argmax()
    ris = remounted(model.layout.ris, (*tilts[best], 0.0, 0.0, 0.0))
    current = replace(current, ris_normal=ris.normal, ris_up=ris.up)

    known = [each for each in arrivals if each.capture.orientation_deg is not None]
    if model.layout.ms.antennas == 1 or not known:
        return current
    gains = np.array(
        [
            each.fit(axes[[best]])[1][0]
            * model.steering(DEPARTURE, -true_ray(model, each.capture)[DEPARTURE])
            for each in known
        ]
    )
    if np.linalg.matrix_rank(model.pilots) < model.layout.ms.antennas:
        return current
    gains /= np.linalg.norm(gains, axis=1, keepdims=True) + 1e-300
    return replace(current, ms_gains=normalised(np.linalg.svd(gains)[2][0]))
