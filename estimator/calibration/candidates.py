"""Fitting the parts of a calibration to a survey, in such a way that any point can be left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimator.calibration.changes import changing_background, under_background
from estimator.calibration.channels import with_bs_channels, with_ms_channels, with_response
from estimator.calibration.evidence import CaptureEvidence, examine, one_per_point
from estimator.calibration.feed import FEWEST_POINTS, learn_feed
from estimator.calibration.mounting import Mounting, fit_mounting
from estimator.calibration.outliers import bad_points
from estimator.calibration.scoring import HeldOutFixes
from estimator.calibration.start import first_calibration
from estimator.calibration.survey import KnownCapture
from estimator.calibration.validation import left_out
from estimator.frame import Frame
from estimator.geometry import Layout, Vector
from estimator.model.options import Options
from estimator.model.rays import DEPARTURE, U, V
from estimator.model.resolution import LINEAR_CELLS, SIDE_LOBE_CELLS
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.search.finder import PathFinder

# Channels and mounting settle in at most this many rounds. A cap on the work, set by judgement.
_ROUNDS = 3
# This many captures fix every part far better than a fix is; the others are only scored. A cap on
# the work, set by judgement.
_MOST_FITTED = 48
# The feed is learnt from so many points at most, and so many values of their joined frame. Caps on
# time and memory, set by judgement.
_FEED_POINTS, _FEED_VALUES = 16, 1 << 23
# How far a BS may be expected to be from its plan, and, in beam widths, how far reflections that
# share its beam and delay may draw it. Priors, set by judgement.
_BS_ERROR_M, _MERGED_CELLS = 0.02, 0.3

# From a calibration and some points' evidence to one with another part fitted.
PartFitter = Callable[[Calibration, Sequence[CaptureEvidence]], Calibration]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A calibration short of its last round, so that a point can be left out of that.

    Attributes:
        start: what the points were examined under.
        points: for each known position, the evidence of its captures.
        parts: what the last round fits, after the delay, the mounting and the channels.
        mountings: those that `points` gave so far, by the positions that were left out.
    """

    start: Calibration
    points: dict[Vector, list[CaptureEvidence]]
    parts: tuple[PartFitter, ...] = ()
    mountings: dict[frozenset[Vector], Mounting] = field(default_factory=dict)

    def evidence(self, without: Sequence[Vector]) -> list[CaptureEvidence]:
        """That of all points but those whose positions are in `without`."""
        return [e for place, own in self.points.items() if place not in without for e in own]


class Survey:
    """The captures of one calibration.

    Args:
        known: what holds before any fit, such as the faulty elements.

    Attributes:
        captures: those that are fitted.
        bad: the points that are left out of everything.
        backgrounds: for each of `captures`, its `changing_background`.
    """

    def __init__(
        self, layout: Layout, captures: Sequence[KnownCapture], options: Options, known: Calibration
    ) -> None:
        self.known = known
        self._layout, self._options, self.captures = layout, options, _select_captures(captures)
        # The delay is fitted here, whatever the fixes will assume of the clock.
        self._fitting = replace(options, clock="synchronised", scatterers="auto")
        self._last: tuple[Frame, Calibration, PathFinder] | None = None
        self.bad: list[Vector] = []
        self.backgrounds = {
            each: changing_background(self._still_finder(each.frame, known), each)
            for each in self.captures
        }

    def _finder(self, capture: KnownCapture, current: Calibration) -> PathFinder:
        still = self._still_finder(capture.frame, current)
        return under_background(still, self.backgrounds[capture])

    def _still_finder(self, frame: Frame, current: Calibration) -> PathFinder:
        if self._last is None or self._last[1] is not current or self._last[0] != frame:
            model = SignalModel(self._layout, frame, self._fitting, current)
            self._last = frame, current, PathFinder(model)
        return self._last[2]

    def examine(self, capture: KnownCapture, current: Calibration) -> CaptureEvidence:
        """The evidence of one `capture`, under the calibration `current`."""
        return examine(self._finder(capture, current), capture)

    def examine_all(self, current: Calibration, *parts: PartFitter) -> Candidate:
        """Every capture's evidence under `current`, with `parts` still to be fitted."""
        points: dict[Vector, list[CaptureEvidence]] = {}
        for each in self.captures:
            points.setdefault(each.position_m, []).append(self.examine(each, current))
        return Candidate(current, points, parts)

    def mounting(self, candidate: Candidate, without: Sequence[Vector]) -> Mounting:
        """The delay and the mounting that the points' direct rays give.

        Args:
            without: the positions of the points to leave out.
        """
        if (key := frozenset(without)) in candidate.mountings:
            return candidate.mountings[key]
        evidence = candidate.evidence(without)
        model, shift = evidence[0].model, _BS_ERROR_M / self._layout.feed_m
        if (
            model.separations_cells(model.feed.rays[:, 1:], model.feed.rays[:, :1]).max(0)
            < SIDE_LOBE_CELLS
        ).any():
            shift += _MERGED_CELLS * float(model.cells[[U, V]].min())
        rays = [each.direct_ray for each in evidence]
        return candidate.mountings.setdefault(key, fit_mounting(self._layout, rays, shift))

    def final_calibration(
        self, candidate: Candidate, without: Sequence[Vector] = ()
    ) -> Calibration:
        """The last round, on all good points but some.

        Args:
            without: the positions of the points to leave out.
        """
        without = [*self.bad, *without]
        if not (evidence := candidate.evidence(without)):
            return self.known
        layout = evidence[0].model.layout
        current = with_bs_channels(candidate.start, layout, evidence)
        current = with_ms_channels(
            current, layout, evidence, self._options.wavefront == "spherical"
        )
        current = self.mounting(candidate, without).applied_to(current)
        for part in candidate.parts:
            current = part(current, evidence)
        return current

    def mounted(self) -> Candidate:
        """With the delay, the mounting and the channels alone. This finds the bad points too."""
        current = first_calibration(
            lambda each, so_far: self._finder(each, so_far).model, self.captures, self.known
        )
        candidate = self.examine_all(current)
        self.find_bad_points(candidate)
        for _ in range(_ROUNDS - 1):
            if _is_settled(candidate, current := self.final_calibration(candidate)):
                break
            self.find_bad_points(candidate := self.examine_all(current))
        return candidate

    def find_bad_points(self, candidate: Candidate) -> None:
        """Set `bad` to the points of `candidate` that disagree with the others."""
        self.bad = bad_points(self._layout, candidate.points, lambda w: self.mounting(candidate, w))

    def with_feed(self, candidate: Candidate) -> Candidate | None:
        """`candidate` with the feed's reflections; None if too few points share any."""
        if len(_for_feed(candidate.evidence(self.bad))) < FEWEST_POINTS:
            return None
        # In ray-traced rooms a third round gained nothing.
        for direct_only in True, False:
            evidence = _for_feed(candidate.evidence(self.bad))
            current = learn_feed(
                self.final_calibration(candidate), evidence, direct_only=direct_only
            )
            if not current.feed_reflections:
                return None
            candidate = self.examine_all(current)
        everything = len(candidate.evidence(self.bad))

        def refitted(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
            # With all points the feed stays as the direct rays saw it, so that the mounting, which
            # is held to the plan where it can be, has the last word on the delay and the shift.
            if len(evidence) == everything:
                return current
            # Sources that were placed with a point's help would flatter the feed at that point.
            return learn_feed(current, _for_feed(evidence), afresh=True)

        return replace(candidate, parts=(refitted,))

    def with_response(self, candidate: Candidate) -> Candidate | None:
        """`candidate` with a response over frequency; None if the points show none."""
        candidate = replace(candidate, parts=(*candidate.parts, with_response))
        if (current := self.final_calibration(candidate)).response is None:
            return None
        # The response's slope in phase is a delay, which the direct rays must see again.
        return self.examine_all(current, *candidate.parts)

    def with_part(self, part: PartFitter, candidate: Candidate) -> Candidate | None:
        """`candidate` with one more `part`; None if the points show nothing of it."""
        current, evidence = self.final_calibration(candidate), candidate.evidence(self.bad)
        if part(current, evidence) is current:
            return None
        return replace(candidate, parts=(*candidate.parts, part))

    def left_out(self, candidate: Candidate | None) -> Callable[[Vector], Calibration]:
        """For any point, the calibration without it. None stands for no calibration."""
        if candidate is None:
            return lambda _: self.known
        places = (place for place in candidate.points if place not in self.bad)
        return left_out(places, lambda without: self.final_calibration(candidate, without))

    def trial(
        self, calibrations: Callable[[Vector], Calibration], captures: Sequence[KnownCapture]
    ) -> HeldOutFixes:
        """Locate each of `captures` under what `calibrations` gives for its position."""
        return HeldOutFixes.of(self._layout, self._options, captures, calibrations)


def _is_settled(candidate: Candidate, current: Calibration) -> bool:
    """Whether the points would show nothing new under `current`. Their direct rays hold under any
    mounting from which the fit reaches them, but the channels are fitted to first order only."""
    model = candidate.evidence(())[0].model
    layout = model.layout
    old, new = (
        Mounting.of(layout, each).predicted(layout, *candidate.points)
        for each in (candidate.start, current)
    )
    is_near = (abs(new - old) < LINEAR_CELLS / 2 * model.cells[:DEPARTURE]).all()
    return bool(is_near) and layout.bs.antennas == layout.ms.antennas == 1


def _select_captures(captures: Sequence[KnownCapture]) -> list[KnownCapture]:
    """At most `_MOST_FITTED`, in their order, from as many points as can be."""
    repeats: dict[Vector, int] = {}
    turns = []
    for each in captures:
        turns.append(repeats.get(each.position_m, 0))
        repeats[each.position_m] = turns[-1] + 1
    if len(repeats) > _MOST_FITTED:
        firsts = np.flatnonzero(np.equal(turns, 0))
        chosen = firsts[np.linspace(0, len(firsts) - 1, _MOST_FITTED).round().astype(int)]
    else:
        chosen = np.sort(np.argsort(turns, kind="stable")[:_MOST_FITTED])
    return [captures[index] for index in chosen]


def _for_feed(evidence: Sequence[CaptureEvidence]) -> tuple[CaptureEvidence, ...]:
    first = evidence[0]
    alike = [
        e for e in one_per_point(evidence) if np.array_equal(e.frequencies_hz, first.frequencies_hz)
    ]
    size = first.model.layout.bs.antennas * max(
        first.model.profiles.size, len(first.model.profiles) * len(first.frequencies_hz) * 20
    )
    most = min(_FEED_POINTS, max(_FEED_VALUES // size, FEWEST_POINTS))
    return tuple(alike[:: math.ceil(len(alike) / most)])
