"""Carrying a twin's calibration over to an edited config.

The twin's cables, channels and elements do not depend on where things stand, and its mounting error
is an offset and a turn from wherever the config puts the surface. So most of a calibration holds
after such an edit. On hardware, moving a thing changes all of those, and nothing is carried over.
"""

import numpy as np

from estimator.geometry import Real, Ris, Vector, vector
from testbed.config import Config
from testbed.store.calibration.correction import Feed, Mounting, Reflection
from testbed.store.calibration.identity import BenchIdentity, RisIdentity, differences, identify
from testbed.store.calibration.model import BenchCalibration


def carried_over(
    calibration: BenchCalibration, config: Config
) -> tuple[BenchCalibration, list[str]]:
    """The calibration for the config's geometry and band, with a remark on each loss.

    What it says of the hardware stays as it was, so it still fits no other.
    """
    made_on, here = calibration.bench, identify(config, config.frequencies_hz(), "twin")
    if made_on.kind != "twin" or not differences(made_on, here):
        return calibration, []
    placed = _placed_as(made_on, here)
    tuned = placed.model_copy(update={"band_hz": here.band_hz, "subcarriers": here.subcarriers})
    # Emulators are wired as the config says, so the twin's signal takes the same way.
    # Only `ris.wiring` moves the elements.
    wiring = {key: value for key, value in here.wiring.items() if key != "ris.wiring"}
    wiring |= {key: value for key, value in made_on.wiring.items() if key == "ris.wiring"}
    bench = tuned.model_copy(update={"wiring": wiring})
    correction, remarks = calibration.correction, []
    changes: dict[str, object] = {"ris": _remounted(correction.ris, made_on.ris, here.ris)}
    # The feed does not involve the MS.
    moves = differences(made_on, placed.model_copy(update={"ms": made_on.ms}))
    if moves:
        changes["direct_level"] = None
    if moves and not any(key.startswith("room.") for key in made_on.twin | here.twin):
        changes["feed"] = _fed_from(correction.feed, made_on, here)
    elif moves and correction.feed != Feed():
        changes["feed"] = Feed()
        remarks.append(
            f"Its feed reflections are left out, since {moves[0]}. Errors may grow; "
            "`ristb calibrate` fits them anew."
        )
    if beyond := differences(placed, tuned):
        remarks.append(f"It is extrapolated, since {beyond[0]}. Errors may grow.")
    update = {"bench": bench, "correction": correction.model_copy(update=changes)}
    return calibration.model_copy(update=update), remarks


def _placed_as(made_on: BenchIdentity, here: BenchIdentity) -> BenchIdentity:
    """The hardware of `made_on`, standing as `here` does and in its room."""
    pose = {key: getattr(here.ris, key) for key in ("position_m", "normal", "up")}
    flaws = {key: value for key, value in made_on.twin.items() if not key.startswith("room.")}
    room = {key: value for key, value in here.twin.items() if key.startswith("room.")}
    bs = here.bs
    if bs.antennas != made_on.bs.antennas:
        bs = made_on.bs.model_copy(update={"position_m": bs.position_m})
    return made_on.model_copy(
        update={
            "bs": bs,
            "ms": here.ms.model_copy(update={"antennas": made_on.ms.antennas}),
            "ris": made_on.ris.model_copy(update=pose),
            "twin": flaws | room,
        }
    )


def _fed_from(feed: Feed, old: BenchIdentity, new: BenchIdentity) -> Feed:
    """A feed without walls, for a BS that stands as in `new`.

    Its reflections then stand for flaws of the elements, such as dead ones, which multiply the
    direct wave wherever that comes from. Their directions at the surface are relative to that wave
    already, and their curvature and their angle at the BS move with it.
    """
    (old_curvature, old_way), (new_curvature, new_way) = _direct_wave(old), _direct_wave(new)
    curvature = (new_curvature - old_curvature) * (old.wavefront != "plane")
    old_axis, new_axis = (np.array(each.bs.axis or (0, 0, 0)) for each in (old, new))

    def moved(each: Reflection) -> Reflection:
        update: dict[str, object] = {"curvature_per_m": each.curvature_per_m + curvature}
        if not (old.bs.antenna_offsets_m or new.bs.antenna_offsets_m):
            update["bs_sine"] = each.bs_sine + float(new_way @ new_axis - old_way @ old_axis)
        elif old.bs.antennas == new.bs.antennas:
            # Each antenna keeps its phase against the direct wave's.
            way = np.array(each.bs_direction or each.bs_sine * old_axis)
            ahead_m = old.bs.offsets_m() @ (way - old_way)
            turn = np.linalg.lstsq(new.bs.offsets_m(), ahead_m, rcond=1e-6)[0]
            update["bs_direction"] = vector(new_way + turn)
        return each.model_copy(update=update)

    return feed.model_copy(update={"reflections": tuple(map(moved, feed.reflections))})


def _direct_wave(bench: BenchIdentity) -> tuple[float, Real]:
    """Its curvature per metre at the surface, and its unit vector as it leaves the BS."""
    hop_m = np.subtract(bench.ris.position_m, bench.bs.position_m)
    length_m = float(np.linalg.norm(hop_m))
    return 1 / length_m, hop_m / length_m


def _remounted(fitted: Mounting, old: RisIdentity, new: RisIdentity) -> Mounting:
    """The same departure from `new` as from `old`. As in `twin.mounting`, the offset is in the
    room's axes, and the turn is about the surface's own."""
    if old == new:
        return fitted
    turn = _axes(new).T @ _axes(old)

    def turned(direction: Vector | None) -> Vector | None:
        return None if direction is None else vector(turn @ direction)

    shift_m = np.subtract(new.position_m, old.position_m)
    position_m = None if fitted.position_m is None else vector(shift_m + fitted.position_m)
    return Mounting(position_m=position_m, normal=turned(fitted.normal), up=turned(fitted.up))


def _axes(ris: RisIdentity) -> Real:
    """The surface's normal, right and up, as the rows of a rotation."""
    surface = Ris(ris.position_m, 1, 1, 1.0, 1.0, ris.normal, ris.up)
    return np.array([surface.normal, surface.right, surface.up])
