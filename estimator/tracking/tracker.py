"""Deciding what each fix is: the MS, an outlier, an NLoS fix, or the MS somewhere new.

A fix within the gate of any filter's prediction is used; of a position and its rival, the likelier
one. A fix from a known scatterer's direction, where the MS was not expected, is refused as NLoS.
One that lies elsewhere is a jump: it is taken at once if it is "ok" and shows a well-known
scatterer where the map has it, and otherwise when a second fix confirms it. So without scatterers a
jump is taken one capture late, unless its path is earlier and stronger than the track's. The track
may then have followed NLoS fixes, and is given up at once with all that it has mapped. A track
starts from one "ok" fix, or from two suspect ones that agree.

In a known room, a fix from reflections enters like any other, with its own covariance. Its first
path is an image's, so it is not tested for NLoS and leaves the map as it is. A fix from beyond the
walls is refused, as is one on which the arithmetic fails.

Someone who walks through the direct path gives a run of suspect fixes that agree with each other.
So where captures have slot times, a track that has had a recent "ok" fix takes suspect ones only
from where the MS can have gone, and one that has had none gives way to the first.

A used fix's velocity, where it has one, is a second measurement. Its errors are taken as
independent of the position's.

Time comes from the captures alone (`clock`), so a replay repeats a track exactly.
"""

import math
from contextlib import suppress

import numpy as np

from estimator.errors import EstimatorError
from estimator.fix import Covariance, Fix, as_covariance
from estimator.geometry import Layout, Real, Vector, vector
from estimator.quality.status import NUMERICAL_ERRORS
from estimator.search.room import TO_OVERRULE
from estimator.tracking.clock import CaptureClock
from estimator.tracking.heading import OrientationFilter
from estimator.tracking.motion import (
    GATE_CHI_SQUARE,
    MotionBelief,
    MotionModel,
    chi_square,
    regularised,
)
from estimator.tracking.nlos import (
    FirstPath,
    UnplacedPaths,
    has_scatterer_along,
    is_beyond_walls,
    is_nlos,
)
from estimator.tracking.scatterers import ScattererMap, scatterers_of
from estimator.tracking.settings import Settings
from estimator.tracking.track import Track

# A suspect fix's standard deviations are taken as this many times what it states. Set by judgement.
_SUSPECT_STD_FACTOR = 2.0
# For so many captures, a second fix can still confirm one that fitted no track. Set by judgement.
_CONFIRMATION_CAPTURES = 3
# An MS that has turned back leaves its prediction at twice its speed.
_REVERSAL_SPEEDS = 2.0


class Tracker:
    """Turns a run's fixes into tracks, in constant memory. The same fixes give the same tracks.

    `layout` is the one that the fixes assume.
    """

    def __init__(self, layout: Layout, settings: Settings | None = None) -> None:
        self._layout, self._settings = layout, settings or Settings()
        self._step_m = step_m = self._settings.speed_m_s * self._settings.interval_s
        # A known height has no variance, so it is kept out of the filter.
        self._model = MotionModel(3 if layout.ms.height_m is None else 2, step_m)
        self._heading = OrientationFilter(layout, self._settings.interval_s)
        self._map, self._unplaced = ScattererMap(), UnplacedPaths()
        self._clock = CaptureClock(self._settings.interval_s)
        self._motion: MotionBelief | None = None
        # Where else the MS may be: at a fix that was refused, or on the track just left.
        self._candidate: MotionBelief | None = None
        # That of the last used fix which had one, and that fix's time.
        self._first: FirstPath | None = None
        self._first_time = self._last_used_time = 0.0
        # Of the last "ok" fix on this track, while that is recent.
        self._ok_index: int | None = None
        self._index = self._last_used_index = self._candidate_index = self._last_blocked_index = -1

    def update(self, index: int, fix: Fix, slot_times_s: Real | None = None) -> Track:
        """The track at capture `index`. Indices must rise; any left out had no fix.

        Args:
            slot_times_s: (slots,). The capture is at their mean, if they follow on those before.
        """
        if index <= self._index:
            raise EstimatorError(f"capture {index} cannot be tracked after capture {self._index}")
        # NumPy raises here, so that no NaN or infinity gets into the filters.
        with np.errstate(all="raise", under="ignore"), suppress(*NUMERICAL_ERRORS):
            self._clock.advance(index - self._index, slot_times_s)
            return self._updated(index, fix)
        self._index = index
        self._give_up()
        return Track("lost")

    def _updated(self, index: int, fix: Fix) -> Track:
        longest, step = self._settings.coast_captures, self._clock.step
        for _ in range(min(index - self._index, longest + _CONFIRMATION_CAPTURES + 2)):
            self._motion = self._motion and self._motion.after(step)
            self._candidate = self._candidate and self._candidate.after(step)
            self._heading.advance(step, longest)
        self._index = index
        if index - self._candidate_index > _CONFIRMATION_CAPTURES:
            self._candidate = None
        if index - self._last_used_index > longest + 1:
            self._motion = None
        if self._ok_index is not None and index - self._ok_index > longest:
            self._ok_index = None
        if fix.position_m is not None and fix.position_covariance_m2 is not None:
            with suppress(*NUMERICAL_ERRORS):
                self._associate(fix)
        if index - self._last_used_index > longest:
            self._motion = None
        return self._track()

    def _associate(self, fix: Fix) -> None:
        axes, motion = self._model.axes, self._motion
        point = np.array(fix.position_m)[:axes]
        covariance = self._allowed(fix, np.array(fix.position_covariance_m2))
        if fix.from_reflections:
            self._last_blocked_index = self._index
        is_outside = is_beyond_walls(self._layout, point, covariance)
        updated = None if is_outside else motion and motion.updated(point, covariance)
        is_overtaken = updated is None and not is_outside and self._overtakes_track(fix)
        # The MS may really pass behind a scatterer, and is then just where it was expected.
        expected = (
            motion is not None
            and self._last_used_index == self._index - 1
            and chi_square(point - motion.point, motion.covariance + covariance) < GATE_CHI_SQUARE
        )
        if not (expected or fix.from_reflections):
            if fix.status == "ok" and (is_overtaken or self._shows_track_as_scatterer(fix)):
                self._give_up()
                motion = updated = None
            elif is_nlos(self._layout, fix, self._map.known) or self._is_unplaced_path(fix):
                self._last_blocked_index = self._index
                return

        if motion is not None and fix.rival_position_m is not None:
            # A rival comes with no covariance, scatterers or orientation of its own.
            rival = np.array(fix.rival_position_m)[:axes]
            other = motion.updated(rival, covariance.trace() * np.eye(axes))
            if other is not None and (updated is None or other.evidence > updated.evidence):
                self._follow(other)
                return
        if fix.status != "ok" and self._is_out_of_reach(point, covariance):
            return
        if updated is not None:
            self._use(fix, updated, jumped=False)
            self._candidate = None
            return
        if is_outside:
            self._last_blocked_index = self._index
            return
        # Any one source, a scatterer too, is the image of some place in the room, in capture after
        # capture. So it may neither start a track nor move it elsewhere.
        images = sum(path.tile is not None for path in fix.paths)
        if fix.from_reflections and fix.status != "ok" and images < TO_OVERRULE:
            return

        confirmed = self._candidate and self._candidate.updated(point, covariance)
        fresh = confirmed or self._model.start(point, covariance)
        is_unproven = motion is None or (self._clock.has_times and self._ok_index is None)
        trusted = fix.status == "ok" and (is_unproven or self._map.confirms(fix))
        self._candidate_index = self._index
        if confirmed or trusted:
            self._candidate = motion
            if is_overtaken:
                self._give_up()
            self._use(fix, fresh, jumped=True)
        else:
            self._candidate = self._with_velocity(fix, fresh)

    def _is_unplaced_path(self, fix: Fix) -> bool:
        return self._unplaced.recognise(fix, self._step_m * self._clock.step)

    def _is_out_of_reach(self, point: Real, covariance: Real) -> bool:
        """Whether the MS cannot have gone there from a track that an "ok" fix has borne out."""
        if self._motion is None or self._ok_index is None or not self._clock.has_times:
            return False
        reach_m = _REVERSAL_SPEEDS * self._step_m * (self._clock.now - self._last_used_time)
        apart = point - self._motion.point
        beyond = apart * (1 - reach_m / max(math.hypot(*apart), reach_m))
        return chi_square(beyond, self._motion.covariance + covariance) > GATE_CHI_SQUARE

    def _allowed(self, fix: Fix, stated: Real) -> Real:
        """The covariance (axes, axes) to allow for, where the fix has `stated` one (3, 3)."""
        covariance = regularised(stated[: self._model.axes, : self._model.axes])
        return covariance * (1.0 if fix.status == "ok" else _SUSPECT_STD_FACTOR**2)

    def _with_velocity(self, fix: Fix, motion: MotionBelief) -> MotionBelief:
        if fix.velocity_m_s is not None and fix.velocity_covariance_m2_s2 is not None:
            interval_s = self._settings.interval_s
            with suppress(*NUMERICAL_ERRORS):
                velocity = np.array(fix.velocity_m_s)[: self._model.axes] * interval_s
                stated = np.array(fix.velocity_covariance_m2_s2) * interval_s**2
                if np.isfinite([velocity.sum(), stated.sum()]).all():
                    return motion.with_velocity(velocity, self._allowed(fix, stated))
        return motion

    def _give_up(self) -> None:
        """Forget a track that may have followed NLoS fixes, and the map that was drawn from it."""
        self._map.forget()
        self._heading.forget()
        self._motion = self._candidate = self._first = self._ok_index = None

    def _overtakes_track(self, fix: Fix) -> bool:
        """Whether the fix's direct path is earlier and stronger than the one that was followed.

        If it finds a well-known scatterer in its place, the map was right and the MS has jumped.
        """
        if self._first is None or fix.from_reflections or self._map.confirms(fix):
            return False
        walked_m = self._step_m * (self._clock.now - self._first_time)
        return FirstPath.of(self._layout, fix).overtakes(self._first, walked_m)

    def _shows_track_as_scatterer(self, fix: Fix) -> bool:
        """Whether the track has followed NLoS fixes, as it must in a run that starts blocked.

        The fix then shows a scatterer where the MS seemed to be, and none where its own first path
        comes from.
        """
        if self._first is None:
            return False
        bearing = self._first.bearing
        return (
            not bearing.agrees_with(FirstPath.of(self._layout, fix).bearing)
            and has_scatterer_along(self._layout, bearing, scatterers_of(fix))
            and not has_scatterer_along(self._layout, bearing, self._map.known)
        )

    def _use(self, fix: Fix, motion: MotionBelief, jumped: bool) -> None:
        if not fix.from_reflections:
            first = FirstPath.of(self._layout, fix)
            self._map.update(fix, is_first=self._first is None)
            self._unplaced.remember(fix)
            self._first, self._first_time = first, self._clock.now
        self._heading.update(fix, jumped)
        self._follow(self._with_velocity(fix, motion))
        if fix.status == "ok":
            self._ok_index = self._index

    def _follow(self, motion: MotionBelief) -> None:
        self._motion, self._last_used_index = motion, self._index
        self._last_used_time = self._clock.now

    def _track(self) -> Track:
        motion, blocked = self._motion, self._last_blocked_index == self._index
        if motion is None:
            return Track("lost", scatterers=self._map.listed(), blocked=blocked)
        orientation_deg, orientation_std_deg = self._heading.estimate()
        position_m, covariance_m2 = self._position_and_covariance(motion)
        predicted = motion.after(self._clock.next_step)
        next_m, next_covariance_m2 = self._position_and_covariance(predicted)
        return Track(
            "tracking" if self._last_used_index == self._index else "coasting",
            position_m,
            covariance_m2,
            _as_xyz(motion.velocity / self._settings.interval_s, 0.0),
            orientation_deg,
            orientation_std_deg,
            self._map.listed(),
            next_m,
            next_covariance_m2,
            self._heading.rival(),
            blocked,
        )

    def _position_and_covariance(self, motion: MotionBelief) -> tuple[Vector, Covariance]:
        axes, covariance = self._model.axes, np.zeros((3, 3))
        covariance[:axes, :axes] = motion.covariance
        return _as_xyz(motion.point, self._layout.ms.height_m or 0.0), as_covariance(covariance)


def _as_xyz(values: Real, z: float) -> Vector:
    return vector([*values, z][:3])
