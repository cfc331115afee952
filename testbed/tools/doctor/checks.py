"""The checks, in the order in which they run. To add one, write a function and list it."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import Literal

import numpy as np

from drivers import Bench, BenchError
from drivers.processing import UNPROCESSED
from estimator import EstimatorError, Frame
from testbed.bench.positioner import Carriage, carriage, spelt
from testbed.bench.session import Session
from testbed.bench.setup import Setup
from testbed.bench.twin import SNR_DB, ideal_twin, make_twin
from testbed.config import Config
from testbed.config.keys import names_a_class
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.results.quantities import length, rounded
from testbed.results.result import Result
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import built_in
from testbed.runs.estimation.own_process import locator_for
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration import processing
from testbed.store.calibration.identity import known_processing
from testbed.store.calibration.model import BenchCalibration
from testbed.text.terminal import notice
from testbed.tools.doctor.examination import (
    PROFILES,
    REPEATS,
    Contrast,
    Examination,
    Finding,
    listed,
)
from testbed.tools.planning.speed import configured_slot_s, highest_speed
from testbed.tools.planning.wavefront import plane_wave_cost

# A judgement: enough for an average, and few enough for a slow analyser.
_TIMED_STEPS = 16
# An antenna with this share of the best one's contrast may just be lost in the noise.
_WEAK_SHARE = 0.1
# A direction is all that power alone gives at most places.
_GOOD = "ok", "direction"


def _positioner(exam: Examination) -> Iterator[Finding]:
    """Ask it where it is, without moving it."""
    if (section := exam.config.positioner) is None:
        return
    with carriage(exam.config, exam.setup.on_twin, may_home=False) as machine, closing(machine):
        if names_a_class(section.driver):
            message = f"{section.driver} is not opened, since that may home the machine"
            finding = Finding(
                "positioner", "skipped", message, "Try it with a survey of one point."
            )
        else:
            finding = _position(machine, section.home)
            if machine.caution and finding.status == "ok":
                finding = replace(finding, status="warning", remedy=machine.caution)
    yield finding


def _position(machine: Carriage, survey_homes: bool) -> Finding:
    name = "the emulated machine" if machine.emulator else "the machine"
    try:
        machine.open()
        position_m = machine.position_m()
    except BenchError:
        if not machine.is_locked:
            raise
        message, values = f"{name} answers, but is not homed (Alarm)", {"position_m": None}
        if survey_homes:
            return Finding("positioner", "ok", f"{message}; a survey homes it first", values=values)
        return Finding("positioner", "failed", message, "Set positioner.home = true.", values)
    message = f"{name} answers, and has the MS at {spelt(position_m)}"
    return Finding("positioner", "ok", message, values={"position_m": list(position_m)})


def _connect(exam: Examination) -> Iterator[Finding]:
    exam.info = exam.session.open()
    for role, settings in exam.info.instruments.items():
        rest = ", ".join(f"{key} = {value}" for key, value in settings.items() if key != "identity")
        message = "; ".join(filter(None, (str(settings.get("identity", "connected")), rest)))
        yield Finding(role, "ok", message, values=dict(settings))


def _processing(exam: Examination) -> Iterator[Finding]:
    if exam.info is None:
        return
    instruments, chosen = exam.info.instruments, exam.setup.calibration
    state = {key: each[key] for each in instruments.values() for key in UNPROCESSED if key in each}
    remembered = known_processing(chosen.content.bench) if chosen else {}
    if cautions := processing.cautions(instruments, remembered):
        yield Finding("processing", "warning", " ".join(cautions), values=state)
    elif state:
        message = ", ".join(f"{key} = {value}" for key, value in state.items())
        yield Finding("processing", "ok", message, values=state)


def _frequencies(exam: Examination) -> Iterator[Finding]:
    assert exam.info is not None
    used, asked = exam.info.frequencies_hz, exam.config.frequencies_hz()
    values = {"count": len(used), "first_hz": float(used[0]), "last_hz": float(used[-1])}
    message = f"{len(used)} from {used[0] / 1e9:.9g} to {used[-1] / 1e9:.9g} GHz"
    spacing_hz = exam.config.require_signal().spacing_hz
    if used.shape == asked.shape and np.abs(used - asked).max() <= spacing_hz / 100:
        yield Finding("frequencies", "ok", message, values=values)
    else:
        remedy = "Runs use the bench's axis. Check [signal] against the instrument's range."
        yield Finding("frequencies", "warning", f"{message}, unlike [signal]", remedy, values)


def _profile(exam: Examination) -> Iterator[Finding]:
    found = exam.probe.overall
    values = {"contrast_db": found.ratio_db, "p_value": found.p_value}
    basis = f"p = {found.p_value:.2g}, {PROFILES} profiles x {REPEATS} repeats"
    if found.is_significant:
        message = f"changes the signal: {_decibels(found)} relative to repeatability ({basis})"
        message += ", once the room's own changes are taken out" * (not exam.probe.is_steady)
        yield Finding("profile", "ok", message, values=values)
    else:
        yield Finding(
            "profile",
            "failed",
            f"does not change the signal beyond its repeatability ({basis})",
            "Check the surface's supply, band and settling time, that both ends point at it, the "
            "cables and the power. Hold the MS still, and keep people away.",
            values,
        )


def _antennas(exam: Examination) -> Iterator[Finding]:
    for end, found in ("BS", exam.probe.bs), ("MS", exam.probe.ms):
        name = f"{end.lower()}_antennas"
        if not exam.probe.overall.is_significant:
            yield Finding(name, "skipped", "no signal comes over the surface")
        else:
            yield _judge_antennas(name, end, found)


def _judge_antennas(name: str, end: str, found: Sequence[Contrast]) -> Finding:
    silent = [i for i, each in enumerate(found) if not each.is_significant]
    values = {"contrast_db": [each.ratio_db for each in found], "silent": silent}
    weakest, best = (pick(found, key=lambda each: each.ratio) for pick in (min, max))
    if not silent:
        message = f"signal on {len(found)} of {len(found)}, the weakest at {_decibels(weakest)}"
        return Finding(name, "ok", message, values=values)
    message = f"no signal over the surface on {end} antenna {listed(silent, 8)} (counted from 0)"
    if best.ratio > _WEAK_SHARE and any(found[i].ratio < _WEAK_SHARE * best.ratio for i in silent):
        remedy = "Check its cable, its port or channel in the config, and its view of the surface."
        return Finding(name, "failed", message, remedy, values)
    remedy = "The others are hardly stronger. Raise the power, or average for longer."
    return Finding(name, "warning", message, remedy, values)


def _clipping(exam: Examination) -> Iterator[Finding]:
    probe = exam.probe
    values = {"ms_antennas": probe.clipped, "bs_peaks": probe.peaks.tolist()}
    if not probe.clipped:
        yield Finding("clipping", "ok", "none reported", values=values)
        return
    message = (
        f"the receiver clips when MS antenna {listed(probe.clipped, 8)} sends; "
        f"the signal is strongest on BS antenna {probe.peaks.argmax()}"
    )
    yield Finding("clipping", "failed", message, "Lower the power or the receiver's gain.", values)


def _duration(exam: Examination) -> Iterator[Finding]:
    frame = build_frame(exam.config, exam.config.run.seed)
    starts = frame.block_starts()

    def timed(bench: Bench) -> tuple[float, float]:
        profiles_s, slots_s = [], []
        for step in range(_TIMED_STEPS):
            started_s = time.perf_counter()
            bench.set_profile(frame.profiles[starts[step % len(starts)]])
            settled_s = time.perf_counter()
            exam.measure(bench, frame.pilots[step % frame.slots])
            slots_s.append(time.perf_counter() - settled_s)
            profiles_s.append(settled_s - started_s)
        return median(profiles_s), fmean(slots_s)

    profile_s, slot_s = exam.session.call(timed)
    capture_s = len(starts) * profile_s + frame.slots * slot_s
    captures = exam.config.run.captures
    message = (
        f"{capture_s:.3g} s a capture ({len(starts)} profiles x {1e3 * profile_s:.2f} ms + "
        f"{frame.slots} slots x {1e3 * slot_s:.2f} ms), {captures * capture_s:.1f} s for {captures}"
    )
    values = {"capture_s": capture_s, "profile_s": profile_s, "slot_s": slot_s}
    exam.step_s = capture_s / frame.slots
    yield Finding("duration", "ok", message, values=values)


def _speed(exam: Examination) -> Iterator[Finding]:
    # A twin's world keeps its own time, however long it takes to compute.
    slot_s = configured_slot_s(exam.config) if exam.setup.on_twin else exam.step_s
    try:
        highest = highest_speed(exam.config, exam.frame(), slot_s)
    except EstimatorError:
        yield Finding("speed", "skipped", "needs a frame that the estimator accepts")
        return
    values = {"highest_speed_m_s": highest.speed_m_s, "limit": highest.limit, "step_s": slot_s}
    message = "the MS must stand during a capture"
    if highest.speed_m_s is None:
        message = "not known, as this twin's slots take no time"
    elif highest.speed_m_s:
        message = f"follows an MS up to {rounded(highest.speed_m_s, ' m/s')}"
    yield Finding("speed", "ok", message, highest.reason, values)


def rehearse(config: Config, frame: Frame, calibration: BenchCalibration | None = None) -> Result:
    """The twin's first result: the estimator accepts some frames that can give no position."""
    locator = Locator(built_in(config), calibration)
    locator.prepare(frame)
    twin = make_twin(config, config.run.seed, frame.frequencies_hz)
    return locator.locate(Capture(0, frame, twin.snapshots(0, frame), truth=twin.truth(0)))


def _frame(exam: Examination) -> Iterator[Finding]:
    # A user's class must load, but the built-in method judges the frame and the calibration.
    locator_for(exam.config, None, exam.setup.target != "twin", notice).close()
    frame = exam.frame()
    fix = rehearse(ideal_twin(exam.config, exam.config.estimator.wavefront), frame).fix
    values = {"slots": frame.slots, "status": fix.status, "position_std_m": fix.position_std_m}
    message = (
        f"its {frame.slots} slots give the status {fix.status} on an ideal twin at {SNR_DB} dB"
    )
    if fix.status in _GOOD:
        yield Finding("frame", "ok", message, values=values)
    else:
        yield Finding(
            "frame",
            "failed" if fix.status == "no_fix" else "warning",
            " ".join((f"{message}.", *fix.warnings)),
            "Change [frame] or [signal], and try it with `ristb run --twin`.",
            values,
        )


def _wavefront(exam: Examination) -> Iterator[Finding]:
    cost = plane_wave_cost(exam.config, exam.frame())
    values = {"error_m": cost.error_m, "error_in_bounds": cost.error_in_bounds}
    if cost.advice is None:
        yield Finding("wavefront", "skipped", cost.message, values=values)
    else:
        status: Literal["ok", "warning"] = "warning" if cost.matters else "ok"
        yield Finding("wavefront", status, cost.message, cost.advice, values)


def _calibration(exam: Examination) -> Iterator[Finding]:
    if (chosen := exam.setup.calibration) is None:
        return
    frame, instruments = exam.frame(), exam.info.instruments if exam.info else {}
    if exam.info is not None:
        exam.setup.require_fit(exam.info)
    reference = chosen.content.reference
    values = {"measured": reference.measured, "left_out_error_m": reference.median_error_after_m}
    message = f"{chosen.name} is for this {'bench' if exam.info else 'config'}"
    message += f", measured {reference.measured}" if reference.measured else ""
    if not exam.setup.on_twin:
        doubts = " ".join(chosen.doubts(instruments) if exam.info else ())
        yield Finding("calibration", "warning" if doubts else "ok", message, doubts or None, values)
        return
    result = rehearse(exam.config, frame, chosen.content)
    fix, error_m = result.fix, result.score.position_error_m
    message += f"; with it the twin's fix is {fix.status}"
    message += "" if error_m is None else f", {length(error_m)} off"
    values |= {"status": fix.status, "position_error_m": error_m}
    if fix.status in _GOOD:
        yield Finding("calibration", "ok", message, values=values)
    else:
        yield Finding("calibration", "warning", message, " ".join(fix.warnings), values)


@dataclass(frozen=True)
class Check:
    """`run` may raise the project's errors, which become failed findings under `name`."""

    name: str
    run: Callable[[Examination], Iterator[Finding]]
    needs_bench: bool = True


CONNECTION = Check("connection", _connect, needs_bench=False)
CHECKS = [
    Check("positioner", _positioner, needs_bench=False),  # before RF goes on
    CONNECTION,
    Check("processing", _processing, needs_bench=False),
    Check("frequencies", _frequencies),
    Check("profile", _profile),
    Check("antennas", _antennas),
    Check("clipping", _clipping),
    Check("duration", _duration),
    Check("speed", _speed),
    Check("frame", _frame, needs_bench=False),
    Check("wavefront", _wavefront, needs_bench=False),
    Check("calibration", _calibration, needs_bench=False),
]


def examine(setup: Setup, bench: Bench, checks: Sequence[Check] = CHECKS) -> list[Finding]:
    """Run every check that can run, in a session on `bench`. A failure to close is the last."""
    findings: list[Finding] = []
    try:
        with Session(bench, setup, notice).running() as session:
            exam = Examination(session)
            for check in checks:
                findings += _findings(check, exam)
    except BenchError as error:
        findings.append(Finding("shutdown", "failed", str(error)))
    return findings


def _findings(check: Check, exam: Examination) -> Iterator[Finding]:
    if check.needs_bench and exam.info is None:
        yield Finding(check.name, "skipped", "needs a working bench")
        return
    try:
        yield from check.run(exam)
    except BenchError as error:
        exam.info = None
        # The drivers' messages carry their remedies, and `open_all` gives a line to each device.
        for part in re.split(r"\n(?=\[\w+\] )", str(error)):
            device = re.fullmatch(r"\[(\w+)\] (.*)", part, re.DOTALL)
            yield Finding(
                device[1] if device else check.name, "failed", device[2] if device else part
            )
    except (EstimatorError, InputError) as error:
        yield Finding(check.name, "failed", str(error))


def _decibels(found: Contrast) -> str:
    return f"{found.ratio_db:+.1f} dB"
