"""Moving the twin's MS from point to point."""

from collections.abc import Sequence
from contextlib import ExitStack

from drivers import Bench, BenchInfo, KnowsTruth, Slot, Snapshot, Truth
from drivers.bench import Complex
from testbed.bench.connect import Target, connect
from testbed.bench.twin import make_twin, standing_blockers, twin_section
from testbed.config import Config
from testbed.runs.survey.points import Point


def with_places(config: Config, points: Sequence[Point], captures_each: int) -> Config:
    """`config` with a twin that goes through `points`; an `InputError` if it cannot."""
    twin_section(config)
    data = config.to_dict()
    data["twin"]["captures_per_place"] = captures_each
    data["twin"] |= {"waypoints": [], "blockages": [], "traced_places": None}
    data["twin"]["blockers"] = standing_blockers(config)
    data["twin"]["places"] = [
        {"position_m": point.truth.position_m, "orientation_deg": point.truth.orientation_deg}
        for point in points
    ]
    moved = config.with_data(data)
    make_twin(moved, moved.run.seed)
    return moved


class MovingTwin:
    """The twin for points that are typed one by one. A move takes effect when it is next opened."""

    def __init__(self, config: Config, target: Target) -> None:
        self._config, self._target = config, target
        self._stack = ExitStack()
        self._bench: Bench = make_twin(config, config.run.seed)
        self._info: BenchInfo | None = None

    def move(self, point: Point) -> None:
        self._config = with_places(self._config, [point], 1)

    def open(self) -> BenchInfo:
        self.close()
        self._bench = self._stack.enter_context(connect(self._config, self._target))
        self._stack.callback(self._bench.close)
        info = self._bench.open()
        # Emulators come back on other ports, which makes them no other bench.
        self._info = self._info or info
        return self._info

    def set_profile(self, profile: Complex) -> Complex:
        return self._bench.set_profile(profile)

    def measure(self, slot: Slot) -> Snapshot:
        return self._bench.measure(slot)

    def close(self) -> None:
        self._stack.close()

    def truth(self, capture: int) -> Truth | None:
        return self._bench.truth(capture) if isinstance(self._bench, KnowsTruth) else None
