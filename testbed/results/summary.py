"""The summary of a run, under the console, the report, `check`, `compare` and `study`."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from testbed.results.record import CaptureRecord, Direction
from testbed.results.statistics import Distribution, Errors, Tally

STATUSES = "ok", "suspect", "direction", "no_fix"
# A Gaussian error exceeds 3 of its root-sum-square standard deviations in at most 0.3% of fixes.
HONEST_SIGMAS = 3
MOST_LISTED = 100


@dataclass
class Repeat:
    """The first message of a code, and how many `captures` have it, from `first` to `last`."""

    code: str
    message: str
    first: int
    last: int
    captures: int = 0


class Repeats:
    """Messages counted by code. Those beyond `MOST_LISTED` codes are `unlisted`."""

    def __init__(self) -> None:
        self._by_code: dict[str, Repeat] = {}
        self.unlisted = 0

    def add(self, code: str, message: str, capture: int) -> None:
        if code in self._by_code or len(self._by_code) < MOST_LISTED:
            repeat = self._by_code.setdefault(code, Repeat(code, message, capture, capture))
            repeat.captures, repeat.last = repeat.captures + 1, capture
        else:
            self.unlisted += 1

    def ranked(self) -> tuple[Repeat, ...]:
        """The most frequent first."""
        return tuple(sorted(self._by_code.values(), key=lambda each: -each.captures))


class RunSummary:
    """What a run's records add up to. Suspect fixes count like any other.

    Its memory is bounded, unless it `is_exact`: it then keeps the values, for quantiles and CDFs.

    Attributes:
        lost: captures that gave neither a position nor a direction.
        powers: captures of power alone.
        angles, direction: azimuth and elevation, each alone and both together.
        rivals: directions that came with a rival.
        unwarned_misses: directions that are far off, and came with none.
        overconfident: for each "ok" fix, 1 if it is over `HONEST_SIGMAS` off, and otherwise 0.
        velocity_error_m_s: of the fixes that have a velocity.
        track_error_m: wherever the track has a position, coasting included.
        used_track_error_m, used_fix_error_m: the track's and the fix's errors in the captures whose
            fix the track used. Neither outliers nor NLoS fixes flatter the track there.
    """

    def __init__(self, records: Iterable[CaptureRecord] = (), is_exact: bool = False) -> None:
        self.statuses, self.track_states, self.doubts = Counter[str](), Counter[str](), Repeats()
        self.lost = self.powers = self.from_reflections = self.rivals = self.unwarned_misses = 0
        self.position, self.orientation, self.direction = (Errors(is_exact) for _ in range(3))
        self.angles = Errors(is_exact), Errors(is_exact)
        self.ok_error_m, self.overconfident, self.scatterer_error_m = Tally(), Tally(), Tally()
        self.track_error_m, self.velocity_error_m_s = Tally(), Tally()
        self.used_track_error_m, self.used_fix_error_m = Tally(), Tally()
        self.elapsed_ms, self.snr_db = Distribution(is_exact), Tally()
        for record in records:
            self.add(record)

    @property
    def captures(self) -> int:
        return self.statuses.total()

    @property
    def status_counts(self) -> dict[str, int]:
        """Those that occur, the best first."""
        return {status: self.statuses[status] for status in STATUSES if self.statuses[status]}

    @property
    def is_about_directions(self) -> bool:
        """Whether directions are a main result, and not a by-product of positions."""
        return bool(self.powers or self.statuses["direction"])

    def add(self, record: CaptureRecord) -> None:
        self.count(record.status, record.direction)
        self.lost += record.is_lost
        self.powers += record.is_power
        self.from_reflections += record.at("from_reflections") is True
        for code, message in record.doubts.items():
            self.doubts.add(code, message, int(record.number("capture") or 0))
        self.elapsed_ms.add(record.number("elapsed_ms"))
        self.snr_db.add(record.number("snr_db", least=-math.inf))
        self.position.add(position := record.position())
        self.orientation.add(record.orientation())
        if record.truth.velocity_m_s:
            self.velocity_error_m_s.add(record.number("velocity_error_m_s"))
        for index in range(len(record.items("scatterer_errors_m"))):
            self.scatterer_error_m.add(record.number("scatterer_errors_m", index))
        if record.status == "ok" and position.error is not None:
            self.ok_error_m.add(position.error)
            if position.std:
                self.overconfident.add(position.error > HONEST_SIGMAS * position.std)
        if state := record.at("track", "state"):
            self.track_states[str(state)] += 1
            self.track_error_m.add(error_m := record.position("track").error)
            if state == "tracking":
                self.used_track_error_m.add(error_m)
                self.used_fix_error_m.add(position.error)

    def count(self, status: str, direction: Direction) -> None:
        """The part of `add` for which a study's journal keeps enough."""
        self.statuses[status] += 1
        self.direction.add(*direction.angles)
        for errors, angle in zip(self.angles, direction.angles, strict=True):
            errors.add(angle)
        self.rivals += direction.has_rival
        self.unwarned_misses += direction.is_unwarned_miss

    def angle_sizes_deg(self, angle: int) -> list[float]:
        """`Errors.sizes` of azimuth (0) or elevation (1); empty if only the other is ever seen."""
        is_unseen = self.direction.error.count and not self.angles[angle].error.count
        return [] if is_unseen else self.angles[angle].sizes
