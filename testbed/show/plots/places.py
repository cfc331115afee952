"""The scene: the room, the bench, the truth, the fixes and the track, with their uncertainty."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.ticker import MaxNLocator

from estimator import Layout
from estimator.direction import direction_way
from estimator.fix import Covariance
from estimator.geometry import DIRECT, Real, Room, Vector
from testbed.results.paths import walls_name
from testbed.show.plots.series import Row, fix_marks
from testbed.show.plots.style import (
    BLUE,
    GREEN,
    MOST_VECTOR_MARKS,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    draw_grid,
    legend_below,
    say_instead,
)

View = Literal["top", "side", "zoom", "offsets"]

# A Gaussian in the plane has 95% of its mass within this many standard deviations.
_ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(0.05))
# Chosen by eye: more ellipses hide the fixes, and sooner where all lie at one place.
_MOST_ELLIPSES, _MOST_STACKED = 24, 4
# A fix this many times as far out as most are does not stretch the view.
_OUTLIER_RATIO = 4.0
# One for each reflection that is drawn; more would hide the room.
_ROUTE_COLOURS = ORANGE, SKY, PURPLE, "#8C6D31"
_TITLES = {
    "top": "From above",
    "side": "From the side",
    "zoom": "Around the MS, from above",
    "offsets": "Estimate less truth, from above",
}


def _points(places: Iterable[Vector | None]) -> Real:
    """(count, 3), with NaN for what is unknown, so that a line breaks there."""
    return np.array([each or (math.nan,) * 3 for each in places], float).reshape(-1, 3)


def _finite_points(*points: Real) -> Real:
    joined = np.concatenate(points)
    return joined[np.isfinite(joined).all(1)]


def _without_outliers(points: Real) -> Real:
    """`points` without those that lie far beyond the rest."""
    if not len(points):
        return points
    distances = np.linalg.norm(points - np.median(points, 0), axis=1)
    return points[distances <= _OUTLIER_RATIO * np.percentile(distances, 75)]


def _bench(rows: Sequence[Row], layout: Layout) -> Real:
    scatterers = [each for row in rows for each in row.truth.scatterers_m or ()]
    scatterers = scatterers or [each for row in rows for each in row.fix.scatterers_m]
    return _finite_points(
        _points([layout.bs.position_m, layout.ris.position_m]),
        _without_outliers(_points(scatterers)),
        _points(layout.room.corners_m if layout.room else ()),
    )


def _mobile(rows: Sequence[Row]) -> Real:
    fixes = _without_outliers(
        _finite_points(_points(row.fix.position_m for row in rows if not row.is_rejected))
    )
    return _finite_points(fixes, _points(row.truth.position_m for row in rows))


def useful_views(rows: Sequence[Row], layout: Layout) -> list[View]:
    """Those that show something which the others do not."""
    views: list[View] = ["top", "side"]
    if not any(row.fix.position_m for row in rows):
        return views
    mobile = _mobile(rows)[:, :2]
    truths = _finite_points(_points(row.truth.position_m for row in rows))
    scene_m = np.ptp(np.concatenate([mobile, _bench(rows, layout)[:, :2]]), axis=0).max()
    moves = len(truths) > 0 and np.ptp(truths, axis=0).any()
    if np.ptp(mobile, axis=0).max() < 0.5 * scene_m and (moves or not len(truths)):
        views.append("zoom")
    if any(row.position().error is not None for row in rows):
        views.append("offsets")
    return views


class _Canvas:
    """Axes that show two of the three coordinates, times `scale`."""

    def __init__(self, axes: Axes, shown: list[int], scale: float, dense: bool) -> None:
        self.axes, self.shown, self.scale, self.dense = axes, shown, scale, dense

    def flat(self, points: Real) -> Real:
        return self.scale * points[:, self.shown]

    def plot(self, points: Real, label: str, *style: str, **look: Any) -> None:
        if len(_finite_points(points)):
            look["rasterized"] = len(points) > MOST_VECTOR_MARKS
            self.axes.plot(*self.flat(points).T, *style, label=label, **look)

    def ellipses(
        self,
        centres: Real,
        spreads: Sequence[Covariance | None],
        most: int,
        colour: str,
        label: str,
    ) -> Real:
        """Draw up to `most`, ending with the last. Returns how far each reaches, (count,)."""
        usable = [
            (centre, covariance)
            for centre, covariance in zip(self.flat(centres), spreads, strict=True)
            if covariance and np.isfinite(centre).all()
        ]
        reaches = []
        for centre, covariance in usable[:: -max(1, math.ceil(len(usable) / most))]:
            variances, turned = np.linalg.eigh(np.array(covariance)[self.shown][:, self.shown])
            minor, major = 2 * _ELLIPSE_SIGMAS * self.scale * np.sqrt(np.abs(variances))
            angle = math.degrees(math.atan2(turned[1, 1], turned[0, 1]))
            shape = Ellipse(tuple(centre), major, minor, angle=angle, label=label, zorder=1.5)
            shape.set(facecolor=(colour, 0.06), edgecolor=(colour, 0.55), linewidth=0.7)
            self.axes.add_patch(shape)
            reaches.append(major / 2)
            label = ""
        return np.array(reaches)

    def frame(self, points: Real, margin: float) -> tuple[Real, Real]:
        """Show at least `points` and `margin` around them, at one scale on both axes."""
        flat = self.flat(points)
        margin = max(margin, 0.08 * np.ptp(flat, axis=0).max(), 1e-9 * (1 + abs(flat).max()))
        low, high = flat.min(0) - margin, flat.max(0) + margin
        # Limits from the data would follow every outlier and every wide ellipse.
        self.axes.dataLim.set_points(np.array([low, high]))
        self.axes.margins(0)
        self.axes.set_aspect("equal", adjustable="datalim")
        return low, high


def draw_scene(axes: Axes, rows: Sequence[Row], layout: Layout | None, view: View) -> None:
    axes.set_title(_TITLES[view])
    if layout is None:
        return say_instead(axes, "No captures.")
    fixes = _points(row.fix.position_m for row in rows)
    truths = _points(row.truth.position_m for row in rows)
    track = _points(row.track.position_m if row.track else None for row in rows)
    scale, unit, focus = 1.0, "m", _mobile(rows)
    if view == "offsets":
        fixes, track, truths = fixes - truths, track - truths, np.zeros((1, 3))
        if not len(_finite_points(fixes)):
            return say_instead(axes, "No fix has a true position.")
        focus = _finite_points(_without_outliers(_finite_points(fixes)), truths)
        reach_m = abs(focus[:, :2]).max()
        scale, unit = (1.0, "m") if reach_m > 1 else (1e2, "cm") if reach_m > 0.01 else (1e3, "mm")
    elif view != "zoom":
        focus = _finite_points(focus, _bench(rows, layout))
        near_m = np.ptp(focus, axis=0).max()
        focus = _finite_points(
            focus, fixes[np.linalg.norm(fixes - focus.mean(0), axis=1) < 1.5 * near_m]
        )
    elif not len(focus):
        return say_instead(axes, "No position is known.")
    shown = [int(np.ptp(focus[:, :2], axis=0).argmax()), 2] if view == "side" else [0, 1]
    canvas = _Canvas(axes, shown, scale, len(rows) > MOST_VECTOR_MARKS)

    if view in ("top", "side"):
        _draw_bench(canvas, rows, layout)
        if layout.room is not None:
            _draw_room(canvas, rows, layout.room, layout.ris.position_m)
    if view == "top":
        _draw_directions(canvas, rows, layout, focus)
    reaches = _draw_mobile(canvas, rows, fixes, truths, track, view)
    is_close = view in ("zoom", "offsets") and len(reaches) > 0
    low, high = canvas.frame(focus, float(np.median(reaches)) if is_close else 0.0)
    flat = canvas.flat(_finite_points(fixes))
    if outside := int(((flat < low) | (flat > high)).any(1).sum()):
        note = f"{outside} far {'fix' if outside == 1 else 'fixes'} not framed"
        axes.text(0.02, 0.02, note, fontsize="small", color="0.3", transform=axes.transAxes)
    for axis, coordinate in zip((axes.xaxis, axes.yaxis), shown, strict=True):
        axis.set_label_text(f"{'xyz'[coordinate]}{' error' * (view == 'offsets')} ({unit})")
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False)
    draw_grid(axes)
    return legend_below(axes)


def _draw_directions(canvas: _Canvas, rows: Sequence[Row], layout: Layout, focus: Real) -> None:
    """A ray from the surface for each fix that is only a direction, as far as its truth is."""
    centre_m, rays = np.array(layout.ris.position_m), []
    farthest_m = float(np.linalg.norm(focus - centre_m, axis=1).max())
    for row in rows:
        if row.fix.status == "direction" and row.fix.direction_deg and row.planned:
            true_m = row.truth.position_m
            reach_m = math.dist(true_m, centre_m) if true_m else farthest_m
            end_m = centre_m + reach_m * direction_way(row.planned, row.fix.direction_deg)
            rays += [centre_m, end_m, np.full(3, math.nan)]
    canvas.plot(np.reshape(rays, (-1, 3)), "direction", "-", color=BLUE, lw=0.7, alpha=0.6)


def _draw_room(canvas: _Canvas, rows: Sequence[Row], room: Room, ris_m: Vector) -> None:
    """The walls, and the paths of one capture: by choice the last "ok" one from reflections."""
    low, high = canvas.flat(np.array(room.corners_m))
    walls = Rectangle(tuple(low), *(high - low), fill=False, color="0.45", lw=2, label="walls")
    canvas.axes.add_patch(walls)
    if not (fitting := [row for row in reversed(rows) if row.images]):
        return
    row = max(fitting, key=lambda each: (each.fix.status == "ok", each.fix.from_reflections))
    assert row.fix.position_m
    # A path whose walls this view does not show would pass for the direct one.
    turning = [image for image in row.images if any(image[axis] for axis in canvas.shown)]
    drawn = list(zip(turning, _ROUTE_COLOURS, strict=False))
    for image, colour in [(DIRECT, "0.2")] * (DIRECT in row.images) + drawn:
        route_m = room.route(ris_m, row.fix.position_m, image)
        canvas.plot(route_m, walls_name(image), "-", color=colour, lw=1, zorder=1.8)
    canvas.axes.set_title(f"{canvas.axes.get_title()}, with the paths of capture {row.index}")


def _draw_bench(canvas: _Canvas, rows: Sequence[Row], layout: Layout) -> None:
    ris = _points([layout.ris.position_m])
    canvas.plot(_points([layout.bs.position_m]), "BS", "^", color="0.2", ms=9, zorder=4)
    canvas.plot(ris, "surface", "s", color=RED, ms=8, zorder=4)
    facing = np.array(layout.ris.normal)[canvas.shown]
    if np.linalg.norm(facing) > 0.3:
        arrow = {"arrowstyle": "<-", "color": RED, "shrinkA": 0}
        tip = tuple(26 * facing)
        canvas.axes.annotate("", canvas.flat(ris)[0], tip, "data", "offset points", arrow)
    found = _points(each for row in rows for each in row.fix.scatterers_m)
    canvas.plot(found, "scatterer", ".", color=PURPLE, ms=6, alpha=0.7, mew=0)
    if mapped := [row.fix for row in rows if row.fix.scatterers_m]:
        places, spreads = _points(mapped[-1].scatterers_m), mapped[-1].scatterer_covariances_m2
        if spreads:  # a user's estimator may state none
            canvas.ellipses(places, spreads, len(places), PURPLE, "")
    true = {each for row in rows for each in row.truth.scatterers_m or ()}
    canvas.plot(_points(sorted(true)), "true scatterer", "D", color="black", mfc="none", ms=7)
    if (last := rows[-1].track) is not None:
        for each in last.scatterers:
            place = canvas.flat(_points([each.position_m]))[0]
            canvas.axes.annotate(
                f"S{each.id}", place, (6, 6), "data", "offset points", size="small"
            )


def _draw_mobile(
    canvas: _Canvas, rows: Sequence[Row], fixes: Real, truths: Real, track: Real, view: View
) -> Real:
    """Returns the reach of the fixes' ellipses."""
    places = np.unique(_finite_points(truths), axis=0)
    has_track = len(_finite_points(track)) > 0
    if len(places) > 1 and has_track:
        canvas.plot(truths, "truth", "--", color="black", lw=0.9, zorder=3.5)
    else:
        # Under the fixes, unless a cloud of them would bury it.
        order, size = 3.5 if view == "offsets" else 2, 14.0 if len(places) == 1 else 9.0
        canvas.plot(places, "truth", "+", color="black", ms=size, mew=1, zorder=order)
    for chosen, label, look in fix_marks(rows):
        canvas.plot(fixes[chosen], label, zorder=2.5, **look)
    if view == "offsets":
        canvas.plot(track, "track", ".", color=GREEN, ms=3 if canvas.dense else 6, mew=0, zorder=3)
    else:
        canvas.plot(track, "track", "-", color=GREEN, lw=1.6, zorder=3)
    coasting = track[[bool(row.track and row.track.state == "coasting") for row in rows]]
    canvas.plot(coasting, "coasting", "o", color=GREEN, mfc="white", ms=4.5, zorder=3.2)

    # Ellipses about one spot would only hide each other.
    most = _MOST_STACKED if view == "offsets" or len(places) == 1 else _MOST_ELLIPSES
    spreads = [row.track.position_covariance_m2 if row.track else None for row in rows]
    canvas.ellipses(track, spreads, most, GREEN, "track, 95%")
    spreads = [row.fix.position_covariance_m2 for row in rows]
    return canvas.ellipses(fixes, spreads, most, BLUE, "fix, 95%")
