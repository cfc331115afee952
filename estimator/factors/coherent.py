"""The factor of coherent samples: a sum of paths, each with an unknown complex gain.

Its cost is the residual's energy, as a share of the observation's. Under spherical waves a path has
more unknowns: its curvature and, with an MS array, four more (see `estimator.model.rays`). A weak
prior holds those that it hardly shows.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from estimator.geometry import Complex, Real
from estimator.model.low_rank import Expanded, LowRank, Signals
from estimator.model.motion import FASTEST_M_S
from estimator.model.rays import CURVATURE, DEPARTURE, MS_CURVATURE, PLANE, RANGE, TWIST_U, U
from estimator.model.resolution import LINEAR_CELLS
from estimator.model.signal import SignalModel
from estimator.solve import Block, Factor, Problem
from estimator.solve.gains import Projected, eliminate_gains
from estimator.solve.linalg import solve_hermitian

# Gauss-Newton steps of one fit. A cap on the work, set by judgement.
MAX_STEPS = 25
# Derivatives that are only roughly right stop helping close to the minimum. So a fit ends after
# this many useless steps in a row. A cap on the work, set by judgement.
ROUGH_FAILURES = 2
# The prior on twists is never narrower than a source this far away needs. Set by judgement.
_FARTHEST_M = 20.0
# Cables that nobody calibrated may double a path's length, and so halve this estimate of curvature.
_CURVATURE_SHARE = 0.5
# A path that is earlier than the strongest may be the direct one, if it has this share of that.
# That is -15 dB in energy. Set by judgement.
LEAST_DIRECT_ENERGY_SHARE = 0.03
# A path has six real unknowns, which take up so many complex samples.
SAMPLES_PER_PATH = 3
# A robot or a person turns by about a quarter circle in a second.
_FASTEST_TURN_RAD_S = math.pi / 2
# Rounding limits a fit's cost to about this share of the energy for each sample.
NOISE_FLOOR = 1e-12


class Fit:
    """Rays, their best gains, and the cost linearised around them.

    Derivatives take longer than signals, and are computed only when they are asked for.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
        like: another fit, whose signals are taken over for the rays that it shares.

    Attributes:
        rays: (coordinates, paths), as in `estimator.model.rays`.
        signals, signal_gram: of the paths at unit gain, and their inner products (paths, paths).
        gains: (paths,), complex.
        energies: (paths,), each path's own, ``|gain|^2 |signal|^2``.
        residual_energy: what they leave.
        cost: that, plus what the prior on curvatures and twists adds.
    """

    def __init__(
        self, model: SignalModel, samples: Complex, rays: Real, like: "Fit | None" = None
    ) -> None:
        self._model, self._samples, self.rays = model, samples, rays
        count = self.count = rays.shape[1]
        self.signals: Signals
        if model.separable:
            # One outer product for each path: its derivatives come at almost no extra cost.
            parts = model.parts(rays)
            self.signals, self.gram = parts.first_column(), parts.gram()
            self._matched, self.signal_gram = parts.matched(samples), self.gram[:count, :count]
            self.gains = solve_hermitian(self.signal_gram, self._matched[:count])
            self._projected = eliminate_gains(self.gram, self.gains)
            left = 1.0 - np.vdot(self._matched[:count], self.gains).real
        else:
            self.signals = like._signals_of(rays) if like else model.new_signals(rays)
            self.signal_gram = self.signals.gram()
            self.gains = solve_hermitian(self.signal_gram, self.signals.matched(samples))
            left = np.vdot(self.residual, self.residual).real
        self.cost = self.residual_energy = max(float(left), 0.0)
        self._prior: tuple[Real, Real] | None = None
        if len(rays) > PLANE:
            means, precisions = _prior(model, rays, self.energies)
            weights, errors = (self.cost / model.size / 2 * precisions).ravel(), means - rays
            self._prior = weights, weights * errors.ravel()
            self.cost += float(self._prior[1] @ errors.ravel())

    def _signals_of(self, rays: Real) -> Signals:
        """`SignalModel.new_signals`, with those that this fit has taken over."""
        if not isinstance(self.signals, Expanded):
            return self._model.new_signals(rays)
        new, old = np.nonzero((rays.T[:, None] == self.rays.T).all(2))
        values = np.empty(
            (rays.shape[1], *self.signals.values.shape[1:]), self.signals.values.dtype
        )
        values[new] = self.signals.values[old]
        if len(rest := np.delete(np.arange(len(values)), new)):
            values[rest] = self._model.new_signals(rays[:, rest]).dense()[0]
        return Expanded(values)

    @cached_property
    def energies(self) -> Real:
        return abs(self.gains) ** 2 * self.signal_gram.diagonal().real

    @cached_property
    def residual(self) -> Complex:
        """The samples less all paths."""
        return self._samples - self.signals.combined(self.gains)

    def residual_with(self, paths: Sequence[int]) -> Complex:
        """The samples less all paths but these."""
        if not paths:
            return self.residual
        gains = self.gains.copy()
        gains[list(paths)] = 0
        return self._samples - self.signals.combined(gains)

    @cached_property
    def _parts(self) -> LowRank:
        parts = self._model.parts(self.rays)
        # No fit may move a coordinate that the frame cannot show.
        parts.slots[1:][~self._model.observable] = 0
        return parts

    @cached_property
    def gram(self) -> Complex:
        """`LowRank.gram` of the paths and their derivatives."""
        return at_true_ranges(self._model, self._parts.gram(), both_axes=True)

    @cached_property
    def _matched(self) -> Complex:
        return at_true_ranges(self._model, self._parts.matched(self.residual))

    @cached_property
    def _projected(self) -> Projected:
        return eliminate_gains(self.gram, self.gains)

    @property
    def gradient(self) -> Real:
        """By the flattened rays."""
        gradient = self._projected.gradient(self._matched)
        return gradient if self._prior is None else gradient + self._prior[1]

    @property
    def normal_matrix(self) -> Real:
        """Times 2 / noise power it is the flattened rays' Fisher information."""
        matrix = self._projected.normal_matrix
        return matrix if self._prior is None else matrix + np.diag(self._prior[0])

    def overlaps(self, others: LowRank) -> tuple[Real, Complex, Complex]:
        """For further signals h, less what these paths' gains can take up of them: their energies,
        ``h^H residual``, and ``D^H h`` (flattened rays, others) for the derivatives D.

        Args:
            others: from the model's `rough` tables, as D is.
        """
        count, products = self.count, self._parts.products(others)
        taken = solve_hermitian(self.gram[:count, :count], products[:count])
        energies = others.gram().diagonal().real - (products[:count].conj() * taken).real.sum(0)
        shared = self._projected.mixing().conj().T @ products
        matched = others.matched(self.residual) - taken.conj().T @ self._matched[:count]
        return energies, matched, shared

    def explained_instead(self, path: int, others: LowRank) -> Real:
        """The energy that each of `others` explains in place of `path`, all gains fitted again."""
        kept, gram = np.arange(self.count) != path, self.signal_gram
        each = map(self.signals.combined, np.eye(self.count, dtype=complex))
        products = np.array([*map(others.matched, each)]).conj()[kept]
        taken = np.linalg.pinv(gram[kept][:, kept], hermitian=True) @ products
        left = others.gram().diagonal().real - (products.conj() * taken).real.sum(0)
        matched = others.matched(self.residual_with([path]))
        matched -= self.gains[path] * (gram[kept, path] @ taken.conj())
        return abs(matched) ** 2 / np.maximum(left, 1e-300)

    def outer_products(self) -> tuple[Complex, Complex]:
        """Slot parts (paths, slots) and subcarrier parts (paths, subcarriers), whose outer product
        is a path at unit gain in the strongest beam, or the nearest to it."""
        model, signals = self._model, self.signals
        if model.separable and isinstance(signals, LowRank):
            return signals.slots[0, :, 0, : model.frame.slots], signals.tones[0, :, 0]
        delays = model.delays(self.rays) * model.setting.weights[0]
        return signals.along(delays / delays.shape[1])[:, : model.frame.slots], delays


def at_true_ranges(model: SignalModel, products: Complex, both_axes: bool = False) -> Complex:
    """Inner products of `SignalModel.parts`, for a range's rate that leaves the range as it is.

    Under a sweep that rate also moves the range that is seen, so its column gains the range's.
    """
    if model.motion is not None and (lag_s := model.motion.sweep_lag_s):
        for each in (products, products.T)[: 1 + both_axes]:
            paths = len(each) // (1 + len(model.cells))
            first = (1 + model.coordinates) * paths
            each[first : first + paths] += lag_s * each[paths : 2 * paths]
    return products


def _prior(model: SignalModel, rays: Real, energies: Real) -> tuple[Real, Real]:
    """A Gaussian prior's means and inverse variances, both in the shape of `rays`.

    A weak or far path hardly shows its curvatures and twist, and a fit would let them run off. No
    source is much nearer than `nearest_m`, and no twist or parallax exceeds the curvature. No
    direction drifts faster than a walking pace turns it.

    A path that is both the strongest and the first is taken to be direct, so its curvature is near
    one over its length. Left free, it would fit the flaws of a real surface, and make wrong lobes
    look good. Such misfit fills one dimension for each profile and not for each sample, so this
    prior is weighed against that. Where the model holds, the data overrule it.
    """
    means, precisions = np.zeros(rays.shape), np.zeros(rays.shape)
    if model.motion is not None:
        turning = rays[RANGE].clip(model.nearest_m) if model.delay_gives_range else model.nearest_m
        precisions[model.coordinates + U :] = (turning / FASTEST_M_S) ** 2
        precisions[model.coordinates + DEPARTURE :] = _FASTEST_TURN_RAD_S**-2
    if model.coordinates == PLANE:
        return means, precisions * model.observable[:, None]
    bends = precisions[: model.coordinates]
    bends[CURVATURE : MS_CURVATURE + 1] = model.nearest_m**2
    bends[TWIST_U:] = 1 / (4 * rays[CURVATURE] ** 2 + _FARTHEST_M**-2)
    strongest, ranges_m = energies.argmax(), rays[RANGE] % model.periods[RANGE]
    first_m = ranges_m[energies >= LEAST_DIRECT_ENERGY_SHARE * energies[strongest]].min()
    if model.delay_gives_range and ranges_m[strongest] < first_m + model.cells[RANGE] / 2:
        range_m = max(ranges_m[strongest], model.nearest_m)
        means[CURVATURE, strongest] = 1 / range_m
        precisions[CURVATURE, strongest] = (
            (range_m / _CURVATURE_SHARE) ** 2 * model.size / len(model.profiles)
        )
    return means, precisions * model.observable[:, None]


class CoherentFactor(Factor):
    """`samples`, as for `Fit`, against so many `paths`. Its block is their rays."""

    def __init__(self, model: SignalModel, samples: Complex, paths: int) -> None:
        self._model, self._samples = model, samples
        self.blocks = (Block("rays", (LINEAR_CELLS * model.cells).repeat(paths)),)

    def linearised(self, *values: Real) -> Fit:
        return Fit(self._model, self._samples, values[0])


def refine_paths(
    model: SignalModel,
    samples: Complex,
    fit: Fit,
    tolerance: float,
    to_beat: float = math.inf,
    steps: int = MAX_STEPS,
) -> Fit:
    """Refine all paths at once.

    Args:
        samples: those that `fit` was made from.
        tolerance: stop once a step promises less than this many times the residual per sample.
        to_beat: give up once the residual's energy is clearly not heading below this.
    """
    if not steps:
        return fit
    factor = CoherentFactor(model, samples, fit.count)
    problem, floor = Problem([factor]), NOISE_FLOOR / 100
    return problem.solve(
        problem.at({factor.blocks[0]: fit.rays}, [fit]),
        negligible=lambda now: tolerance * max(now.terms[0].residual_energy / model.size, floor),
        steps=steps,
        failures=None if model.separable else ROUGH_FAILURES,
        to_beat=to_beat + fit.cost - fit.residual_energy,
    ).terms[0]


def wrap_fit(model: SignalModel, samples: Complex, fit: Fit) -> Fit:
    """The same signal with its rays as `SignalModel.wrap` gives them, which may turn the gains."""
    rays = model.wrap(fit.rays)
    return fit if (rays == fit.rays).all() else Fit(model, samples, rays, fit)
