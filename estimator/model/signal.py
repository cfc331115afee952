"""The signal of a path, and its derivatives. Every part of the estimator uses this one model.

A path of unit gain gives, in slot t, on the subcarrier with the wavenumber k, in a beam of the BS,

    exp(-j (k - k_c) range) * sum over elements e and MS antennas m of
        pilot[t, m] * wave[k, m, e] * profile[t, e] * feed[k, beam, e]

`waves` and `feed` define those factors, and `rays` a path's coordinates. In general this is a few
outer products of a slot part and a subcarrier part (`expansion`). Under plane waves, with a feed
in free space, it is a single one, which is the fast path here. Plane waves stop holding within an
array's Fraunhofer distance, and where the band is so wide that beams squint.

Each path has one unknown complex gain. Gains refer to the arrays' centres and the carrier, not to
first elements as in the paper, which makes their errors nearly independent of the angles'. The
noise is white, and its power is estimated from the data.
"""

from functools import cached_property

import numpy as np

from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Real
from estimator.model.expansion import EXACT, FINE, ROUGH, Expansion, require_feed_size
from estimator.model.feed import Feed
from estimator.model.low_rank import Expanded, LowRank, Signals, is_quicker_expanded
from estimator.model.motion import Motion
from estimator.model.observation import Receiver
from estimator.model.options import Options
from estimator.model.rays import DEPARTURE, PLANE, RANGE, U, V
from estimator.model.resolution import Resolution
from estimator.model.response import Calibration
from estimator.model.setting import Setting

# Which of (response, d/d u, d/d v) each of a plane wave's five columns uses.
_SURFACE_TERM = np.array([0, 0, 1, 2, 0])
# Sources a resolution cell apart are orthogonal, so one does not merely fit the other's misfit.
_APART_CELLS = 1.0


class SignalModel(Resolution):
    """What depends on the layout, the frame, the options and the calibration alone.

    Its coordinates, cells and steering vectors are those of `Resolution`.

    Attributes:
        wave_of_column: which of `Waves.slopes` each column of `parts` has. The range changes the
            subcarrier part alone.
        separable: whether a path is a single outer product.
        size: how many independent samples an observation has.
        pilots: (slots, MS antennas).
        reflections: (state terms, blocks, rows, columns), what the elements really reflect under
            each distinct profile.
        profiles: (blocks, rows, columns), the first term of that times the feed at the carrier.
        block_of_slot: (slots,), the index into `profiles`.
        motion: where rays have rates, as in `model.changing`.
    """

    motion: Motion | None = None

    def __init__(
        self,
        layout: Layout,
        frame: Frame,
        options: Options | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.frame, self.options = frame, options or Options()
        setting = Setting(layout, frame, self.options, calibration or Calibration())
        layout = setting.layout
        if setting.spherical:
            require_feed_size(setting, 3)
        super().__init__(setting)
        self.wave_of_column = np.r_[0, : self.coordinates]
        self.feed = Feed(setting)
        self.receiver = Receiver(setting, self.feed)
        self.separable = not setting.spherical and len(setting.weights) == len(self.feed.gains) == 1
        self.size = setting.slots * len(setting.wavenumbers) * self.receiver.beams.shape[1]
        self.block_of_slot, self.pilots = setting.block_of_slot, setting.pilots
        self._by_block = np.argsort(self.block_of_slot, kind="stable")
        self._block_starts = np.flatnonzero(np.diff(self.block_of_slot[self._by_block], prepend=-1))
        self.reflections = self.reflect(setting.nominal)
        fed = self.feed.at_carrier(self.receiver.beams[:, 0])
        self.profiles: Complex = self.reflections[0] * fed.reshape(layout.ris.rows, -1)
        if self.separable:
            self._stack_plane_waves()

    def reflect(self, nominal: Complex) -> Complex:
        """`Setting.reflections`, with the coupling between neighbours.

        From `nominal` (blocks, rows, columns) to (state terms, blocks, rows, columns). Each is
        multiplied by ``1 + coupling . neighbours``.
        """
        reflected, calibration = self.setting.reflections(nominal), self.setting.calibration
        if not any(calibration.coupling):
            return reflected
        neighbours = self.neighbours(nominal * calibration.factors(nominal))
        return reflected * (1 + np.tensordot(calibration.coupling, neighbours, 1))

    def neighbours(self, profiles: Complex) -> Complex:
        """What a coupling of 1 adds to each element's factor, within its row and within its
        column: (2, blocks, rows, columns).

        To first order a wave may be reflected by one element, pass to its neighbour, and be
        reflected again. So element e gains ``sum over neighbours of profile feed / feed[e]``.

        Args:
            profiles: (blocks, rows, columns), reflection coefficients.
        """
        direct = self.feed.field(np.zeros(1), reflections=False)[0]
        fed = (self.receiver.beams[:, 0] @ direct).reshape(profiles.shape[1:])
        sent = np.pad(profiles * fed, [(0, 0), (1, 1), (1, 1)])
        sums = sent[:, 1:-1, :-2] + sent[:, 1:-1, 2:], sent[:, :-2, 1:-1] + sent[:, 2:, 1:-1]
        return np.array(sums) / (fed + 1e-300)

    @cached_property
    def feed_shows_walls(self) -> bool:
        """Whether the feed has a source at both another delay and another angle than the BS. A
        survey also learns faulty elements, which change only the angle, and a ripple over
        frequency, which changes only the delay."""
        gaps = self.separations_cells(self.feed.rays, self.feed.rays[:, :1])[..., 0]
        return bool((np.minimum(gaps[RANGE], gaps[[U, V]].max(0)) > _APART_CELLS).any())

    @cached_property
    def exact(self) -> Expansion:
        """The tables for bounds and design, over every beam that the direct wave fills."""
        return Expansion(self.setting, self.feed, self.receiver.all_beams, self.reflections, EXACT)

    @cached_property
    def fine(self) -> Expansion:
        """The tables for a fit's signals."""
        return Expansion(self.setting, self.feed, self.receiver.beams, self.reflections, FINE)

    @cached_property
    def rough(self) -> Expansion:
        """The tables for a fit's derivatives."""
        return Expansion(self.setting, self.feed, self.receiver.beams, self.reflections, ROUGH)

    @cached_property
    def by_antenna(self) -> Expansion:
        """Like `fine`, with the BS's antennas in place of its beams."""
        apart = np.eye(self.layout.bs.antennas, dtype=complex)
        return Expansion(self.setting, self.feed, apart, self.reflections, FINE)

    def prepare_for_fits(self) -> None:
        """Build the tables now, so that a frame that is too large is refused before any capture."""
        if not self.separable:
            _ = self.fine, self.rough

    def delays(self, rays: Real) -> Complex:
        """``exp(-j (k - k_c) range)`` for each of `rays`, (paths, subcarriers)."""
        return self.steering(RANGE, rays[RANGE])

    def parts(self, rays: Real, expansion: Expansion | None = None) -> LowRank:
        """The signals of `rays` (coordinates, paths), and their derivatives.

        Args:
            expansion: by default what is good enough for a fit's steps.
        """
        if self.separable and expansion is None:
            return self._plane_parts(rays)
        tables = expansion or self.rough
        slots = tables.slot_parts(tables.waves(rays).slopes(tables.wavenumbers))
        tones = self.tone_parts(tables, self.delays(rays))
        return LowRank(slots[self.wave_of_column].astype(complex, copy=False), tones)

    def signals(self, rays: Real, expansion: Expansion | None = None) -> LowRank:
        """The first column of `parts` alone, by default from the tables `fine`."""
        tables = expansion or self.fine
        slots = tables.slot_parts(tables.waves(rays).fields(tables.wavenumbers))
        tones = self.delays(rays)[:, None] * tables.tones
        return LowRank(slots[None].astype(complex, copy=False), tones[None])

    def new_signals(self, rays: Real) -> Signals:
        """`signals`, in the form in which a fit takes their inner products soonest."""
        tables = self.fine
        terms, subcarriers = tables.tones.shape
        if not is_quicker_expanded(terms, self.frame.slots * tables.feed.shape[1], subcarriers):
            return self.signals(rays)
        slots = tables.slot_parts(tables.waves(rays).fields(tables.wavenumbers))
        delays = self.delays(rays).astype(tables.complex)
        return Expanded(slots.swapaxes(1, 2) @ (delays[:, None] * tables.own_tones))

    def tone_parts(self, tables: Expansion, delays: Complex) -> Complex:
        """`LowRank.tones` (columns, paths, terms, subcarriers), which no profile changes.

        Args:
            delays: (paths, subcarriers), the ranges' `steering`, ``exp(-j (k - k_c) range)``.
        """
        tones = np.repeat((delays[:, None] * tables.tones)[None], 1 + len(self.cells), 0)
        tones[1 + RANGE] *= 1j * self.slopes[RANGE]
        return tones

    def signal(self, rays: Real, gains: Complex) -> Complex:
        """The noise-free `Observation.samples`, (beams times slots, subcarriers).

        Args:
            rays: (coordinates, paths).
            gains: (paths,), between the arrays' centres at the carrier.
        """
        return (self._plane_parts(rays) if self.separable else self.signals(rays)).combined(gains)

    def _stack_plane_waves(self) -> None:
        """Lay out the factors so that `_plane_parts` is one exponential and two matrix products."""
        by_range, by_antenna = self.slopes[RANGE], self.slopes[DEPARTURE]
        u, v = self.setting.carrier * self.setting.elements_m
        self._subcarriers = len(by_range)
        self._elements_end = self._subcarriers + len(u)
        phases = np.zeros((PLANE, self._elements_end + len(by_antenna)))
        phases[RANGE, : self._subcarriers] = by_range
        phases[[U, V], self._subcarriers : self._elements_end] = u, v
        phases[DEPARTURE, self._elements_end :] = by_antenna

        self._phases = 1j * phases
        turn = 1j * self.observable
        self._range_factors = np.ones((1 + PLANE, 1, self._subcarriers), complex)
        self._range_factors[1 + RANGE] = turn[RANGE] * by_range
        self._range_factors *= self.setting.weights[0]
        factors = np.ones(len(v)), turn[U] * u, turn[V] * v
        self._element_factors = np.stack(factors)[:, None]
        self._flat_profiles = self.profiles.reshape(len(self.profiles), -1).T.copy()
        self._pilot_factors = np.stack(
            [self.pilots.T] * PLANE + [turn[DEPARTURE] * by_antenna[:, None] * self.pilots.T]
        )

    def _plane_parts(self, rays: Real) -> LowRank:
        """`parts` of a separable model, in which each signal has a single term."""
        phasors = np.exp(np.dot(rays.T, self._phases))
        steering = self._element_factors * phasors[:, self._subcarriers : self._elements_end]
        surface = np.dot(steering.reshape(-1, steering.shape[2]), self._flat_profiles).reshape(
            3, len(phasors), -1
        )
        slots = phasors[:, self._elements_end :] @ self._pilot_factors
        slots *= surface.take(self.block_of_slot, 2).take(_SURFACE_TERM, 0)
        tones = self._range_factors * phasors[:, : self._subcarriers]
        return LowRank(self.setting.without_background(slots)[:, :, None], tones[:, :, None])

    def block_sums(self, values: Complex) -> Complex:
        """Sum the slots of each profile: from `values` (count, slots) to (count, blocks)."""
        return np.add.reduceat(values.take(self._by_block, 1), self._block_starts, axis=1)
