"""`doctor --elements`: a sweep of the elements, and its findings, made once RF is off again."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers import Bench, BenchInfo
from estimator.calibration.surface.faults import MOST_STD, ElementMap, map_elements, responding
from estimator.calibration.surface.multiplex import Multiplex, Responses
from estimator.calibration.surface.states import one_bit_step, state_phases_deg, stuck_state
from estimator.calibration.surface.wavefront import (
    chance_share,
    direct_wave,
    fit_wirings,
)
from estimator.geometry import Complex, Layout, Real, Vector
from estimator.model.response import ElementFault
from testbed.bench.setup import Setup
from testbed.bench.traced import is_in_front
from testbed.config import Config
from testbed.config.model import MAX_VALUES
from testbed.errors import InputError
from testbed.runs.frames.schedule import antenna_pilot
from testbed.tools.doctor.checks import CONNECTION, Check, examine
from testbed.tools.doctor.examination import Examination, Finding, listed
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
# 128 x 128. Such a surface takes 32,768 sweeps.
MAX_ELEMENTS = 1 << 14
# The phases are measured on this many random halves of the surface, whose scatter gives the error.
_GROUPS = 16
# Of a finer or continuous surface, this many evenly spaced states are measured.
_MOST_STATES = 8


@dataclass(frozen=True, eq=False)
class SurfaceTest:
    """`faults` is for a calibration; None unless both the wiring and the map can be trusted."""

    findings: list[Finding]
    info: BenchInfo | None = None
    map: ElementMap | None = None
    faults: tuple[ElementFault, ...] | None = None


@dataclass(frozen=True, eq=False)
class ElementSweep:
    """What was measured, from the middle antenna of an MS at `place_m`.

    Attributes:
        groups: (groups, elements), those that were stepped through the states; none on one bit.
        stepped: (groups, states, subcarriers, BS antennas), the snapshots of that.
        slots: how many were measured in all, of which `clipped` overdrove the receiver.
    """

    place_m: Vector
    responses: Responses
    groups: NDArray[np.bool_]
    stepped: Complex
    slots: int
    clipped: int


def measured_states(config: Config) -> int:
    return min(1 << (config.ris.phase_bits or 16), _MOST_STATES)


def require_testable(config: Config, place_m: Vector | None) -> None:
    """Refuse what cannot work, before the bench is touched."""
    if config.measures_power:
        raise InputError(
            "--elements needs phase, and this bench measures power alone. `ristb pattern` shows "
            "whether the surface steers as it should."
        )
    ris, signal = config.layout().ris, config.require_signal()
    elements = ris.rows * ris.columns
    if not 4 <= elements <= MAX_ELEMENTS:
        raise InputError(
            f"--elements compares 4 to {MAX_ELEMENTS:,} elements, and [ris] has {elements:,}."
        )
    slots = Multiplex(elements, np.random.default_rng(0)).slots
    if slots * signal.subcarriers * config.bs.antennas > MAX_VALUES:
        raise InputError(
            f"--elements takes {slots:,} slots here, and at most {MAX_VALUES:,} samples. Lower "
            f"signal.subcarriers to {MAX_VALUES // (slots * config.bs.antennas):,} with --set."
        )
    if place_m is not None and not is_in_front(config, place_m):
        raise InputError(
            f"The MS's place {list(place_m)} is not in front of the surface. Correct --at, or "
            "ris.normal."
        )


def sweep_elements(exam: Examination, bench: Bench, place_m: Vector) -> ElementSweep:
    """Step the open bench through the Hadamard pairs, and then through the states."""
    assert exam.info is not None
    config, random = exam.config, np.random.default_rng(exam.config.run.seed)
    shape, pilot = (config.ris.rows, config.ris.columns), antenna_pilot(config.ms.antennas)
    snapshot_shape = len(exam.info.frequencies_hz), config.bs.antennas
    clipped, times_s = [], []

    def measure(profiles: Iterable[NDArray[np.inexact]]) -> Complex:
        samples = []
        for each in profiles:
            profile = each.reshape(shape).astype(np.complex128)
            if ((bench.set_profile(profile) * profile.conj()).real <= 0).any():
                raise InputError(
                    "the surface's driver applied another profile than it was given, so its "
                    "elements cannot be tested singly; check ris.phase_bits and the driver"
                )
            snapshot = exam.measure(bench, pilot)
            samples.append(snapshot.samples)
            clipped.append("clipped" in snapshot.flags)
            times_s.append(snapshot.time_s)
        return np.array(samples, np.complex128)

    multiplex, states = Multiplex(shape[0] * shape[1], random), measured_states(config)
    responses = multiplex.decode(measure(multiplex.signs()), np.array(times_s, float))
    groups = random.random((_GROUPS * (states > 2), shape[0] * shape[1])) < 0.5
    # The others hold random signs, so that they form no beam.
    others = random.choice([-1.0, 1.0], groups.shape)
    stepped = measure(
        np.where(group, np.exp(2j * np.pi * state / states), rest)
        for group, rest in zip(groups, others, strict=True)
        for state in range(states)
    ).reshape(len(groups), states, *snapshot_shape)
    return ElementSweep(place_m, responses, groups, stepped, len(clipped), sum(clipped))


def examine_surface(setup: Setup, bench: Bench, place_m: Vector | None = None) -> SurfaceTest:
    """Measure the elements in a session on `bench`, and judge them once RF is off.

    A calibration gives the surface's real pose. Its map changes the advice, not the verdict.

    Args:
        place_m: the MS's; by default the bench's own truth.
    """
    require_testable(setup.config, place_m)
    measured: list[tuple[BenchInfo, ElementSweep]] = []

    def measure(exam: Examination) -> Iterator[Finding]:
        assert exam.info is not None
        exam.setup.require_fit(exam.info)
        truth = exam.session.call(lambda bench: bench.truth(0))
        if (at_m := place_m or (truth.position_m if truth else None)) is None:
            raise InputError(NEEDS_PLACE)
        sweep = exam.session.call(lambda bench: sweep_elements(exam, bench, at_m))
        measured.append((exam.info, sweep))
        yield from ()

    findings = examine(setup, bench, (CONNECTION, Check("elements", measure)))
    test = _judge(setup, *measured[0]) if measured else SurfaceTest([])
    return replace(test, findings=findings + test.findings)


def _judge(setup: Setup, info: BenchInfo, sweep: ElementSweep) -> SurfaceTest:
    if sweep.clipped:
        message = f"the receiver clipped in {sweep.clipped} of {sweep.slots} slots"
        return SurfaceTest([Finding("clipping", "failed", message, "Lower the power or the gain.")])
    parts, _, noise = sweep.responses.components()
    if not len(noise):
        return SurfaceTest([_no_signal(sweep)])
    config, layout, mapped = setup.config, setup.config.layout(), set()
    if setup.calibration is not None:
        correction = setup.calibration.content.correction
        layout = correction.at(layout.carrier_hz).mounted(layout)
        mapped = {(each.fault().row, each.fault().column) for each in correction.elements}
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
        return SurfaceTest([_no_signal(sweep)])

    signal = _signal(found, sweep)
    # Among more reflections than the field's fit can follow, a fade looks like a fault.
    if signal.status != "ok" and wiring.values.get("seems_blocked"):
        found = found.without_faults()
    stuck = None
    if found.dead.any():
        stuck = stuck_state(responses, found, measured_states(config))
    elements = _elements(config, found, stuck, mapped, is_sure=signal.status == "ok")
    findings = [signal, wiring, elements, _step(config, layout, info.frequencies_hz, sweep, found)]
    is_trusted = signal.status == "ok" and wiring.status != "failed"
    return SurfaceTest(findings, info, found, found.faults(stuck or 0j) if is_trusted else None)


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
    values: dict[str, Any] = {"snr_db": snr_db, "with_misfit_db": net_db, "slots": sweep.slots}
    values["changes"] = list(sweep.responses.changes)
    message = (
        f"an element is {snr_db:.0f} dB over the noise in {sweep.slots} slots, and {net_db:.0f} dB "
        "over noise and misfit"
    )
    if changes := sweep.responses.changes:
        message += f", after removing {' and '.join(changes)}"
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
        if places[kind]:
            named = listed([f"[{row},{column}]" for row, column in places[kind]], _MOST_LISTED, " ")
            sentences.append(f"{len(places[kind])} of {count} {words}, at [row,column] {named}")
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
