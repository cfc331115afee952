"""Using a known room: is the direct path there, and where is the MS if it is not?

Each strong source is tried as an image of the MS (`inference.folding`). The places that result are
weighed by how many sources agree, by whether one of them is direct, and by the sources that would
have come sooner than light could. If the direct path wins, the fix is left as it is without the
room: it is good to millimetres, and the walls only to centimetres.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.factors.images import CLUTTER, Agreement, MirroredSources
from estimator.factors.pose import ELSEWHERE_SIGMAS, PoseFit, free_unknowns
from estimator.geometry import ImageIndex, Real, Room, Vector, unit, vector
from estimator.methods.result import format_position
from estimator.model.rays import DEPARTURE, RANGE, Pose, U, V, rays_of, turn_directions
from estimator.model.signal import SignalModel
from estimator.search.pursuit import RIVAL_MARGIN_NATS
from estimator.search.starts import direct_positions
from estimator.solve.linalg import invert

# Some image of the MS is among this many of the strongest sources, or else too little agrees.
_SEEDS = 8
# Before the capture is seen, the direct path is taken to be blocked one time in five.
_BLOCKED_NATS = math.log(4)
# A source half a delay cell before the direct path would be can only be a wrapped delay or noise.
# One within 20 dB of the strongest is that about one time in fifty.
_EARLY_NATS, _EARLY_CELLS, _EARLY_SHARE = 4.0, 0.5, 0.01
# Any one source folds to somewhere. It takes two that agree to overrule a direct path, and three
# to cast doubt on one that explains the sources best.
_TO_OVERRULE, _TO_RIVAL = 2, 3
# Images that put the MS this near to the strongest path, in resolution cells, speak of that path.
# They differ by what the feed's reflections do to each, and it suffers least.
_SAME_PATH_CELLS = 0.5
# Departures are taken to be no surer than this sine: an array's channels and the walls' tilt.
_LEAST_SINE_STD = 0.005


@dataclass(frozen=True, eq=False)
class RoomVerdict:
    """What the room says of a capture.

    Attributes:
        tiles: for each path that is an image of the MS, by its index, the tile that it lies in.
            The strongest comes first.
        root: the pose from those images; None if the direct path stands.
        doubts, rival_m: what makes the fix suspect, and another place that fits about as well.
        confirms_direct: whether several images agree with the direct path.
    """

    tiles: dict[int, ImageIndex]
    root: PoseFit | None = None
    doubts: tuple[str, ...] = ()
    rival_m: Vector | None = None
    confirms_direct: bool = False

    @property
    def note(self) -> str:
        """What a fix says if it is `root`'s."""
        images = set(self.tiles.values())
        count = sum(map(any, images))
        state = "weak" if count < len(images) else "blocked"
        reflections = f"{count} reflection{'s' * (count != 1)}"
        return f"The direct path seems {state}; this position comes from {reflections}."


def mirroring_limit(model: SignalModel) -> str | None:
    """What keeps every capture under `model` from making full use of its room, if anything."""
    if (room := model.layout.room) is None or not model.observable[RANGE]:
        return None
    if (is_paper := model.options.method == "paper") or not model.delay_gives_range:
        cause = 'method = "paper"' if is_paper else "an unknown clock"
        return (
            f"With {cause}, reflections cannot be folded at the room's walls, so a blocked direct "
            "path gives no true position. The room only rules out positions beyond it."
        )
    sides_m = abs(np.subtract(room.corners_m, model.layout.ris.position_m)).max(0)
    if (farthest_m := math.hypot(*sides_m)) <= model.periods[RANGE]:
        return None
    return (
        f"The room reaches {farthest_m:.3g} m from the surface, and these frequencies tell lengths "
        f"apart only up to {model.periods[RANGE]:.3g} m, so reflections may fold to a wrong place. "
        "Check that room.corners_m is in metres, or measure in finer steps of frequency."
    )


def mirror_sources(
    model: SignalModel, room: Room, rays: Real, covariance: Real, energies: Real
) -> tuple[list[int], MirroredSources] | None:
    """The paths whose source can be placed, and those sources; None if there is none.

    Where the profiles scan one angle only, each source is taken to be at the MS's known height.

    Args:
        rays: (coordinates, paths).
        covariance: of the flattened rays.
        energies: (paths,).
    """
    if not model.delay_gives_range:
        return None
    seen = np.flatnonzero(model.observable[:DEPARTURE])
    # Nothing gives a grazing source's distance from the surface's plane; the room's size bounds it.
    vague = np.diag(room.size_m**-2.0)
    if not model.observable[[U, V]].all():
        vague[2, 2] = model.layout.wavelength_m**-2
    paths, points_m, covariances_m2 = [], [], []
    for q, ray in enumerate(rays.T.tolist()):
        for point_m in direct_positions(model, ray)[:1]:
            slopes = rays_of(model.layout, Pose(point_m, None, ()))[1][seen, 0, :3]
            rows = q + rays.shape[1] * seen
            weights = invert(covariance[np.ix_(rows, rows)])[0]
            paths.append(q)
            points_m.append(point_m)
            covariances_m2.append(np.linalg.inv(slopes.T @ weights @ slopes + vague))
    if not paths:
        return None
    sources = np.array(points_m), np.array(covariances_m2), energies[paths]
    return paths, MirroredSources(model.layout, room, *sources)


def judge_in_room(
    model: SignalModel, room: Room, rays: Real, information: Real, energies: Real, direct: int
) -> RoomVerdict:
    """Test "path `direct` is the direct one" against every other place that sources fold to.

    Args:
        rays, energies: (coordinates, paths) and (paths,), of all fitted paths.
        information: of the flattened rays.
        direct: the path that is taken to be direct without the room.
    """
    covariance = invert(information)[0]
    if (found := mirror_sources(model, room, rays, covariance, energies)) is None:
        return RoomVerdict({})
    paths, sources = found
    energies = energies[paths]
    ranked = _ranked_places(model, sources, energies, paths.index(direct) if direct in paths else 0)

    def is_direct(place: Agreement) -> bool:
        if direct not in paths:
            return False
        ray = rays_of(model.layout, Pose(vector(place.position_m), None, ()))[0]
        is_same_path = (
            model.separations_cells(rays[:, [direct]], ray)[:DEPARTURE].max() < _SAME_PATH_CELLS
        )
        q = paths.index(direct)
        return (is_same_path and q == energies.argmax()) or sources.stands_alone(q, place)

    nats, best = ranked[0]
    standing = next((each for each in ranked if is_direct(each[1])), None)
    if standing is not None and (is_direct(best) or len(best.images) < _TO_OVERRULE):
        nats, best = standing
    least = _TO_RIVAL if is_direct(best) else 1
    rivals = (
        vector(other.position_m)
        for other_nats, other in ranked
        if other_nats > nats - RIVAL_MARGIN_NATS
        and len(other.images) >= least
        and _apart(best, other)
        if not (is_direct(best) and is_direct(other))
    )
    rival_m, doubts = next(rivals, None), []
    if rival_m is not None:
        doubts.append(f"The reflections also fit an MS at {format_position(rival_m)}.")
    images = sorted(best.images, key=lambda q: -energies[q])
    tiles = {paths[q]: tuple(sources.tiles[q].tolist()) for q in images}
    if len(tiles) <= _TO_RIVAL and mirroring_limit(model):
        doubts.append("Lengths repeat within the room, and few reflections bear this one out.")
    if is_direct(best):
        tiles[direct] = 0, 0, 0
        return RoomVerdict(tiles, None, tuple(doubts), rival_m, len(tiles) > _TO_RIVAL)
    if len(best.images) < _TO_OVERRULE or best.nats < RIVAL_MARGIN_NATS:
        doubts.append(
            "The first path comes from beyond the walls, and too few reflections agree on one "
            "place. The direct path may be blocked, or room.corners_m or the calibration wrong."
        )
    if not tiles:
        return RoomVerdict({}, None, tuple(doubts), rival_m)
    root = _pose_from(model, room, best, tiles, rays, covariance)
    return RoomVerdict(tiles, root, tuple(doubts), rival_m)


def _apart(first: Agreement, second: Agreement) -> bool:
    way_m, spread_m2 = (
        first.position_m - second.position_m,
        first.covariance_m2 + second.covariance_m2,
    )
    return bool(way_m @ np.linalg.solve(spread_m2, way_m) > ELSEWHERE_SIGMAS**2)


def _ranked_places(
    model: SignalModel, sources: MirroredSources, energies: Real, direct: int
) -> list[tuple[float, Agreement]]:
    """Each distinct place with its log-likelihood in nats, the likeliest first."""
    places: list[Agreement] = []
    for seed in direct, *(-energies).argsort(kind="stable")[:_SEEDS].tolist():
        if not any(seed in each.images for each in places):
            places.append(sources.agreement(seed))
    ranked = []
    for each in places:
        distance_m = math.dist(each.position_m, model.layout.ris.position_m)
        is_early = sources.ranges_m < distance_m - _EARLY_CELLS * model.cells[RANGE]
        is_early &= (each.kinds == CLUTTER) & (energies > _EARLY_SHARE * energies.max())
        is_blocked = sources.tiles[each.images].any(1).all()
        nats = each.nats - _EARLY_NATS * is_early.sum() - _BLOCKED_NATS * is_blocked
        ranked.append((float(nats), each))
    return sorted(ranked, key=lambda pair: -pair[0])


def _pose_from(
    model: SignalModel,
    room: Room,
    place: Agreement,
    tiles: dict[int, ImageIndex],
    rays: Real,
    covariance: Real,
) -> PoseFit:
    """The place as a pose, with the MS's axis if the images' departures give it."""
    axis, turns = _axis_from(model, room, place.position_m, tiles, rays, covariance)
    pose = Pose(vector(place.position_m), axis, ())
    information = np.zeros((pose.unknowns, pose.unknowns))
    information[:3, :3], information[3:5, 3:5] = invert(place.covariance_m2)[0], turns
    free = free_unknowns(model, pose)
    return PoseFit(pose, 0.0, 0, information[np.ix_(free, free)], np.zeros(len(free)), free)


def _axis_from(
    model: SignalModel,
    room: Room,
    position_m: Real,
    tiles: dict[int, ImageIndex],
    rays: Real,
    covariance: Real,
) -> tuple[Vector | None, Real]:
    """The MS's axis and the information (2, 2) on its turns; None unless one axis alone fits.

    Each image leaves the MS in a known direction d, and its departure's sine is ``axis . d``.
    """
    unknown = None, np.zeros((2, 2))
    if model.layout.ms.rotation == "none" or not model.observable[DEPARTURE]:
        return unknown
    shifts = np.array(list(tiles.values()))
    leaving = (model.layout.ris.position_m - room.image(position_m, shifts)) * (
        1 - 2 * (shifts % 2)
    )
    leaving /= np.linalg.norm(leaving, axis=1, keepdims=True)
    rows = DEPARTURE * rays.shape[1] + np.array(list(tiles))
    stds = np.sqrt(abs(covariance.diagonal()[rows]) + _LEAST_SINE_STD**2)
    slopes, sines = leaving / stds[:, None], rays.ravel()[rows] / stds
    size = 2 if model.layout.ms.rotation == "1d" else 3
    spread, is_known = invert(slopes[:, :size].T @ slopes[:, :size])
    found = np.zeros(3)
    found[:size] = spread @ slopes[:, :size].T @ sines
    # A length other than 1, or a misfit, shows a departure on a wrong alias.
    error = math.sqrt(abs(spread.trace()))
    if not is_known.all() or not abs(np.linalg.norm(found) - 1) < ELSEWHERE_SIGMAS * error < 1:
        return unknown
    axis = unit(vector(found))
    misfit = max(float(np.mean((slopes @ axis - sines) ** 2)), 1.0)
    by_turn = slopes @ np.transpose(turn_directions(axis))
    return axis, by_turn.T @ by_turn / misfit
