"""Whether the feed is as it was surveyed, or something stands between the surface and the BS.

Every path of the MS reaches the BS by each of the feed's ways, so a capture holds copies of it, at
the offsets and with the gains that the survey learnt. If the direct way is blocked, the strongest
path is such a copy, and would put the MS metres away. So each strong way is tried as the one that
this path took, and the one whose other copies are there wins.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real
from estimator.model.rays import DEPARTURE, RANGE
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.model.waves import point_wave
from estimator.solve.chance import RARE_SIGMAS

# The strongest ways that are tried. A box has five walls in front of the surface, and the sixth
# way is the direct one.
_TRIED_WAYS = 6
# A way is either there or not, so half its amplitude decides.
_PASSES = 0.5


@dataclass(frozen=True, eq=False)
class FeedState:
    """A feed that is not as surveyed.

    Attributes:
        passed: (sources,), the share of each one's amplitude that arrives, the direct one first.
            None if the reflections are missing, and nothing shows which way the path took.
        ray: (coordinates,), the MS's strongest path without the offset of the way that it took.
    """

    passed: Complex | None
    ray: Real


class FeedTest:
    """The ways of one model's feed. A *way* is the sources that share a resolution cell."""

    def __init__(self, model: SignalModel) -> None:
        feed = model.feed
        self._offsets = (feed.rays - feed.rays[:, :1])[:DEPARTURE]
        waves = feed.by_source(model.receiver.beams[:, 0])
        self._fed = (feed.gains[:, None] * waves).astype(np.complex64)
        self._profiles = (
            model.reflections[0].reshape(len(model.profiles), -1).T.astype(np.complex64)
        )
        self._detours = model.steering(RANGE, self._offsets[RANGE]) * model.setting.weights[0]
        # Dead elements are learnt as sources without a detour, and go with the direct one.
        is_near = model.separations_cells(feed.rays, feed.rays)[:DEPARTURE].max(0) < 1
        is_near[0] |= abs(self._offsets[RANGE]) < model.nearest_m
        ways, is_free, self._leaders = [], np.ones(len(is_near), bool), []
        for source in 0, *(1 + np.argsort(-np.linalg.norm(self._fed[1:], axis=1))).tolist():
            if is_free[source]:
                self._leaders.append(source)
                ways.append(is_near[source] & is_free)
                is_free &= ~ways[-1]
        self._ways = np.array(ways, float)

    def __call__(self, model: SignalModel, samples: Complex, ray: Real) -> FeedState | None:
        """None if the feed is as surveyed, or if this capture cannot tell.

        Args:
            model: this one's, or the same under the capture's changes.
            samples: `Observation.samples`.
            ray: (coordinates,), of the strongest path.
        """
        if len(self._ways) == 1:
            return None
        gains, energies, floors = self._gains(model, samples, ray)
        echoes = (gains[1:] / gains[0]) @ energies[1:] / energies[1:].sum()
        if abs(echoes - 1) < _PASSES:
            return None
        # Without the test's own error, the echoes would be within `_PASSES` of what was surveyed.
        error = np.sqrt(floors[1:] @ energies[1:] / 2) / energies[1:].sum() / abs(gains[0])
        best, state = -np.inf, None
        for way, leader in enumerate(self._leaders[:_TRIED_WAYS]):
            own = self._less_offset(model, ray, leader) if way else ray
            if own[RANGE] > 0:
                score, passed = _likeliest(*self._gains(model, samples, own), way)
                if score > best:
                    best, state = score, FeedState(passed @ self._ways, own)
        # If the path took the direct way, all echoes together must show its loss. A few may have
        # met the MS's own reflections, as they do in a narrow band.
        if state and state.ray is ray and _PASSES * echoes.real < 1:
            state = None
        if state and state.passed is not None and abs(state.passed[0]) < _PASSES:
            return state
        is_missing = echoes.real < _PASSES and RARE_SIGMAS * error < 1 - echoes.real
        return FeedState(None, ray) if is_missing else None

    def _less_offset(self, model: SignalModel, ray: Real, source: int) -> Real:
        own = ray[:, None].copy()
        own[:DEPARTURE, 0] -= self._offsets[:, source]
        return model.source_rays(own, 1 / max(own[RANGE, 0], model.nearest_m))[:, 0]

    def _gains(self, model: SignalModel, samples: Complex, ray: Real) -> tuple[Complex, Real, Real]:
        """For each way: the gain of the path `ray` as that way alone shows it, the energy of its
        signal at unit gain, and the power per sample of all else at its delay."""
        setting = model.setting
        wave = point_wave(ray[: model.coordinates], setting.elements_m, setting.carrier)
        sent = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
        if model.motion is not None:
            farther_m = model.motion.course(ray[:, None]).farther_m
            sent = sent * np.exp(-1j * setting.carrier * farther_m)
        by_block = (self._fed * wave.astype(np.complex64)) @ self._profiles
        by_slot = by_block[:, model.block_of_slot] * sent
        slots, tones = (
            setting.without_background(by_slot),
            self._detours * model.delays(ray[:, None]),
        )
        at_delay = tones.conj() @ samples[: model.frame.slots].T
        gram = (slots.conj() @ slots.T) * (tones.conj() @ tones.T)
        energies = (self._ways @ gram * self._ways).sum(1).real + 1e-300
        gains = self._ways @ (slots.conj() * at_delay).sum(1) / energies
        whole = (abs(at_delay[self._leaders]) ** 2).sum(1) / tones.shape[1]
        floors = np.maximum(whole - abs(gains) ** 2 * energies, 0) / max(setting.slots - 1, 1)
        return gains, energies, floors


def _likeliest(gains: Complex, energies: Real, floors: Real, taken: int) -> tuple[float, Complex]:
    """The most energy that one path explains, if each reflection passes whole or not at all and
    the direct way with any loss; and what each way then passes.

    Args:
        taken: the way that the strongest path took. With a reflection, that gives the path's gain.
            Otherwise any strong way may.
    """
    trusted = gains[[taken] if taken else slice(_TRIED_WAYS)][:, None]
    ratios = gains / trusted
    explained = np.maximum(2 * ratios.real - 1, 0) * abs(trusted) ** 2 * energies
    # A way that is lost in what else arrives at its delay proves nothing.
    explained *= abs(gains) ** 2 * energies > RARE_SIGMAS**2 / 2 * floors
    explained[:, 0] = np.minimum(abs(gains[0]), abs(trusted[:, 0])) ** 2 * energies[0]
    # With no second reflection, the direct way's gain would be left to chance.
    scores = explained.sum(1) * ((np.count_nonzero(explained[:, 1:], 1) > 1) | (ratios[:, 0] == 1))
    best = int(scores.argmax())
    passed = (ratios[best].real > _PASSES).astype(complex)
    passed[0] = ratios[best, 0] * (abs(gains[0]) ** 2 * energies[0] > RARE_SIGMAS**2 * floors[0])
    return float(scores[best]), passed


def with_feed_state(calibration: Calibration, passed: Complex) -> tuple[Calibration, float]:
    """`calibration` with the feed's ways as they now pass, and with all detours counted from the
    strongest one's, which a search looks through. That detour follows, in metres."""
    pairs = zip(calibration.feed_reflections, passed[1:].tolist(), strict=True)
    left = [each for each, share in pairs if share]
    strongest = max(left, key=lambda each: abs(each.gain))
    detour_m = strongest.detour_m if abs(strongest.gain) > abs(passed[0]) else 0.0
    changed = replace(
        calibration,
        delay_s=calibration.delay_s + detour_m / SPEED_OF_LIGHT_M_S,
        direct_feed=(complex(passed[0]), -detour_m),
        feed_reflections=tuple(replace(each, detour_m=each.detour_m - detour_m) for each in left),
    )
    return changed, detour_m
