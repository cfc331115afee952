"""Learning the feed's reflections, which all points of a survey share.

By reciprocity this is the search for a capture's paths with the two hops exchanged. The direct wave
from each known point is put into the profiles, and all points are joined in one long frame,
whose "MS" is the BS. The paths of that frame are the feed's sources. A reflection on the MS's hop
differs from point to point, and averages out.

That search knows linear arrays only. Any other BS is combined into its beam towards the surface,
which is what a fix sees, and searched as one antenna. Each source's gain at every antenna then
gives the direction in which it leaves the BS.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.departures import FeedDepartureFactor
from estimator.calibration.evidence import CaptureEvidence, by_antenna
from estimator.calibration.mounting import Mounting
from estimator.calibration.validation import SIGNIFICANT_SIGMAS
from estimator.factors.coherent import Fit, refine_paths
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, BaseStation, Complex, Mobile, Real, Vector, along
from estimator.model.options import Options
from estimator.model.rays import CURVATURE, DEPARTURE, PLANE, RANGE, U, V
from estimator.model.resolution import SIDE_LOBE_CELLS
from estimator.model.response import Calibration, FeedReflection
from estimator.model.signal import SignalModel
from estimator.model.waves import point_wave
from estimator.search.finder import PathFinder
from estimator.search.grid import SearchScope

# In ray-traced rooms 16 held all but a hundredth of the feed's power; this leaves a margin.
MOST_REFLECTIONS = 20
# The most sources that one search adds. The joined frame's many profiles keep side lobes low.
# Set by judgement.
_PATHS_PER_SEARCH = 10
# Fewer points cannot tell what they share from what one of them has.
FEWEST_POINTS = 3
# A source this far away, on the normal, lights all elements alike. Any huge value serves.
_FAR_M = 1e9
# As for `refine_paths`. The residual is clutter, so a step that gains a few samples' worth means
# nothing.
_TOLERANCE = 10.0


def learn_feed(
    current: Calibration,
    evidence: Sequence[CaptureEvidence],
    *,
    direct_only: bool = False,
    afresh: bool = False,
) -> Calibration:
    """`current` with the reflections that the points share.

    Args:
        current: gives the mounting, which holds each point's direct ray in place.
        evidence: one capture of each point, all on the same frequencies and under one calibration.
        direct_only: whether to ignore the other paths that were fitted to each capture. Until the
            feed is known, many of those are its copies of the direct path.
        afresh: start from the direct source alone, and not from the evidence's feed.
    """
    shared = _SharedFeed(current, evidence, direct_only, afresh)
    shared.search()
    return shared.calibration()


class _SharedFeed:
    """The joined frame of some points, and the feed's sources in it."""

    def __init__(
        self,
        current: Calibration,
        evidence: Sequence[CaptureEvidence],
        direct_only: bool,
        afresh: bool,
    ) -> None:
        self._current, first = current, evidence[0].model
        layout, calibration = first.layout, first.setting.calibration
        absorbed = [
            _absorb_direct_wave(each, Mounting.of(layout, current), direct_only)
            for each in evidence
        ]
        self._bench, ris, is_line = first, layout.ris, layout.bs.is_uniform_line
        antennas = layout.bs.antennas if is_line else 1
        channels = (is_line and calibration.bs_gains) or [1.0] * antennas
        profiles = np.concatenate([profiles for profiles, _ in absorbed])
        self._point_of_row = np.repeat(
            range(len(absorbed)), [len(p) * antennas for p, _ in absorbed]
        )
        frame = Frame(
            np.tile(np.diag(channels), (len(profiles), 1)),
            profiles.repeat(antennas, 0),
            first.setting.frequencies_hz,
        )
        far = BaseStation(along(ris.position_m, _FAR_M, ris.normal), 1, layout.bs.spacing_m)
        exchanged = replace(layout, bs=far, ms=Mobile(antennas, layout.bs.spacing_m, "none"))
        model = self._model = SignalModel(
            exchanged, frame, Options(wavefront=first.options.wavefront)
        )
        # An image is as far away as its way is long, which is known better than its curvature.
        model.observable[PLANE:] = False

        # The sources so far are put back, so that they are fitted anew with those to come.
        feed = first.feed
        self._start = feed.rays[: model.coordinates].copy()
        self._start[RANGE] += layout.feed_m
        residual = np.concatenate([residual for _, residual in absorbed])
        residual *= model.steering(RANGE, layout.feed_m)
        # (blocks, antennas, subcarriers), for an array that is searched through its beam.
        self._by_antenna: Complex | None = None
        if is_line:
            known = model.signal(self._start, feed.gains)
            self._samples = known + residual.reshape(known.shape)
        else:
            gains = np.array([gain * feed.at_centre(s) for s, gain in enumerate(feed.gains)])
            known = np.stack([model.signal(self._start, each) for each in gains.T], 1)
            self._by_antenna = known + residual * feed.aligned(first.setting.wavenumbers).T
            self._samples = first.receiver.beams[:, 0] @ self._by_antenna
        self._samples /= np.linalg.norm(self._samples)
        self._fit: Fit = self._refined(self._start[:, :1] if afresh else self._start)

    def _refined(self, rays: Real) -> Fit:
        start = Fit(self._model, self._samples, rays)
        return refine_paths(self._model, self._samples, start, _TOLERANCE)

    def search(self) -> None:
        """Add sources while there are any that the points share."""
        finder = PathFinder(self._model)
        pursuit = finder.pursuit(self._samples)
        scope = SearchScope(several=True, beyond_horizon=True, any_focus=False)
        for _ in range(MOST_REFLECTIONS // _PATHS_PER_SEARCH + 2):
            before, room = self._fit, 1 + MOST_REFLECTIONS - self._fit.count
            grown = (
                pursuit.add_several(before, min(room, _PATHS_PER_SEARCH), scope) if room else before
            )
            fit = refine_paths(self._model, self._samples, grown, _TOLERANCE)
            needless = {*pursuit.replaceable(fit), *self._unshared(fit)} - {0}
            self._fit = self._refined(np.delete(fit.rays, sorted(needless), 1)) if needless else fit
            if not before.count < self._fit.count <= MOST_REFLECTIONS:
                break

    def _unshared(self, fit: Fit) -> list[int]:
        """The sources whose gain does not stand out from its scatter between the points."""
        residual = fit.residual
        slot_parts, subcarrier_parts = fit.outer_products()
        matched = slot_parts.conj() * (subcarrier_parts.conj() @ residual.T)
        points = self._point_of_row[-1] + 1
        pulls = matched @ (self._point_of_row[:, None] == np.arange(points))
        errors = np.linalg.norm(pulls, axis=1) / (fit.energies + 1e-300) * abs(fit.gains)
        return np.flatnonzero(
            SIGNIFICANT_SIGMAS * errors * math.sqrt(points / (points - 1)) > 1
        ).tolist()

    def _departures(self) -> tuple[list[Vector | None], Complex]:
        """Each source's direction at a BS that is no uniform line, and its gain at the centre."""
        fit, bench = self._fit, self._bench
        if self._by_antenna is None:
            return [None] * fit.count, fit.gains
        apart = np.moveaxis(self._by_antenna, 1, 0)
        received = np.array([Fit(self._model, each, fit.rays).gains for each in apart]).T
        beam = bench.receiver.beams[:, 0]
        found = [
            FeedDepartureFactor(bench.feed, bench.layout, beam, each, _curvature(ray)).fit()
            for each, ray in zip(received[1:], fit.rays.T[1:], strict=True)
        ]
        direct = beam @ received[0] / (beam @ bench.feed.at_centre(0))
        return [None, *(way for way, _ in found)], np.array([direct, *(gain for _, gain in found)])

    def calibration(self) -> Calibration:
        """`current` with these reflections. The direct source's move goes to delay and shift."""
        current, rays = self._current, self._fit.rays
        ways, gains = self._departures()
        moved = rays[:, 0] - self._start[:, 0]
        period_m = self._model.periods[RANGE]
        reflections = []
        for ray, gain, way in zip(rays.T[1:], gains[1:] / gains[0], ways[1:], strict=True):
            detour_m, u, v = (ray - rays[:, 0])[[RANGE, U, V]].tolist()
            if self._model.range_wraps:
                # A way can seem a little shorter than the direct one, but not much.
                laps_m = period_m * math.floor(detour_m / period_m + 0.125)
                gain *= self._model.steering(RANGE, laps_m)[0]
                detour_m -= laps_m
            sine = 0.0 if way else float(ray[DEPARTURE])
            reflections.append(
                FeedReflection(detour_m, u, v, _curvature(ray), sine, complex(gain), way)
            )
        u, v = np.add(current.feed_shift, moved[[U, V]]).tolist()
        return replace(
            current,
            delay_s=current.delay_s + float(moved[RANGE]) / SPEED_OF_LIGHT_M_S,
            feed_shift=(u, v),
            feed_reflections=tuple(sorted(reflections, key=lambda each: each.detour_m)),
        )


def _curvature(ray: Real) -> float:
    return float(ray[CURVATURE]) if len(ray) > PLANE else 0.0


def _absorb_direct_wave(
    each: CaptureEvidence, mounting: Mounting, direct_only: bool
) -> tuple[Complex, Complex]:
    """One point's profiles (blocks, rows, columns) with its direct wave in them, and its residual
    (blocks, BS antennas, subcarriers) without that wave's delay.

    The slots of a block are combined towards the surface, and the point is weighed by its clutter.
    """
    model, setting = each.model, each.model.setting
    ray = each.surveyed_ray(mounting)
    # Paths beside the direct one patch what the feed still lacks, which must stay in the residual.
    apart = model.separations_cells(each.rays, each.rays[:, :1]).max(0)[:, 0] > SIDE_LOBE_CELLS
    rays = np.column_stack([ray, each.rays[:, apart & (not direct_only)]])
    gains = Fit(model, each.samples, rays).gains
    residual = each.received - by_antenna(model, rays, gains)
    tones = model.steering(RANGE, ray[RANGE]).conj() / _floored(setting.weights[0])
    residual = residual * tones[:, None] * model.feed.aligned(setting.wavenumbers).conj()

    sent = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
    wave = gains[0] * point_wave(ray, setting.elements_m, setting.carrier)
    reflected = model.reflections[0].reshape(len(model.profiles), -1)[model.block_of_slot]
    by_slot = setting.without_background((reflected * wave).T * sent)
    norms = np.sqrt(model.block_sums((sent * sent.conj())[None]).real[0] + 1e-300)
    clutter = np.linalg.norm(residual) / math.sqrt(residual.size) + 1e-12
    combiner = sent.conj() / (norms[model.block_of_slot] * clutter)
    profiles = model.block_sums(by_slot * combiner).T.reshape(model.profiles.shape)
    by_block = model.block_sums(residual.reshape(len(sent), -1).T * combiner).T
    by_block = by_block.reshape(len(profiles), len(tones), -1).swapaxes(1, 2)
    return profiles, by_block


def _floored(weights: Complex) -> Real:
    """The response's magnitude, kept above a third so that a notch's noise is not blown up."""
    return np.maximum(abs(weights), 1 / 3)
