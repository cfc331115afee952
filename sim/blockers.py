"""People and pillars: upright cylinders that shadow whatever passes through them.

A path loses a blocker's loss on each of its straight legs that meets the cylinder. Legs run between
the arrays' centres, so a whole array is in the shadow or none of it. A blocker with a cross section
also scatters, as a point at its centre.

The shadow's edge is sharp, unless time passes. A step from one slot to the next would then spread
over all Doppler shifts, which no real shadow does. So the loss grows smoothly as the cylinder moves
into the leg's first Fresnel zone: half of the amplitude is lost at grazing, with about the slope
that a knife edge has there. The phase stays, and there are no fringes.

A reflected path is straight once it is unfolded (`sim.room`). It then meets the blocker's own
mirror images where its folded legs meet the blocker. Only real ``+ - * /`` and comparisons are
used, which give the same bits on every machine.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import EstimatorError
from estimator.geometry import Layout, Real, Scene, Vector
from sim import exact
from sim.impairments import require_decibels, require_finite
from sim.motion import Route
from sim.room import Images, Room


@dataclass(frozen=True)
class Blocker:
    """An upright cylinder, by default of a person's size.

    Attributes:
        position_m: the centre of its base.
        loss_db: of a leg that passes through it; None is all of it.
        route: moves its base, in place of `position_m`.
        cross_section_m2: its radar cross section, the same in all directions.
    """

    position_m: Vector
    radius_m: float = 0.25
    height_m: float = 1.8
    loss_db: float | None = None
    route: Route | None = None
    cross_section_m2: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.radius_m < math.inf and 0 < self.height_m < math.inf):
            raise EstimatorError("a blocker's radius_m and height_m must be above zero")
        require_finite(0, loss_db=self.loss_db, cross_section_m2=self.cross_section_m2)
        require_decibels(loss_db=self.loss_db)

    @property
    def stops_m(self) -> list[Vector]:
        """Where its base stands, or each of its waypoints."""
        return [each.position_m for each in (self.route.waypoints if self.route else (self,))]

    def at(self, capture: int, later_s: float = 0.0) -> "Blocker":
        """Standing where it is `later_s` after that capture's start."""
        if self.route is None:
            return self
        base_m = self.route.moved(Scene(self.position_m), capture, later_s).position_m
        return replace(self, position_m=base_m, route=None)


@dataclass(frozen=True)
class Shadows:
    """The blockers at one moment. Each factor multiplies an amplitude, and is 1 in the clear.

    Attributes:
        wavelength_m: sets the width of a shadow's edge; 0 makes it sharp.
    """

    blockers: tuple[Blocker, ...] = ()
    room: Room | None = None
    wavelength_m: float = 0.0

    def straight(self, starts_m: ArrayLike, ends_m: ArrayLike, but: int | None = None) -> Real:
        """The factors (legs,) of legs whose ends, (3,) or (legs, 3), broadcast together.

        `but` is the index of a blocker that they pass freely.
        """
        starts, ends = np.broadcast_arrays(np.atleast_2d(starts_m), np.atleast_2d(ends_m))
        factors = np.ones(len(starts))
        for index, blocker in enumerate(self.blockers):
            if index == but:
                continue
            centres_m, half_m = self._cylinders[index]
            covered = _covered(starts, ends, centres_m, blocker.radius_m, half_m, self.wavelength_m)
            passed = 0.0 if blocker.loss_db is None else exact.amplitude(-blocker.loss_db)
            for shares in covered.T[covered.any(axis=0)]:
                factors *= (1 - shares) + shares * passed
        return factors

    def shaded(self, images: Images, receiver_m: Vector) -> Images:
        """`images` with what their ways to the receiver lose in their coefficients."""
        factors = self.straight(images.positions_m, receiver_m)
        return replace(images, coefficients=exact.scale(images.coefficients, factors))

    def of_rays(self, layout: Layout, scene: Scene, with_feed: bool) -> Real:
        """The factors (1 + scatterers,) of the direct ray and of each scatterer's.

        `with_feed` includes the feed's. One that has many ways is the `Site`'s to shadow.
        """
        sources_m = np.array([scene.position_m, *scene.scatterers_m])
        factors = self.straight(sources_m, layout.ris.position_m)
        factors[1:] *= self.straight(sources_m[:1], sources_m[1:])
        if with_feed:
            factors *= self.straight(layout.bs.position_m, layout.ris.position_m)
        return factors

    @cached_property
    def centres_m(self) -> Real:
        """(blockers, 3)."""
        return np.reshape([centres_m[0] for centres_m, _ in self._cylinders], (-1, 3))

    @cached_property
    def _cylinders(self) -> list[tuple[Real, float]]:
        """For each blocker: its centre and its images' (1 + images, 3), and half its height."""
        found = []
        for each in self.blockers:
            x, y, base_m = each.position_m
            half_m = each.height_m / 2
            if self.room is not None:
                # Beyond the ceiling it would reach into its own image.
                half_m = min(half_m, (self.room.corners_m[1][2] - base_m) / 2)
            centre_m = x, y, base_m + half_m
            images_m = () if self.room is None else self.room.mirrored_m(centre_m)
            found.append((np.array([centre_m, *images_m]), half_m))
        return found


def _covered(
    starts_m: Real,
    ends_m: Real,
    centres_m: Real,
    radius_m: float,
    half_height_m: float,
    wavelength_m: float,
) -> Real:
    """(legs, cylinders): how much of each leg each upright cylinder covers, from 0 to 1.

    Of the stretch of a leg that is level with the cylinder, the point nearest the axis decides.

    Args:
        starts_m, ends_m: (legs, 3).
        centres_m: (cylinders, 3).
    """
    x, y, z = np.moveaxis(starts_m[:, None] - centres_m, -1, 0)
    dx, dy, dz = (ends_m - starts_m).T[:, :, None]
    is_level, level_m2 = dz == 0, dx * dx + dy * dy
    rise_m = np.where(is_level, 1.0, dz)
    base, top = (-half_height_m - z) / rise_m, (half_height_m - z) / rise_m
    first = np.where(is_level, 0.0, np.maximum(np.minimum(base, top), 0.0))
    last = np.where(is_level, abs(z) <= half_height_m, np.minimum(np.maximum(base, top), 1.0))
    nearest = np.clip(-(x * dx + y * dy) / np.where(level_m2 > 0, level_m2, 1.0), first, last)
    x, y = x + nearest * dx, y + nearest * dy
    if not wavelength_m:
        return np.where((first < last) & (x * x + y * y < radius_m * radius_m), 1.0, 0.0)
    reach_m = np.sqrt(level_m2 + dz * dz) * nearest * (1 - nearest)
    zone_m = np.sqrt(wavelength_m * np.maximum(reach_m, wavelength_m))
    aside_m = np.sqrt(x * x + y * y)
    near, far = (np.clip((side_m - aside_m) / zone_m, -1, 1) for side_m in (radius_m, -radius_m))
    return np.where(first < last, (near * (3 - near * near) - far * (3 - far * far)) / 4, 0.0)
