"""Asking a survey's positioner where it is, without moving it."""

from collections.abc import Iterator

from drivers import BenchError
from testbed.bench.positioner import Carriage, carriage, spelt
from testbed.config.bench import names_a_class
from testbed.tools.doctor.examination import Examination, Finding

NAME = "positioner"


def check_positioner(exam: Examination) -> Iterator[Finding]:
    if (section := exam.config.positioner) is None:
        return
    if names_a_class(section.driver):
        if not exam.on_twin:
            with carriage(exam.config, False, lambda _: None):
                pass  # which makes the class, or says why it cannot
        message = f"{section.driver} is not opened, since that may home the machine"
        yield Finding(NAME, "skipped", message, "Try it with a survey of one point.")
        return
    try:
        with carriage(exam.config, exam.on_twin, lambda _: None, may_home=False) as machine:
            finding = _asked(machine, section.home)
    except BenchError as error:
        finding = Finding(NAME, "failed", str(error).removeprefix(f"[{NAME}] "))
    yield finding


def _asked(machine: Carriage, survey_homes: bool) -> Finding:
    name = "the emulated machine" if machine.emulator else "the machine"
    try:
        machine.open()
        position_m = machine.position_m()
    except BenchError:
        if not machine.is_locked:
            raise
        message, values = f"{name} answers, but is not homed (Alarm)", {"position_m": None}
        if survey_homes:
            return Finding(NAME, "ok", f"{message}; a survey homes it first", values=values)
        return Finding(NAME, "failed", message, "Set positioner.home = true.", values)
    message = f"{name} answers, and has the MS at {spelt(position_m)}"
    return Finding(NAME, "ok", message, values={"position_m": list(position_m)})
