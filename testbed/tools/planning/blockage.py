"""Where on a floor a fix survives a blocked direct path, in a known room.

At each place, a pillar stands halfway to the surface. It reaches from the floor to the ceiling, so
it takes their bounces with the direct path, and any other reflection that passes through it. The
images that remain and stand out from the noise go to the estimator's own test of the room, as a fit
without error would give them. The fix survives if that test has no doubt, and its standard
deviation, with the walls' errors allowed for, is at most `USEFUL_M`.

The walls are those of `[room]`, smooth and without furniture. The pillar spares the feed.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimator import EstimatorError
from estimator.crb.images import ImagePaths, image_rays
from estimator.geometry import Complex, Layout, Real, Scene, Vector
from estimator.model.rays import RANGE, Pose
from estimator.model.signal import SignalModel
from estimator.search.detection import detection_threshold
from sim.blockers import Blocker, Shadows
from sim.room import Room
from testbed.bench.twin import make_twin, twin_noise_power
from testbed.config import Config
from testbed.errors import InputError
from testbed.runs.executors import Executor
from testbed.runs.frames.schedule import build_frame
from testbed.tools.planning.coverage import Floor, Progress, over_floor, rms, standing_at

# A fix that is less sure than this does not say at which desk the MS is.
USEFUL_M = 0.3
# About as many paths as the estimator fits in a room. The weaker ones disturb it like noise.
_MOST_IMAGES = 12
# An image right at the detection threshold is found every other time. Noise moves the root of its
# energy by 1 / sqrt(2), so one whose root is this much higher is found 19 times in 20.
_SURE_MARGIN = 1.645 / math.sqrt(2)


@dataclass(frozen=True, eq=False)
class BlockedMap:
    """The cells of a floor, each with a pillar on its direct path.

    Attributes:
        peb_m: (rows, columns), the position's standard deviation; NaN where no fix survives.
        is_floor: (rows, columns), whether the MS can be there: in the room, before the surface.
        material: of the walls.
    """

    peb_m: Real
    is_floor: np.ndarray
    material: str

    @property
    def share(self) -> float | None:
        """Of the cells where the MS can be, those whose fix survives; None if there are none."""
        count = int(self.is_floor.sum())
        return float(np.isfinite(self.peb_m).sum() / count) if count else None


def reflecting_room(config: Config) -> Room:
    """The walls of `[room]`, of the material of `[twin.room]` or else of concrete."""
    assert config.room and config.twin
    if (true := config.twin.room) is None:
        return Room(config.room.corners_m)
    return Room(config.room.corners_m, true.material, true.order)


def pillar_for(layout: Layout, room: Room, place_m: Vector) -> Blocker:
    """Halfway between the MS and the surface, 0.5 m thick unless they are under 1 m apart."""
    (x, y, _), (ris_x, ris_y, _) = place_m, layout.ris.position_m
    radius_m = min(Blocker.radius_m, math.hypot(x - ris_x, y - ris_y) / 4)
    floor_m, ceiling_m = (corner[2] for corner in room.corners_m)
    return Blocker(((x + ris_x) / 2, (y + ris_y) / 2, floor_m), radius_m, ceiling_m - floor_m)


def blocked_map(
    config: Config, floor: Floor, frames: int, executor: Executor, on_row: Progress
) -> BlockedMap:
    """As `coverage.peb_map`, for a config with a `[room]`. A fix must survive in every frame."""
    peb_m = over_floor(blocked_pebs_m, config, floor, frames, executor, on_row)
    material = reflecting_room(config).material
    return BlockedMap(np.where(peb_m <= USEFUL_M, peb_m, math.nan), ~np.isnan(peb_m), material)


def blocked_pebs_m(config: Config, places_m: list[Vector], frames: int) -> list[float]:
    """For places at one height: infinite where no fix survives, NaN where the MS cannot be."""
    seed, noise_power, walls = config.run.seed, twin_noise_power(config), reflecting_room(config)
    assert config.twin
    standing = [
        Blocker(each.position_m, each.radius_m, each.height_m, each.loss_db)
        for each in config.twin.blockers
        if each.position_m
    ]
    # The twin gives the gain that the direct path would have.
    in_free_space = partial(standing_at, config, room=None, blockers=[])
    layout = in_free_space(places_m[0]).layout()
    models = [
        SignalModel(layout, build_frame(config, seed, draw), config.options())
        for draw in range(frames)
    ]
    pebs_m = []
    for place_m in places_m:
        try:
            walls.require_inside("the MS", place_m)
            twin = make_twin(in_free_space(place_m), seed)
            shadows = Shadows((pillar_for(layout, walls, place_m), *standing), walls)
        except (InputError, EstimatorError):  # behind the surface or a wall, or on something
            pebs_m.append(math.nan)
            continue
        indices, factors = _lit_images(layout, shadows, place_m)
        each = []
        for draw, model in enumerate(models):
            truth = twin.truth(draw)
            assert truth.gains
            pose = Pose.of(Scene(place_m, truth.orientation_deg))
            each.append(_peb_m(model, pose, indices, truth.gains[0] * factors, noise_power))
        pebs_m.append(rms(each))
    return pebs_m


def _lit_images(layout: Layout, shadows: Shadows, place_m: Vector) -> tuple[np.ndarray, Complex]:
    """The image-source indices (images, 3) of those that reach the surface's front, the strongest
    first, and their gains over the one that the direct path would have."""
    assert shadows.room and layout.room
    ris = layout.ris
    images = shadows.room.images(place_m, ris.position_m, layout.carrier_hz)
    images = shadows.shaded(images, ris.position_m)
    ways_m = images.positions_m - ris.position_m
    lengths_m, direct_m = np.linalg.norm(ways_m, axis=1), math.dist(place_m, ris.position_m)
    turns = (lengths_m - direct_m) / layout.wavelength_m
    factors = images.coefficients * direct_m / lengths_m * np.exp(-2j * math.pi * turns)
    lit = np.flatnonzero((ways_m @ ris.normal > 0) & (factors != 0))
    lit = lit[np.argsort(-abs(factors[lit]), kind="stable")]
    return layout.room.image_indices(images.positions_m[lit]), factors[lit]


def _peb_m(
    model: SignalModel, pose: Pose, indices: np.ndarray, gains: Complex, noise_power: float
) -> float:
    room = model.layout.room
    if room is None or not len(indices):
        return math.inf
    rays = image_rays(model.layout, room, pose, indices, model.coordinates)
    energies = abs(gains) ** 2 * model.signals(rays, model.rough).gram().diagonal().real
    # A path that is longer than the band's period wraps, and is mirrored to a wrong place.
    is_placed = (rays[RANGE] < model.periods[RANGE]) | (not model.range_wraps)
    is_fitted = np.arange(len(gains)) < _MOST_IMAGES
    noise_power += energies[~is_fitted].sum() / model.size
    threshold = detection_threshold(model, model.options.false_alarm_rate)
    used = (
        is_fitted
        & is_placed
        & (np.sqrt(energies / noise_power) > math.sqrt(threshold) + _SURE_MARGIN)
    )
    if not used.any():
        return math.inf
    seen = ImagePaths(model, room, rays[:, used], gains[used], noise_power)
    return seen.trusted_peb_m() or math.inf
