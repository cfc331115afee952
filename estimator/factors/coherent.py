"""Least-squares fit of paths to an observation, with the gains solved for at every step.

Under spherical waves a path has more unknowns: its curvature and, with an MS array, four more (see
`estimator.model.rays`). A weak prior holds those that it hardly shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Complex, Real
from estimator.model.low_rank import LowRank
from estimator.model.rays import CURVATURE, MS_CURVATURE, PLANE, RANGE, TWIST_U
from estimator.model.signal import SignalModel
from estimator.solve.descent import descend
from estimator.solve.gains import eliminate_gains
from estimator.solve.linalg import solve_hermitian

# Gauss-Newton steps of one fit. A cap on the work, set by judgement.
MAX_STEPS = 25
# Beyond half a cell a path's signal is no longer near its linearisation.
_LONGEST_STEP_CELLS = 0.5
# Derivatives that are only roughly right stop helping close to the minimum. So a fit ends after
# this many useless steps in a row. A cap on the work, set by judgement.
_ROUGH_FAILURES = 2
# The prior on twists is never narrower than a source this far away needs. Set by judgement, not
# derived.
_FARTHEST_M = 20.0
# Cables that nobody calibrated may double a path's length, and so halve this estimate of curvature.
_CURVATURE_SHARE = 0.5
# A path that is earlier than the strongest may be the direct one, if it has this share of that.
# That is -15 dB in energy. Set by judgement, not derived.
LEAST_DIRECT_ENERGY_SHARE = 0.03
# Rounding limits a fit's cost to about this share of the energy for each sample.
NOISE_FLOOR = 1e-12


@dataclass(eq=False, slots=True)
class Fit:
    """Rays, their best gains, and the likelihood's shape around them.

    Attributes:
        gains: (paths,), complex, for the observation of unit energy.
        cost: the residual's energy, as a share of the observation's.
        objective: the cost, plus what the prior on curvatures and twists adds.
        curvature: (coordinates times paths,) squared. Times 2 / noise power it is the rays' Fisher
            information with the gains unknown.
        gradient: such that ``curvature^-1 gradient`` is the Gauss-Newton step.
        gram: `LowRank.gram` of the rays.
        signals: of the paths, at unit gain.
    """

    rays: Real
    gains: Complex
    cost: float
    objective: float
    curvature: Real
    gradient: Real
    gram: Complex
    signals: LowRank
    _energies: Real | None = None

    @property
    def count(self) -> int:
        """How many paths there are."""
        return len(self.gains)

    def signal(self, without: Sequence[int] = ()) -> Complex:
        """The sum of all paths but those in `without`, (beams times slots, subcarriers)."""
        gains = self.gains.copy()
        gains[list(without)] = 0
        return self.signals.combined(gains)

    def outer_products(self, model: SignalModel) -> tuple[Complex, Complex]:
        """Slot parts (paths, slots) and subcarrier parts (paths, subcarriers), whose outer product
        is a path at unit gain in the strongest beam, or the nearest to it.
        """
        slots, tones = self.signals.slots[0, ..., : model.frame.slots], self.signals.tones[0]
        if model.separable:
            return slots[:, 0], tones[:, 0]
        delays = model.steering(RANGE, self.rays[RANGE]) * model.setting.weights[0]
        shares = delays.conj()[:, None] @ tones.swapaxes(1, 2) / delays.shape[1]
        return (shares @ slots)[:, 0], delays

    def energies(self) -> Real:
        """Each path's own energy ``|gain|^2 |signal|^2``, (paths,), over the observation's."""
        if self._energies is None:
            self._energies = np.abs(self.gains) ** 2 * self.gram.diagonal()[: self.count].real
        return self._energies


def linearise(model: SignalModel, samples: Complex, rays: Real) -> Fit:
    """Fit the gains of `rays`, and linearise the cost around those rays.

    For the paths' signals S and the samples y, the gains are ``g = (S^H S)^-1 S^H y`` and the cost
    is ``|y - S g|^2`` (variable projection). Spherical waves add a prior to the objective.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
        rays: (coordinates, paths).
    """
    count, (parts, signals) = rays.shape[1], model.parts_and_signals(rays)
    gram = parts.gram()
    if model.separable:
        matched = parts.matched(samples)
        gains = solve_hermitian(gram[:count, :count], matched[:count])
        cost = max(1.0 - float(np.vdot(matched[:count], gains).real), 0.0)
    else:
        gains = solve_hermitian(signals.gram(), signals.matched(samples))
        residual = samples - signals.combined(gains)
        cost, matched = float(np.vdot(residual, residual).real), parts.matched(residual)
    information = eliminate_gains(gram, gains)
    curvature, gradient, objective = information.curvature, information.gradient(matched), cost
    if model.coordinates > PLANE:
        energies = abs(gains) ** 2 * gram.diagonal()[:count].real
        means, precisions = _prior(model, rays, energies)
        weights, values = (cost / model.size / 2 * precisions).ravel(), (rays - means).ravel()
        curvature, gradient = curvature + np.diag(weights), gradient - weights * values
        objective += float(weights @ values**2)
    return Fit(rays, gains, cost, objective, curvature, gradient, gram, signals)


def _prior(model: SignalModel, rays: Real, energies: Real) -> tuple[Real, Real]:
    """A Gaussian prior's means and inverse variances, both in the shape of `rays`.

    A weak or far path hardly shows its curvatures and twist, and a fit would let them run off. No
    source is much nearer than `nearest_m`, and no twist or parallax exceeds the curvature.

    A path that is both the strongest and the first is taken to be direct, so its curvature is near
    one over its length. Left free, it would fit the flaws of a real surface, and make wrong lobes
    look good. Such misfit fills one dimension for each profile and not for each sample, so this
    prior is weighed against that. Where the model holds, the data overrule it.
    """
    means, precisions = np.zeros(rays.shape), np.zeros(rays.shape)
    precisions[CURVATURE : MS_CURVATURE + 1] = model.nearest_m**2
    precisions[TWIST_U:] = 1 / (4 * rays[CURVATURE] ** 2 + _FARTHEST_M**-2)
    strongest, ranges_m = energies.argmax(), rays[RANGE] % model.periods[RANGE]
    first_m = ranges_m[energies >= LEAST_DIRECT_ENERGY_SHARE * energies[strongest]].min()
    if model.delay_gives_range and ranges_m[strongest] < first_m + model.cells[RANGE] / 2:
        range_m = max(ranges_m[strongest], model.nearest_m)
        means[CURVATURE, strongest] = 1 / range_m
        precisions[CURVATURE, strongest] = (
            (range_m / _CURVATURE_SHARE) ** 2 * model.size / len(model.profiles)
        )
    return means, precisions * model.observable[:, None]


def wrap_fit(model: SignalModel, samples: Complex, fit: Fit) -> Fit:
    """The same signal with its rays as `SignalModel.wrap` gives them, which may turn the gains.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
    """
    rays = model.wrap(fit.rays)
    return fit if (rays == fit.rays).all() else linearise(model, samples, rays)


def refine_paths(
    model: SignalModel,
    samples: Complex,
    fit: Fit,
    tolerance: float,
    to_beat: float = np.inf,
    steps: int = MAX_STEPS,
) -> Fit:
    """Refine all paths at once.

    Args:
        samples: those that `fit` was made from.
        tolerance: stop once a step promises less than this many times the residual per sample.
        to_beat: give up once the cost is clearly not heading below this.
        steps: the most that are tried.
    """
    return descend(
        fit,
        lambda fit, step: linearise(model, samples, fit.rays + step.reshape(len(fit.rays), -1)),
        np.repeat(_LONGEST_STEP_CELLS * model.cells, fit.count),
        lambda fit: tolerance * max(fit.cost / model.size, NOISE_FLOOR / 100),
        steps=steps,
        failures=None if model.separable else _ROUGH_FAILURES,
        to_beat=to_beat + fit.objective - fit.cost,
    )
