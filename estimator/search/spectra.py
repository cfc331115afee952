"""A capture's power over delay and angle, to hold the found paths against the data.

A spectrum is the share of the capture's energy that one path would explain,
``|<signal(ray), samples>|^2 / |signal(ray)|^2``, as one coordinate of the ray moves (two for the
arrival). With few profiles a strong path's side lobes bury a weak path, so each path's spectra are
taken from the samples less the *other* found paths. Rays are those of `estimator.model.rays`.

Under spherical waves the other paths are removed exactly, and the scan is focused on the path's
own source. Far from that direction, and over a very wide band, it understates the power.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.direction import arrival
from estimator.fix import Fix, Path
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, Vector
from estimator.model.rays import DEPARTURE, FROM_POINT, PLANE, RANGE, Pose, U, V, rays_of
from estimator.model.signal import SignalModel
from estimator.model.waves import curvature_phasors, element_positions_m, point_wave
from estimator.search.grid import PathSearch, SearchScope

# Temporaries hold about this many values. That is 16 MiB, and not critical.
_BATCH_VALUES = 1 << 20
# In a null of every profile the score would be noise over nothing. So a signal's energy counts as
# at least this share of the largest. A margin, not critical.
_LEAST_NORM = 1e-6


class Spectra:
    """The spectra of one capture.

    Args:
        snapshots: (slots, subcarriers, BS antennas), complex, in any unit.

    Attributes:
        found: (4, paths), the rays of the fix's paths; NaN for what the fix does not give.
        rays: (4, cuts), where the spectra are cut: `found`, completed from the data. If the fix
            has no path there is one cut, through the strongest cell of the data.

    Raises:
        EstimatorError: the snapshots cannot be used.
    """

    def __init__(self, model: SignalModel, snapshots: ArrayLike, fix: Fix) -> None:
        self.model = model
        samples = model.receiver.observe(snapshots).samples[: model.frame.slots]
        self._samples = self._residual = samples / np.linalg.norm(samples)
        self.found = _found_rays(model, fix)
        self._rays = _with_curvature(model, fix, np.nan_to_num(self.found))
        self.rays = self._rays[:PLANE]
        self._path_signals = np.zeros((self.rays.shape[1], *samples.shape), complex)
        if not fix.paths:
            self._complete(0, np.ones(PLANE, bool))
        for q in range(len(fix.paths)):
            self._complete(q, np.isnan(self.found[:, q]))
            self._path_signals[q] = model.signal(self._rays[:, [q]], np.ones(1, complex))[
                : len(samples)
            ]
            self._fit_gains(q + 1)

    @property
    def unexplained(self) -> float:
        """The share of the energy that the found paths leave, noise included."""
        return float(np.vdot(self._residual, self._residual).real)

    def delay_profile(self, ranges_m: Real, residual: bool = False) -> Real:
        """The power at each range from all directions together, (ranges,).

        Args:
            ranges_m: lengths from the MS to the surface.
            residual: of what the found paths leave, in place of the whole capture.
        """
        samples = self._residual if residual else self._samples
        step = max(1, _BATCH_VALUES // max(samples.shape))
        powers = [
            (abs(samples @ self._tones(ranges_m[i : i + step]).conj().T) ** 2).sum(0)
            for i in range(0, len(ranges_m), step)
        ]
        return np.concatenate(powers)

    def delay(self, cut: int, ranges_m: Real) -> Real:
        """The spectrum (ranges,) of path `cut` over `ranges_m`, its length up to the surface."""
        slots = self._reflected(cut) * self._sent(self.rays[DEPARTURE, cut])
        slots = self.model.setting.without_background(slots)
        matched = slots.conj() @ self._without_others(cut) / (np.linalg.norm(slots) or 1.0)
        return np.array([abs(np.vdot(self._tones(each), matched)) ** 2 for each in ranges_m])

    def departure(self, cut: int, sines: Real) -> Real:
        """The spectrum (sines,) of path `cut` over the `sines` of its departure angle."""
        slots = self.model.setting.without_background(self._sent(sines) * self._reflected(cut))
        return _scores(slots.conj() @ self._matched_by_slot(cut), (abs(slots) ** 2).sum(1))

    def arrival(self, cut: int, u: Real, v: Real) -> Real:
        """The spectrum (v, u) of path `cut` over the direction cosines `u` and `v`."""
        model, profiles = self.model, self._focused(cut)
        sent = self._sent(self.rays[DEPARTURE, cut])
        matched, energies = model.block_sums(
            np.array([sent * self._matched_by_slot(cut).conj(), abs(sent) ** 2])
        )
        by_v, by_u = model.steering(V, v), model.steering(U, u).T
        norms = _summed_power(profiles, energies.real, by_v, by_u)
        if (basis := model.setting.background) is not None:
            lost = np.tensordot(model.block_sums(basis.T.conj() * sent), profiles, 1)
            norms -= _summed_power(lost, np.ones(len(lost)), by_v, by_u)
        return _scores(by_v @ np.tensordot(matched, profiles, 1) @ by_u, norms)

    def _without_others(self, cut: int) -> Complex:
        """The samples less all other found paths, (slots, subcarriers)."""
        return self._residual + self._path_signals[cut]

    def _tones(self, ranges_m: ArrayLike) -> Complex:
        """The subcarrier part (..., subcarriers) of a path at each range, with unit norm."""
        weights = self.model.setting.weights[0]
        return self.model.steering(RANGE, ranges_m) * (weights / np.linalg.norm(weights))

    def _matched_by_slot(self, cut: int) -> Complex:
        """`_without_others` matched to the path's range, (slots,)."""
        return self._without_others(cut) @ self._tones(self.rays[RANGE, cut]).conj()

    def _sent(self, sines: ArrayLike) -> Complex:
        """What the pilots radiate towards each departure, (..., slots)."""
        return self.model.steering(DEPARTURE, sines) @ self.model.pilots.T

    def _reflected(self, cut: int) -> Complex:
        """The surface's response to the path's arrival, (slots,)."""
        model, ray = self.model, self.rays[:, cut]
        by_v, by_u = model.steering(V, ray[V]), model.steering(U, ray[U])
        return (by_v @ self._focused(cut) @ by_u)[model.block_of_slot]

    def _focused(self, cut: int) -> Complex:
        """The fed profiles (blocks, rows, columns), times the path's `curvature_phasors`."""
        setting, profiles = self.model.setting, self.model.profiles
        bent = curvature_phasors(self._rays[:, cut], setting.elements_m, setting.carrier)
        return profiles * bent.reshape(profiles.shape[1:])

    def _fit_gains(self, count: int) -> None:
        """Scale the first `count` paths' signals by least squares, and update the residual."""
        signals = self._path_signals[:count].reshape(count, -1)
        signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300
        signals *= np.linalg.lstsq(signals.T, self._samples.ravel(), rcond=1e-6)[0][:, None]
        self._residual = self._samples - self._path_signals[:count].sum(0)

    @cached_property
    def _search(self) -> PathSearch:
        return PathSearch(self.model)

    def _complete(self, cut: int, missing: NDArray[np.bool_]) -> None:
        """Take what the fix does not give from the strongest ray that is left in the data."""
        if not any(len(self.model.slopes[each]) > 1 for each in np.flatnonzero(missing)):
            return
        samples = self._residual
        if not missing[RANGE]:
            tones = self._tones(self.rays[RANGE, cut])
            samples = np.outer(samples @ tones.conj(), tones)
        peaks = self._search.find(self._search.spectrum(samples), None, 0.0, 0.9, SearchScope())
        if peaks.size:
            self.rays[missing, cut] = self.model.wrap(peaks)[:PLANE][missing, 0]


def _found_rays(model: SignalModel, fix: Fix) -> Real:
    """The fix's paths as rays (4, paths), with NaN for what it does not give."""
    rays = np.array([_ray_of_path(model.layout, path) for path in fix.paths]).reshape(-1, 4).T
    if fix.position_m is not None and fix.paths:
        # Profiles that show one angle alone give a path none; its source still has a direction.
        placed = scene_rays(model.layout, Scene(fix.position_m, None, fix.scatterers_m))
        angles = rays[U : V + 1, : placed.shape[1]]
        np.copyto(angles, placed[U : V + 1, : angles.shape[1]], where=np.isnan(angles))
    return rays


def _with_curvature(model: SignalModel, fix: Fix, rays: Real) -> Real:
    """Whole rays. A path that is not mapped comes from as far away as it is long."""
    if not fix.paths:
        return np.zeros((model.coordinates, 1))
    lengths_m = rays[RANGE] - SPEED_OF_LIGHT_M_S * (fix.clock_offset_s or 0)
    whole = model.source_rays(rays, (lengths_m > 0) / np.maximum(lengths_m, model.nearest_m))
    if fix.position_m is not None:
        scene = Scene(fix.position_m, next(iter(fix.orientations_deg), None), fix.scatterers_m)
        placed = rays_of(model.layout, Pose.of(scene), model.coordinates)[0][:, : len(fix.paths)]
        whole[PLANE:, : placed.shape[1]] = placed[PLANE:]
    return whole


def _ray_of_path(layout: Layout, path: Path) -> list[float]:
    """A path's four plane-wave coordinates; the inverse of `describe_paths`."""
    ray = [math.nan] * 4
    if path.delay_s is not None:
        ray[RANGE] = SPEED_OF_LIGHT_M_S * path.delay_s - layout.feed_m
    if found := arrival(path):
        ray[U], ray[V] = np.array([layout.ris.right, layout.ris.up]) @ found[0]
    if path.aod_rad is not None:
        ray[DEPARTURE] = math.sin(path.aod_rad)
    return ray


def scene_rays(layout: Layout, scene: Scene) -> Real:
    """A scene's rays (4, paths); without an orientation the departures are NaN."""
    rays, _ = rays_of(layout, Pose.of(scene))
    if scene.orientation_deg is None:
        rays[DEPARTURE] = math.nan
    return rays


def surface_gain(
    layout: Layout, profiles: Complex, u: Real, v: Real, focus_m: Vector | None = None
) -> Real:
    """The power that reaches the BS from each direction, (v, u), at the carrier.

    It is the mean over `profiles` (slots, rows, columns) of ideal elements, and random profiles
    give 1 on average. The feed is in free space.

    Args:
        u, v: the grid's direction cosines at the surface.
        focus_m: a point whose distance all sources have; by default they are infinitely far.
    """
    elements_m, wavenumber = element_positions_m(layout.ris), 2 * math.pi / layout.wavelength_m

    def ray(source_m: Vector) -> Real:
        return rays_of(layout, Pose(source_m, None, ()), FROM_POINT)[0][:, 0]

    waves = point_wave(ray(layout.bs.position_m), elements_m, wavenumber)
    if focus_m is not None:
        waves *= curvature_phasors(ray(focus_m), elements_m, wavenumber)
    fed, columns = profiles * (waves / abs(waves)).reshape(profiles.shape[1:]), layout.ris.columns
    by_v = np.exp(1j * wavenumber * np.outer(v, elements_m[1, ::columns]))
    by_u = np.exp(1j * wavenumber * np.outer(elements_m[0, :columns], u))
    return _summed_power(fed, np.ones(len(fed)), by_v, by_u) / np.vdot(fed, fed).real


def _summed_power(profiles: Complex, weights: Real, by_v: Complex, by_u: Complex) -> Real:
    """``sum over i of weights[i] |by_v profiles[i] by_u|^2``, (v, u).

    The steering matrices are (v, rows) and (columns, u).
    """
    total = np.zeros((len(by_v), by_u.shape[1]))
    step = max(1, _BATCH_VALUES // total.size)
    for i in range(0, len(profiles), step):
        powers = abs(by_v @ profiles[i : i + step] @ by_u) ** 2
        total += np.tensordot(weights[i : i + step], powers, 1)
    return total


def _scores(matched: Complex, norms: Real) -> Real:
    """``|matched|^2 / norms``, where `norms` are the signals' energies."""
    return abs(matched) ** 2 / np.maximum(norms, _LEAST_NORM * norms.max() + 1e-300)
