"""Whether everything in a twin stands where it can, all through a run."""

from dataclasses import replace

from estimator.errors import EstimatorError
from estimator.geometry import Layout, Scene
from sim.channel import MIN_HOP_M, ms_axis, trace
from sim.hops import bs_array, ms_array, ris_array
from sim.traced import NEAR_M, WALK_REACH_M
from sim.world import World

# How far elements may reach into a wall. A surface that hangs on one does so once it is turned or
# moved by a mounting error: 5 degrees on a panel 1 m wide make 4 cm.
_INTO_WALL_M = 0.05


def require_placed(world: World, configured: Layout, mounted: Layout) -> None:
    """Refuse now what would otherwise end a run part of the way through.

    Args:
        configured, mounted: the bench before and after `world.mounting`.
    """
    if world.traced is not None:
        world.traced.require_fit(configured, mounted)
    if (room := world.room) is not None:
        base, elements = bs_array(configured), ris_array(mounted)
        room.require_inside("the BS", base.centre_m, base.points_m)
        room.require_inside("the surface", configured.ris.position_m)
        room.require_inside("the surface", elements.centre_m, elements.points_m, _INTO_WALL_M)
    _check_poses(world, mounted)
    _check_inside(world, mounted, world.scene)


def _check_inside(world: World, layout: Layout, scene: Scene) -> None:
    """A box is convex, so a walk between waypoints that pass stays inside too."""
    if world.traced is not None:
        world.traced.place_at(scene.position_m, WALK_REACH_M if world.route else NEAR_M)
    if (room := world.room) is not None:
        room.require_inside("the MS", scene.position_m, ms_array(layout, scene).points_m)
        for index, place_m in enumerate(scene.scatterers_m):
            room.require_inside(f"scatterer {index}", place_m)


def _check_poses(world: World, layout: Layout) -> None:
    scene, route = world.scene, world.route
    kind, scenes = "place", world.places
    if route is not None:
        kind = "waypoint"
        scenes = tuple(
            replace(scene, position_m=each.position_m, orientation_deg=each.orientation_deg)
            for each in route.waypoints
        )
    for index, each in enumerate(scenes):
        try:
            trace(layout, each, world.cross_sections_m2)
            ms_axis(layout, each)
            _check_inside(world, layout, each)
        except EstimatorError as error:
            raise EstimatorError(f"at {kind} {index}, {error}") from error
    for point_m in layout.ris.position_m, *scene.scatterers_m:
        for index, clearance_m in route.clearances_m(point_m) if route else ():
            if clearance_m < MIN_HOP_M:
                raise EstimatorError(
                    f"the leg from waypoint {index} runs through what stands at "
                    f"{list(point_m)}; lead it round"
                )
