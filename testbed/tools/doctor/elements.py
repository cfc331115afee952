"""`doctor --elements`: findings on the signal, the wiring, the elements and the phase step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers import Bench, BenchInfo
from estimator.calibration.surface.faults import MOST_STD, ElementMap, map_elements, responding
from estimator.calibration.surface.states import one_bit_step, state_phases_deg, stuck_state
from estimator.calibration.surface.wavefront import (
    chance_share,
    direct_wave,
    fit_wirings,
)
from estimator.geometry import Layout, Real, Vector
from estimator.model.response import ElementFault
from testbed.config import Config
from testbed.errors import InputError
from testbed.store.calibration.identity import kind_of
from testbed.store.calibration.selection import Chosen
from testbed.tools.doctor.checks import CONNECTION, Check, examine
from testbed.tools.doctor.element_sweep import (
    ElementSweep,
    measured_states,
    require_testable,
    sweep_elements,
)
from testbed.tools.doctor.examination import Examination, Finding
from testbed.tools.doctor.wiring import CLEARER_VIEW, judge_wiring, wiring_orders

# More faulty elements than this share is bad damage: a beam has lost 2.5 dB. A judgement.
MOST_FAULTY = 0.25
# With more unsure elements than this share, the test cannot vouch for the surface. A judgement.
_MOST_UNSURE = 0.1
# A state this far from its phase costs about 0.3 dB, and is worth a table of states. A judgement.
_MOST_PHASE_ERROR_DEG = 20.0
_MOST_LISTED = 12
_MORE_SIGNAL = (
    "Raise the power, narrow the IF bandwidth, or bring the MS nearer. Against phase noise, weaken "
    "the paths that bypass the surface."
)
NEEDS_PLACE = "--elements needs the MS's place. Give it as --at X,Y,Z, in metres."


@dataclass(frozen=True, eq=False)
class SurfaceTest:
    """What the test gives beside its findings.

    Attributes:
        faults: for a calibration; None unless both the wiring and the map can be trusted.
    """

    info: BenchInfo | None = None
    map: ElementMap | None = None
    faults: tuple[ElementFault, ...] | None = None


def examine_elements(
    config: Config,
    bench: Bench,
    on_finding: Callable[[Finding], None],
    place_m: Vector | None = None,
    calibration: Chosen | None = None,
    on_twin: bool = False,
) -> SurfaceTest:
    """Open `bench`, measure the elements, close it however that ends, and then judge them.

    Args:
        place_m: the MS's; by default the bench's own truth.
        calibration: gives the surface's real pose. Its map changes the advice, not the verdict.
    """
    require_testable(config, place_m)
    measured: list[tuple[BenchInfo, ElementSweep]] = []

    def measure(exam: Examination) -> Iterator[Finding]:
        assert exam.info is not None
        if calibration is not None:
            kind = kind_of("twin" if on_twin else "hardware", exam.info.instruments)
            calibration.require_fit(config, exam.info.frequencies_hz, kind, exam.info.instruments)
        truth = exam.bench.truth(0)
        if (at_m := place_m or (truth.position_m if truth else None)) is None:
            raise InputError(NEEDS_PLACE)
        measured.append((exam.info, sweep_elements(exam, at_m)))
        yield from ()

    checks = CONNECTION, Check("elements", measure)
    examine(config, bench, on_finding, calibration, on_twin, checks)
    if not measured:
        return SurfaceTest()
    ((info, sweep),) = measured
    layout = config.layout()
    if calibration is not None:
        layout = calibration.content.correction.at(layout.carrier_hz).mounted(layout)
    listed = calibration.content.correction.elements if calibration else ()
    mapped = {(fault.row, fault.column) for fault in (each.fault() for each in listed)}
    return _judge(config, layout, info, sweep, mapped, on_finding)


def _judge(
    config: Config,
    layout: Layout,
    info: BenchInfo,
    sweep: ElementSweep,
    mapped: set[tuple[int, int]],
    on_finding: Callable[[Finding], None],
) -> SurfaceTest:
    if sweep.clipped:
        message = f"the receiver clipped in {sweep.clipped} of {sweep.slots} slots"
        on_finding(Finding("clipping", "failed", message, "Lower the power or the gain."))
        return SurfaceTest(info)
    parts, _, noise = sweep.responses.components()
    if not len(noise):
        on_finding(_no_signal(sweep))
        return SurfaceTest(info)
    orders, live = wiring_orders(config), int(responding(parts, noise).sum())
    fitted, spherical = fit_wirings(layout, sweep.place_m, parts, live, [*orders.values()])
    fits = dict(zip(orders, fitted, strict=True))
    # Among many strong reflections no wave stands out either, but then no one component does.
    powers = (abs(parts) ** 2).sum(0)
    chance = chance_share(len(parts), live) if powers[0] > powers.sum() / 2 else 0.0
    wiring, steps = judge_wiring(fits, chance)
    responses = replace(sweep.responses, elements=sweep.responses.elements[orders[steps]])
    wave = direct_wave(layout, sweep.place_m, info.frequencies_hz, spherical)
    if (found := map_elements(responses, wave, layout.ris)) is None:
        on_finding(_no_signal(sweep))
        return SurfaceTest(info)

    signal = _signal(found, sweep)
    stuck = None
    if found.dead.any():
        stuck = stuck_state(responses, found, measured_states(config))
    elements = _elements(config, found, stuck, mapped, is_sure=signal.status == "ok")
    for each in signal, wiring, elements, _step(config, layout, info.frequencies_hz, sweep, found):
        on_finding(each)
    is_trusted = signal.status == "ok" and wiring.status != "failed"
    return SurfaceTest(info, found, found.faults(stuck or 0j) if is_trusted else None)


def _no_signal(sweep: ElementSweep) -> Finding:
    return Finding(
        "signal",
        "failed",
        f"no element stands out from the noise in {sweep.slots} slots: the SNR is too low to tell, "
        "or the surface does not switch at all",
        f"{_MORE_SIGNAL} Check the surface's supply and cables.",
    )


def _signal(found: ElementMap, sweep: ElementSweep) -> Finding:
    snr_db, net_db = (-20 * math.log10(np.median(std)) for std in (found.noise_std, found.std))
    needed_db = -20 * math.log10(MOST_STD)
    values = {"snr_db": snr_db, "with_misfit_db": net_db, "slots": sweep.slots}
    message = (
        f"an element is {snr_db:.0f} dB over the noise in {sweep.slots} slots, and {net_db:.0f} dB "
        "over noise and misfit"
    )
    if found.unsure.mean() <= _MOST_UNSURE:
        return Finding("signal", "ok", message, values=values)
    # Within 3 dB of the whole, the noise is the larger part.
    if snr_db < net_db + 3:
        cause, remedy = "the SNR is too low to tell", _MORE_SIGNAL
    else:
        cause, remedy = "the responses are too uneven to tell", CLEARER_VIEW
    message = f"{cause}: {message}, where each needs {needed_db:.0f} dB"
    return Finding("signal", "warning", message, remedy, values)


def _elements(
    config: Config,
    found: ElementMap,
    stuck: complex | None,
    mapped: set[tuple[int, int]],
    is_sure: bool,
) -> Finding:
    kinds = {"dead": found.dead, "wrong": found.faulty & ~found.dead, "unsure": found.unsure}
    places = {kind: np.argwhere(mask).tolist() for kind, mask in kinds.items()}
    stuck_deg = round(float(np.angle(stuck, deg=True))) % 360 if stuck else None
    values = places | {
        "stuck_deg": stuck_deg,
        "gain": np.round(abs(found.gains), 3).tolist(),
        "phase_deg": np.round(np.angle(found.gains, deg=True), 1).tolist(),
        "std": np.round(found.std, 4).tolist(),
    }
    count, sentences = found.gains.size, []
    how = "" if stuck is None else f", stuck at {stuck_deg} degrees" if stuck else ", absorbing"
    for kind, words in ("dead", f"dead{how}"), ("wrong", "weak or out of phase"):
        if listed := places[kind]:
            more = f" and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
            named = " ".join(f"[{row},{column}]" for row, column in listed[:_MOST_LISTED])
            sentences.append(f"{len(listed)} of {count} {words}, at [row,column] {named}{more}")
    if places["unsure"]:
        sentences.append(f"{len(places['unsure'])} of {count} cannot be judged")
    message = "; ".join(sentences) or f"all {count} respond"
    if not found.faulty.any():
        return Finding("elements", "ok" if is_sure else "skipped", message, values=values)
    remedy = "--out writes the map as a calibration, with which they cost only their signal."
    if all((row, column) in mapped for row, column in places["dead"] + places["wrong"]):
        remedy = "The calibration in use lists them already."
    if places["dead"] and stuck is None and config.estimator.background != "static":
        remedy += ' What they still reflect is unknown, so set estimator.background = "static".'
    if found.faulty.mean() > MOST_FAULTY:
        remedy = f"Over {MOST_FAULTY:.0%} is bad damage: check the supply and connectors. {remedy}"
        return Finding("elements", "failed", message, remedy, values)
    return Finding("elements", "warning", message, remedy, values)


def _step(
    config: Config, layout: Layout, frequencies_hz: Real, sweep: ElementSweep, found: ElementMap
) -> Finding:
    states = measured_states(config)
    asked_deg = 360 * np.arange(states) / states
    values: dict[str, Any]
    if states == 2:
        step = None
        if not (found.faulty.any() or found.unsure.any()):
            step = one_bit_step(sweep.responses, layout, sweep.place_m, frequencies_hz)
        if step is None:
            message = (
                "cannot be told here: one bit shows only the difference of its two states, unless "
                "nothing else reaches the BS, no element is dead, and the band is wide"
            )
            return Finding("phase_step", "skipped", message, values={"step_deg": None})
        phases_deg, std_deg = np.array([0, np.angle(step, deg=True) % 360]), 0.0
        values = {"step_db": 20 * math.log10(abs(step) + 1e-15)}
        message = (
            f"{phases_deg[1]:.0f} degrees and {values['step_db']:+.1f} dB at the band's middle, "
            "with the surface's own reflection"
        )
    else:
        expected = np.tensordot(sweep.groups, sweep.responses.elements, 1)
        phases_deg, std_deg = state_phases_deg(sweep.stepped, expected)
        if std_deg > _MOST_PHASE_ERROR_DEG / 3:
            message = f"the SNR is too low to tell: it is known to {std_deg:.0f} degrees only"
            return Finding("phase_step", "skipped", message, values={"step_deg": None})
        values = {"std_deg": std_deg}
        real, asked = (", ".join(f"{x:.0f}" for x in each[1:]) for each in (phases_deg, asked_deg))
        message = (
            f"{asked} degrees give {real}, to within {max(2 * std_deg, 1):.0f}, over the band and "
            "if all states reflect as strongly"
        )
    values |= {"step_deg": float(phases_deg[1]), "phases_deg": phases_deg.tolist()}
    error_deg = abs((phases_deg - asked_deg + 180) % 360 - 180).max()
    if config.ris.element_states or error_deg <= _MOST_PHASE_ERROR_DEG + 2 * std_deg:
        return Finding("phase_step", "ok", message, values=values)
    remedy = "Check the band and the bias, or give the real states as ris.element_states."
    return Finding("phase_step", "warning", message, remedy, values)
