"""The factor of the surface's elements: each capture's direct path over its profiles.

Under profile b that path is, up to one free gain for the capture,

    sum over elements e of wave[e] profile[b, e] factor[b, e] (1 + coupling . neighbours[b, e])

Coupling and factors bias each capture's own angles, so a further yaw and pitch turn the wave. The
derivatives leave out what is small with the misfit, and the factors' part in their neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Complex, Real
from estimator.model.signal import SignalModel
from estimator.solve import Block, ResidualFactor
from estimator.solve.gains import Projection


@dataclass(frozen=True, eq=False)
class DirectPath:
    """One capture's direct path.

    Attributes:
        measured: (equations,), of unit energy.
        mixing: (equations, profiles), how each profile's sum enters those.
        signals: (profiles, rows, columns), what each ideal element adds to that sum.
        phases: (2, rows, columns), what a radian of yaw and of pitch adds to the wave's.
    """

    model: SignalModel
    measured: Complex
    mixing: Complex
    signals: Complex
    phases: Real


class ElementsFactor(ResidualFactor):
    """The module's equation. Its blocks are the yaw and pitch in radians; both couplings' real and
    imaginary parts; and, with `modes`, their weights under each profile and under all.

    Args:
        modes: the patterns that make up ``factor - 1``: those of each profile, (profiles, modes,
            rows, columns), and those of all, (modes, rows, columns). An axis of 1 stands for all
            rows or columns. The paths must then share one frame.
    """

    def __init__(
        self,
        blocks: tuple[Block, ...],
        paths: Sequence[DirectPath],
        modes: tuple[Complex, Complex] | None = None,
    ) -> None:
        self.blocks, self._paths, self._modes = blocks, paths, modes
        self.equations = 2 * sum(len(each.measured) - 1 for each in paths)

    def factors(self, *weights: Real) -> Complex:
        """On the elements, in a shape that broadcasts to (profiles, rows, columns)."""
        if self._modes is None:
            return np.ones((1, 1, 1), complex)
        own, common = self._modes
        apart = np.einsum("bm,bmrc->brc", weights[0].reshape(own.shape[:2]), own)
        return 1 + apart + np.tensordot(weights[1], common, 1)

    def residual(self, *values: Real) -> tuple[Real, Sequence[Real]]:
        tilt, coupling, *weights = values
        factors, errors, slopes = self.factors(*weights), [], []
        models = {each.model for each in self._paths}
        around = {model: model.neighbours(model.setting.nominal * factors) for model in models}
        for path in self._paths:
            neighbours = around[path.model]
            alone = path.signals * np.exp(1j * np.tensordot(tilt, path.phases, 1))
            coupled = alone * (1 + np.tensordot(coupling.view(complex), neighbours, 1))
            by_coupling = (neighbours * (alone * factors)).sum((2, 3))
            sums = [
                1j * np.tensordot(path.phases, coupled * factors, ((1, 2), (1, 2))),
                by_coupling.repeat(2, 0) * [[1], [1j], [1], [1j]],
            ]
            span = Projection((path.mixing @ (coupled * factors).sum((1, 2)))[None])
            mixing = span.residual(path.mixing.T) * span.gains(path.measured[None])
            slopes.append([each @ mixing for each in sums])
            if self._modes is not None:
                own, common = self._modes
                grouped = sum_over_groups(coupled, common.shape[1:])
                by_own = np.einsum("bmrc,brc->bm", own, grouped)[..., None] * mixing[:, None]
                by_common = np.tensordot(common, grouped, ((1, 2), (1, 2))) @ mixing
                slopes[-1] += [by_own.reshape(-1, len(path.measured)), by_common]
            errors.append(span.residual(path.measured[None])[0])
        by_block = [np.hstack(each).view(float).T for each in zip(*slopes, strict=True)]
        return np.concatenate(errors).view(float), by_block


def sum_over_groups(values: Complex, shape: tuple[int, ...]) -> Complex:
    """`values` (..., rows, columns), summed along each of those axes on which `shape` is 1."""
    return values.sum(tuple(axis for axis in (-2, -1) if shape[axis] == 1), keepdims=True)
