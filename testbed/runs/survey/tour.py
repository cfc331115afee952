"""A survey in which a positioner carries the MS, with RF off while it moves.

On the fly, a point's captures are taken on the leg that ends at it, and the first point's at rest.
Capture k belongs to point k // captures_per_point, so a recording says by itself where to go on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from drivers import BenchError, Truth
from estimator.geometry import Vector
from testbed.bench.positioner import Carriage, carriage, spelt
from testbed.bench.session import Order
from testbed.bench.twin import twin_section
from testbed.config import Config
from testbed.config.keys import names_a_class
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.frames.schedule import build_frame
from testbed.runs.survey.points import MovingTwin, Point, Survey, with_places
from testbed.store.recording import Recording

_ROUNDING_M = 1e-9


class Tour:
    """Chooses each capture, and brings the MS to its point. Making it checks every point.

    Args:
        twin: its MS goes wherever the emulated machine does.
    """

    def __init__(
        self,
        survey: Survey,
        config: Config,
        twin: MovingTwin | None,
        on_notice: Callable[[str], None],
    ) -> None:
        assert config.positioner is not None and survey.points
        self._config, self._section, self._twin = config, config.positioner, twin
        self._points, self._each = survey.points, survey.captures_per_point
        self._on_notice = on_notice
        self._targets_m = [point.truth.position_m or (0.0, 0.0, 0.0) for point in self._points]
        self._orientation_deg = self._one_orientation()
        self._require_reach()
        self._is_on_the_fly = self._section.on_the_fly
        if twin is not None:
            with_places(config, self._points, 1)
            if self._is_on_the_fly and twin_section(config).slot_s is None:
                self._is_on_the_fly = False
                on_notice(
                    "positioner.on_the_fly has no effect in this rehearsal, since the twin holds "
                    "still during each capture. Set twin.slot_s."
                )
        self._frame = build_frame(config, config.run.seed)
        self._carriage: Carriage | None = None

    def require_same_points(self, path: Path) -> None:
        """Refuse to resume a recording whose captures are not at this survey's points."""
        recording = None
        # What is wrong with the file is said once it is locked, by `read_progress`.
        with suppress(InputError):
            recording = Recording(path)
        for capture in recording.captures() if recording else ():
            number = capture.index // self._each
            was_m = capture.truth.position_m if capture.truth else None
            now_m = self._targets_m[number] if number < len(self._targets_m) else None
            if not (was_m and now_m) or self._miss_m(was_m, number) > self._section.tolerance_m:
                raise InputError(
                    f"{path} cannot be resumed: capture {capture.index} is at "
                    f"{spelt(was_m) if was_m else 'no known position'}, and this survey has it "
                    f"{f'at {spelt(now_m)}' if now_m else 'past its end'}. Give the same points "
                    "and --captures-per-point, or record to another file."
                )

    @contextmanager
    def positioner(self) -> Iterator[Carriage]:
        """The machine that `step` moves, for the run's session to stop."""
        rehearsed = self._twin is not None
        if rehearsed and names_a_class(driver := self._section.driver):
            self._on_notice(
                f"A rehearsal does not load your own positioner ({driver}). An emulated GRBL "
                "machine stands in for it."
            )
        with carriage(self._config, rehearsed) as self._carriage:
            yield self._carriage

    def step(self, index: int, _: Result | None) -> Order:
        """Move, if capture `index` is at a new point. The bench is closed then."""
        machine = self._carriage
        assert machine is not None
        number, taken = divmod(index, self._each)
        target_m = self._targets_m[number]
        from_m, is_new = self._leg_start_m(number), not (machine.is_open and taken)
        is_flown = from_m != target_m
        try:
            if machine.is_under_way and is_new:
                machine.arrive(from_m)
            elif is_new:
                self._move(machine, index, from_m)
        except BenchError as error:
            error.add_note(f"The survey stopped on its way to point {number + 1}. RF is off.")
            raise

        if self._twin is not None and is_new:
            here = Point(Truth(machine.simulated_position_m(), self._orientation_deg))
            self._twin.move(here)
            if is_flown:
                self._twin.depart(target_m, self._section.speed_m_s, index)

        def confirmed(capture: Capture) -> Truth:
            """A capture during which the machine failed is not kept."""
            known = capture.truth if self._twin else None
            known = known or Truth(orientation_deg=self._orientation_deg)
            if not is_flown:
                return replace(known, position_m=machine.confirm(target_m))
            logged = machine.truth(capture, target_m)
            # A twin's MS travels on the twin's clock, and the emulated machine far faster.
            return known if self._twin else replace(logged, orientation_deg=known.orientation_deg)

        start = partial(machine.depart, target_m) if is_flown and is_new else None
        return Order(index, self._frame, confirmed, rest=taken + 1 == self._each, start=start)

    def _leg_start_m(self, number: int) -> Vector:
        """Where the captures of that point begin."""
        return self._targets_m[max(number - 1, 0) if self._is_on_the_fly else number]

    def _miss_m(self, position_m: Vector, number: int) -> float:
        """How far that is from wherever the captures of that point may be."""
        from_m = self._leg_start_m(number)
        leg_m, way_m = np.subtract([self._targets_m[number], position_m], from_m)
        share = np.clip(way_m @ leg_m / (leg_m @ leg_m), 0, 1) if leg_m.any() else 0
        return math.hypot(*(way_m - share * leg_m))

    def _move(self, machine: Carriage, index: int, target_m: Vector) -> None:
        if not machine.is_open:
            machine.open()
            if machine.caution:
                self._on_notice(machine.caution)
            if not self._section.home and self._twin is None:
                self._require_known_zero(machine.position_m(), index)
        machine.go_to(target_m)

    def _require_known_zero(self, position_m: Vector, index: int) -> None:
        """A controller that has restarted calls wherever it stands zero."""
        if math.dist(position_m, self._section.origin_m) > self._section.tolerance_m:
            return
        if index:
            raise BenchError(
                "[positioner] it reports its zero, as after a restart, and without homing nothing "
                "says where that is. Bring the MS back to positioner.origin_m, restart the "
                f"controller, and record the points from {index // self._each + 1} on to a new file"
            )
        self._on_notice(f"Without homing, the MS is taken to stand at {spelt(position_m)} now.")

    def _one_orientation(self) -> tuple[float, float] | None:
        given = {point.truth.orientation_deg for point in self._points}
        given = (given | {self._section.orientation_deg}) - {None}
        if len(given) > 1:
            raise InputError(
                "The positioner cannot turn the MS, but the survey has several orientations. "
                "Leave them out of the points, and set positioner.orientation_deg."
            )
        return given.pop() if given else None

    def _require_reach(self) -> None:
        section = self._section
        machine_m = section.on_machine(self._targets_m)
        aside_m = np.linalg.norm(section.in_room(machine_m) - self._targets_m, axis=1)
        beyond = abs(machine_m - np.clip(machine_m, *np.transpose(section.travel_m))) > _ROUNDING_M
        # The other half of the tolerance is left for the machine's own error.
        bad = np.flatnonzero(beyond.any(axis=1) | (aside_m > section.tolerance_m / 2))
        if not bad.size:
            return
        first = bad[0]
        reason = f"lies {1e3 * aside_m[first]:,.1f} mm off the line or plane of its axes"
        for axis in np.flatnonzero(beyond[first])[:1]:
            low, high = section.travel_m[axis]
            reason = (
                f"needs {'XYZ'[axis]} = {machine_m[first, axis]:.6g} m, and positioner.travel_m "
                f"allows {low:g} to {high:g}"
            )
        raise InputError(
            f"The positioner cannot reach {bad.size:,} of {len(self._points):,} points. Point "
            f"{first + 1}, {self._points[first]}, {reason}. Nothing has moved. Correct the points, "
            "or positioner.origin_m and positioner.axes."
        )
