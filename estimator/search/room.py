"""Using a known room: is the direct path there, and where is the MS if it is not?

Each strong source is tried as an image of the MS (`factors.images`). The places that result are
weighed by how many sources agree, by whether one of them is direct, and by the sources that would
have come sooner than light could. If the direct path wins, the fix is left as it is without the
room: it is good to millimetres, and the walls only to centimetres.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from estimator.factors.images import CLUTTER, Agreement, MirroredSources
from estimator.factors.pose import PoseFit
from estimator.geometry import DIRECT, ImageIndex, Real, Room, Vector, vector
from estimator.model.rays import DEPARTURE, RANGE, Pose, U, V, rays_of
from estimator.model.resolution import SAME_LOBE_CELLS
from estimator.model.signal import SignalModel
from estimator.search.starts import direct_positions
from estimator.solve import Block, Linear, Problem
from estimator.solve.chance import RARE_SIGMAS, RIVAL_NATS
from estimator.solve.linalg import invert, invert_each

# Some image of the MS is among this many of the strongest sources, or else too little agrees.
_SEEDS = 8
# Before the capture is seen, the direct path is taken to be blocked one time in five.
_BLOCKED_NATS = math.log(4)
# A source that is resolved before the direct path would be can only be a wrapped delay or noise.
# One within 20 dB of the strongest is that about one time in fifty.
_EARLY_NATS, _EARLY_SHARE = math.log(50), 0.01
# Any one source lands somewhere in the room. It takes two that agree to overrule a direct path,
# and three to cast doubt on one that explains the sources best.
TO_OVERRULE, TO_RIVAL = 2, 3
# Departures are taken to be no surer than this sine: an array's channels and the walls' tilt.
_LEAST_SINE_STD = 0.005


@dataclass(frozen=True, eq=False)
class RoomVerdict:
    """What the room says of a capture; by default nothing.

    Attributes:
        images: for each path that is an image of the MS, its image-source index. The strongest
            comes first.
        is_judged: whether any source could be placed.
        is_direct: whether the direct path stands.
        nats: as in `Agreement`, for the place that won.
        root: the pose from those images; None if the direct path stands, or if there is none.
        rival_m: another place that fits about as well.
    """

    images: dict[int, ImageIndex] = field(default_factory=dict)
    is_judged: bool = False
    is_direct: bool = True
    nats: float = 0.0
    root: PoseFit | None = None
    rival_m: Vector | None = None

    @property
    def confirms_direct(self) -> bool:
        """Whether several images agree with the direct path."""
        return self.is_direct and len(self.images) > TO_RIVAL


def mirror_sources(
    model: SignalModel, room: Room, rays: Real, covariance: Real, energies: Real
) -> tuple[list[int], MirroredSources] | None:
    """The paths whose source can be placed, and those sources; None if there is none.

    Where the profiles scan one angle only, each source is taken to be at the MS's known height.

    Args:
        rays, energies: (coordinates, paths) and (paths,).
        covariance: of the flattened rays.
    """
    places = enumerate(direct_positions(model, ray) for ray in rays.T.tolist())
    # A source on the surface itself has no direction, and would seem known exactly.
    placed = {q: at[0] for q, at in places if at and rays[RANGE, q] > model.layout.wavelength_m}
    if not (placed and model.delay_gives_range):
        return None
    seen, paths = np.flatnonzero(model.observable[:DEPARTURE]), list(placed)
    ris, points_m = model.layout.ris, np.array([*placed.values()])
    ways_m = points_m - ris.position_m
    ranges_m = np.linalg.norm(ways_m, axis=1)[:, None, None]
    outward = ways_m[:, None] / ranges_m
    sides = np.array([ris.right, ris.up])
    by_cosine = (sides - sides @ outward.swapaxes(1, 2) * outward) / ranges_m
    slopes = np.concatenate([outward, by_cosine], axis=1)[:, seen]
    rows = np.add.outer(paths, rays.shape[1] * seen)
    weights = invert_each(covariance[rows[:, :, None], rows[:, None]])[0]
    # Nothing gives a grazing source's distance from the surface's plane; the room's size bounds it.
    vague = np.diag(room.size_m**-2.0)
    if not model.observable[[U, V]].all():
        vague[2, 2] = model.layout.wavelength_m**-2
    covariances_m2 = invert_each(slopes.swapaxes(1, 2) @ weights @ slopes + vague)[0]
    return paths, MirroredSources(model, room, points_m, covariances_m2, energies[paths])


def judge_in_room(
    model: SignalModel, room: Room, rays: Real, covariance: Real, energies: Real, direct: int
) -> RoomVerdict:
    """Test "path `direct` is the direct one" against every other place that sources agree on.

    `rays`, `covariance` and `energies` are as for `mirror_sources`, of all fitted paths.
    """
    if (found := mirror_sources(model, room, rays, covariance, energies)) is None:
        return RoomVerdict()
    paths, sources = found
    energies = energies[paths]
    ranked = _ranked_places(model, sources, energies, paths.index(direct) if direct in paths else 0)

    def is_direct(place: Agreement) -> bool:
        if direct not in paths:
            return False
        # Images on the strongest path's own lobe speak of that path. They differ by what the
        # feed's reflections do to each, and it suffers least.
        ray = rays_of(model.layout, Pose(vector(place.position_m), None, ()))[0]
        gap = model.separations_cells(rays[:, [direct]], ray)[:DEPARTURE].max()
        q = paths.index(direct)
        return (gap < SAME_LOBE_CELLS and q == energies.argmax()) or sources.stands_alone(q, place)

    nats, best = ranked[0]
    stands = is_direct(best)
    if not stands and len(best.images) < TO_OVERRULE:
        standing = next((each for each in ranked if is_direct(each[1])), None)
        (nats, best), stands = standing or ranked[0], standing is not None
    rivals = (
        vector(other.position_m)
        for other_nats, other in ranked
        if other_nats > nats - RIVAL_NATS
        and len(other.images) >= (TO_RIVAL if stands else 1)
        and _apart(best, other)
        if not (stands and is_direct(other))
    )
    strongest_first = sorted(best.images, key=lambda q: -energies[q])
    images = {paths[q]: tuple(sources.indices[q].tolist()) for q in strongest_first}
    root = None
    if stands:
        images[direct] = DIRECT
    elif images:
        root = sources.pose_at(best, _departures(model, room, best, images, rays, covariance))
    return RoomVerdict(images, True, stands, best.nats, root, next(rivals, None))


def _apart(first: Agreement, second: Agreement) -> bool:
    way_m = first.position_m - second.position_m
    precision = invert(first.covariance_m2 + second.covariance_m2)[0]
    return bool(way_m @ precision @ way_m > RARE_SIGMAS**2)


def _ranked_places(
    model: SignalModel, sources: MirroredSources, energies: Real, direct: int
) -> list[tuple[float, Agreement]]:
    """Each distinct place with its log-likelihood in nats, the likeliest first."""
    strongest = (-energies).argsort(kind="stable")[:_SEEDS].tolist()
    ranked = []
    for each in sources.agreements(list(dict.fromkeys([direct, *strongest]))):
        distance_m = math.dist(each.position_m, model.layout.ris.position_m)
        is_early = sources.ranges_m < distance_m - SAME_LOBE_CELLS * model.cells[RANGE]
        is_early &= (each.kinds == CLUTTER) & (energies > _EARLY_SHARE * energies.max())
        is_blocked = sources.indices[each.images].any(1).all()
        nats = each.nats - _EARLY_NATS * is_early.sum() - _BLOCKED_NATS * is_blocked
        ranked.append((float(nats), each))
    return sorted(ranked, key=lambda pair: -pair[0])


def _departures(
    model: SignalModel,
    room: Room,
    place: Agreement,
    images: dict[int, ImageIndex],
    rays: Real,
    covariance: Real,
) -> tuple[Real, Real, Real] | None:
    """What `MirroredSources.pose_at` takes of the departures; None unless one axis alone fits."""
    if model.layout.ms.rotation == "none" or not model.observable[DEPARTURE]:
        return None
    indices = np.array(list(images.values()))
    leaving = model.layout.ris.position_m - room.image(place.position_m, indices)
    leaving *= (1 - 2 * (indices % 2)) / np.linalg.norm(leaving, axis=1, keepdims=True)
    rows = DEPARTURE * rays.shape[1] + np.array(list(images))
    stds = np.sqrt(abs(covariance.diagonal()[rows]) + _LEAST_SINE_STD**2)
    directions, sines = leaving / stds[:, None], rays.ravel()[rows] / stds
    # With its length left free, the axis is linear in the sines.
    block = Block("axis", np.full(3, 1e3), free=np.arange(2 + (model.layout.ms.rotation != "1d")))
    estimate = Problem([Linear(sines, {block: directions})]).solve({block: np.zeros(3)})
    (spread, is_known), length = estimate.covariance(block), np.linalg.norm(estimate[block])
    # A length other than 1, or a misfit, shows a departure on a wrong alias.
    if not is_known.all() or not abs(length - 1) < RARE_SIGMAS * math.sqrt(abs(spread.trace())) < 1:
        return None
    axis = estimate[block] / length
    misfit = math.sqrt(max(float(np.mean((directions @ axis - sines) ** 2)), 1.0))
    return axis, directions / misfit, sines / misfit
