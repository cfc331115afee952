"""A first calibration, from searches that no error in the others can spoil."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.mounting import remounted
from estimator.calibration.survey import KnownCapture
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, Scene
from estimator.model.rays import DEPARTURE, RANGE, Pose, U, V, rays_of
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.model.waves import curvature_phasors
from estimator.search.ranges import RangeTransform

Models = Callable[[Frame, Calibration], SignalModel]

# Yaw and pitch are searched this far each way. Set by judgement; it is twice the prior on the yaw
# in `mounting`.
MOST_TILT_RAD = math.radians(20)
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
        models: gives the signal model of a frame under a calibration.
        known: what holds beforehand.
    """
    current = known
    for step in _delay, _bs_gains, _tilt_and_ms_gains:
        current = step([(models(each.frame, current), each) for each in captures], current)
    return current


Pairs = Sequence[tuple[SignalModel, KnownCapture]]


def _at_true_range(model: SignalModel, capture: KnownCapture) -> Complex:
    """(slots, subcarriers, BS antennas), with the direct ray's delay taken out."""
    received = model.receiver.by_antenna(
        capture.snapshots, model.receiver.observe(capture.snapshots)
    )
    return received * model.steering(RANGE, -true_ray(model, capture)[RANGE])[:, None]


def _delay(pairs: Pairs, current: Calibration) -> Calibration:
    period_m = min(model.periods[RANGE] for model, _ in pairs)
    cell_m = min(model.cells[RANGE] for model, _ in pairs)
    # Cables mostly add delay.
    lengths_m = np.arange(-period_m / 4, 3 * period_m / 4, cell_m / _OVERSAMPLING)
    votes = np.zeros(len(lengths_m))
    for model, capture in pairs:
        transform, received = RangeTransform(model), _at_true_range(model, capture)
        powers = sum((abs(transform(each)) ** 2).sum(0) for each in np.moveaxis(received, 2, 0))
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
        samples = model.receiver.observe(capture.snapshots).samples[: model.frame.slots]
        ray, setting = true_ray(model, capture), model.setting
        direct = samples @ model.steering(RANGE, -ray[RANGE])
        bent = curvature_phasors(ray, setting.elements_m, setting.carrier)
        self._profiles = model.profiles * bent.reshape(model.profiles.shape[1:])
        self._direct = direct / (np.linalg.norm(direct) + 1e-300)

    def fit(self, u: float, v: float) -> tuple[float, Complex]:
        """The share that is explained, and each MS antenna's coefficient."""
        model = self._model
        surface = self._profiles @ model.steering(U, u) @ model.steering(V, v)
        columns = model.setting.without_background(model.pilots.T * surface[model.block_of_slot])
        coefficients = np.linalg.lstsq(columns.T, self._direct, rcond=1e-9)[0].astype(complex)
        return float(np.vdot(self._direct, coefficients @ columns).real), coefficients

    def cosines(self, yaw_rad: float, pitch_rad: float) -> tuple[float, float]:
        """Where the model, which has the surface as planned, sees the ray if it is so turned."""
        layout = self._model.layout
        ris = remounted(layout.ris, (yaw_rad, pitch_rad, 0.0, 0.0, 0.0, 0.0))
        outward = np.subtract(self.capture.position_m, ris.position_m)
        both = outward / np.linalg.norm(outward) + layout.towards_bs
        planned = np.array([layout.ris.right, layout.ris.up]) @ layout.towards_bs
        u, v = np.array([ris.right, ris.up]) @ both - planned
        return u, v

    def share(self, yaw_rad: float, pitch_rad: float) -> float:
        return self.fit(*self.cosines(yaw_rad, pitch_rad))[0]


def _tilt_and_ms_gains(pairs: Pairs, current: Calibration) -> Calibration:
    model = pairs[0][0]
    # One capture of each place is enough for a start.
    arrivals = [_Arrivals(*pair) for pair in {pair[1].position_m: pair for pair in pairs}.values()]
    # Turning the surface turns both hops, so the cosines move twice as fast.
    counts = [
        math.ceil(2 * MOST_TILT_RAD * 3 / model.cells[axis]) * bool(model.observable[axis])
        for axis in (U, V)
    ]
    yaws, pitches = (np.linspace(-1, 1, 2 * n + 1) * MOST_TILT_RAD * bool(n) for n in counts)
    tilts = sorted(
        ((yaw, pitch) for yaw in yaws for pitch in pitches), key=lambda t: math.hypot(*t)
    )
    voters = arrivals[:: 1 + len(arrivals) // 12]
    tilt = max(tilts, key=lambda tilt: sum(each.share(*tilt) for each in voters))
    ris = remounted(model.layout.ris, (*tilt, 0.0, 0.0, 0.0, 0.0))
    current = replace(current, ris_normal=ris.normal, ris_up=ris.up)

    known = [each for each in arrivals if each.capture.orientation_deg is not None]
    if model.layout.ms.antennas == 1 or not known:
        return current
    gains = np.array(
        [
            each.fit(*each.cosines(*tilt))[1]
            * model.steering(DEPARTURE, -true_ray(model, each.capture)[DEPARTURE])
            for each in known
        ]
    )
    if np.linalg.matrix_rank(model.pilots) < model.layout.ms.antennas:
        return current
    gains /= np.linalg.norm(gains, axis=1, keepdims=True) + 1e-300
    return replace(current, ms_gains=normalised(np.linalg.svd(gains)[2][0]))
