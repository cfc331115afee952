"""Which wirings `doctor --elements` tries, and what it says of them."""

import json
from typing import Any

import numpy as np

from drivers.wiring import Order, WiringStep, entries, steps_of, usual_wirings
from estimator.calibration.surface.wavefront import MOST_ASKEW_DEG, WiringFit
from testbed.config import Config
from testbed.tools.doctor.examination import Finding, listed

Steps = tuple[WiringStep, ...]

# A wiring is called unknown only where chance explains less than this share: any wave that is so
# weak is no direct one, even among walls. A judgement.
_MOST_CHANCE = 0.15
# The strongest wave is taken for the direct one if it holds this share of the power. It has 0.75
# among concrete walls and 0.1 among metal ones, where reflections can be the stronger.
_LEAST_DIRECT_SHARE = 0.35
# Under mirror images and turns a wave keeps over this share of its power, though not its focus.
_ALIKE = 0.8
CLEARER_VIEW = (
    "Bring the MS nearer and into plain view, away from metal, and widen the band. Let nothing "
    "move or drift. A wiring of another kind, such as swapped tiles, does this too."
)
_MOVE = (
    "Move the MS well away from where a mirror would send the BS's wave: by 20 degrees or more up "
    "or down, and by a clearly different angle sideways."
)


def wiring_orders(config: Config) -> dict[Steps, Order]:
    """For each distinct wiring, the config's first: the profile's entry at each element."""
    shape, own = (config.ris.rows, config.ris.columns), steps_of(config.ris.wiring)
    sent_from = np.argsort(entries(own, *shape))
    distinct: dict[bytes, tuple[Steps, Order]] = {}
    for steps in own, *usual_wirings():
        order = sent_from[entries(steps, *shape)]
        distinct.setdefault(order.tobytes(), (steps, order))
    return dict(distinct.values())


def _value(steps: Steps) -> str | list[str]:
    """As `ris.wiring` takes it."""
    return list(steps) if len(steps) > 1 else steps[0] if steps else "correct"


def judge_wiring(fits: dict[Steps, WiringFit], chance: float) -> tuple[Finding, Steps]:
    """The verdict, and the wiring under which to draw the map. `fits` starts with the config's."""
    own = next(iter(fits))
    # Mirror images hold the same share, so it is rounded before their angles decide.
    most = max(each.share for each in fits.values())
    fitting = sorted(
        (steps for steps in fits if fits[steps].fits),
        key=lambda steps: (-round(5 * fits[steps].share / most), fits[steps].askew_deg),
    )
    values: dict[str, Any] = {
        "fitting": [_value(steps) for steps in fitting],
        "askew_deg": fits[own].askew_deg,
        "share": fits[own].share,
    }

    def named(wirings: list[Steps]) -> str:
        return listed([json.dumps(_value(steps)) for steps in wirings], 3)

    if most < chance < _MOST_CHANCE:
        message = "the elements' phases form no wave under any mirror image, turn or serpentine"
        remedy = "Check ris.rows, ris.columns, and the order of the bits and tiles in [surface]."
        return Finding("wiring", "failed", message, remedy, values), own
    strongest = max(fits.values(), key=lambda each: each.share)
    # A reflection from elsewhere looks like a mirror image or a turn of the direct wave. It cannot
    # look like a wiring that breaks the wave up, as a serpentine does.
    is_mimicked = strongest.has_peer and not fits[own].fits and fits[own].share > _ALIKE * most
    if most < _LEAST_DIRECT_SHARE or is_mimicked:
        message = (
            f"cannot tell: the strongest wave holds only {most:.0%} of the power, so the path from "
            "the surface to the BS or to the MS seems blocked, or reflections are as strong"
        )
        values |= {"fitting": [], "seems_blocked": True}
        return Finding(
            "wiring", "warning", message, f"Clear both paths. {CLEARER_VIEW}", values
        ), own
    if not fitting:
        message = (
            f"cannot tell: no wiring fits this place. As configured, the surface would be "
            f"{fits[own].askew_deg:.0f} degrees askew, and up to {MOST_ASKEW_DEG:.0f} are allowed"
        )
        remedy = (
            "Check the MS's place, bs.position_m, the pose and spacings in [ris], and that neither "
            "path is blocked."
        )
        return Finding("wiring", "warning", message, remedy, values), own
    if fitting == [own]:
        message = f"as configured, with the surface {fits[own].askew_deg:.1f} degrees askew"
        return Finding("wiring", "ok", message, values=values), own
    if own in fitting:
        message = (
            "fits as configured, but this geometry is too symmetric to tell that from "
            + named([steps for steps in fitting if steps != own])
        )
        return Finding("wiring", "warning", message, _MOVE, values), own
    best, *others = fitting
    message = f"the surface is wired as {named([best])}"
    if fits[own].share > _ALIKE * fits[best].share:
        message += (
            f", unless it hangs {fits[own].askew_deg:.0f} degrees askew, the MS is elsewhere, or "
            "a path is blocked"
        )
    remedy = f"Set ris.wiring = {named([best])}, and test again."
    if others:
        message += f". This geometry is too symmetric to tell that from {named(others)}"
        remedy += f" {_MOVE}"
    values |= {"key": "ris.wiring", "value": _value(best)}
    return Finding("wiring", "failed", message, remedy, values), best
