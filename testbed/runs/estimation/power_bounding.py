"""The Cramér-Rao bounds of a twin's captures of power alone."""

from functools import cached_property

from drivers import Truth
from estimator import Frame, power_bounds
from estimator.crb.power import PowerBounds
from estimator.geometry import Scene
from sim.power import PowerTwin
from testbed.bench.twin import make_twin
from testbed.config import Config

_UNKNOWN = PowerBounds((None, None), None)


class PowerCrb:
    """For the direct path and the background of one config's twin, on a bench without flaws."""

    def __init__(self, config: Config) -> None:
        self._config = config

    @cached_property
    def _twin(self) -> PowerTwin | None:
        twin = self._config.twin and make_twin(self._config, self._config.run.seed)
        return twin if isinstance(twin, PowerTwin) else None

    def of(self, index: int, frame: Frame, truth: Truth | None) -> PowerBounds:
        """For capture `index`. All are None unless `truth` is that of a twin with noise.

        Raises:
            EstimatorError: power alone cannot be used with this frame.
        """
        if not (truth and truth.position_m and truth.gains and truth.noise_power and self._twin):
            return _UNKNOWN
        config, scene = self._config, Scene(truth.position_m, truth.orientation_deg)
        return power_bounds(
            config.layout(frame.frequencies_hz),
            frame,
            truth.position_m,
            truth.gains[0],
            truth.noise_power,
            self._twin.background(index, scene, frame),
            config.options(),
        )
