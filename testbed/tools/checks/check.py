"""Running a config or replaying a recording, and holding it to the limits in [check]."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from drivers import BenchError
from testbed.bench.connect import Target
from testbed.bench.setup import set_up
from testbed.config import Config, load_config, with_run_settings
from testbed.config.check import CheckSection
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.config.loader import find_config
from testbed.errors import InputError, TestbedError
from testbed.formats.output import refuse_same_file
from testbed.results.capture import Capture
from testbed.runs import live
from testbed.runs.ending import released
from testbed.runs.estimation.own import recorded_config
from testbed.runs.review import open_recording, scored_replay
from testbed.store.calibration.selection import Choice
from testbed.store.recording import Recording, StoredFix, envelope
from testbed.text.terminal import notice
from testbed.tools.checks.outcome import Outcome
from testbed.tools.checks.verdicts import CheckedRun

_NEED_NO_TRUTH = "min_fix_rate", "max_suspect_rate"


def check(
    source: Config | str | os.PathLike[str] = "paper",
    overrides: Sequence[str] = (),
    *,
    captures: int | None = None,
    seed: int | None = None,
    record: str | os.PathLike[str] | None = None,
    force: bool = False,
    target: Target = "auto",
    calibration: Choice = None,
    on_notice: Callable[[str], None] = notice,
) -> Outcome:
    """Run a config, or replay a recording, and hold the results to the config's [check] section.

    A miss, or a bench that fails, gives an outcome that is false. A config without limits is an
    `InputError`. Of the keywords, a recording takes only `calibration` and `on_notice`.

    Args:
        source: a `Config`, the path of a config or a recording, or a shipped config's name.
        overrides: config keys to change, each as "section.key=value".
        captures, seed: replace `run.captures` and `run.seed`.
        record: a recording to write of the run.
        force: overwrite `record` if it exists.
        target: "auto", "twin" or "twin-wire", as for `run`.
        calibration: a file from `calibrate`, or False for none. By default a config takes what
            `run` would, and a recording the one that it stores.
        on_notice: told of reconnects and damaged records; prints to standard error unless replaced.
    """
    if isinstance(source, Config):
        name, config = source.origin, source.with_data(source.to_dict(), overrides)
    elif is_recording(name := os.fspath(source)):
        if (captures, seed, record, target) != (None, None, None, "auto"):
            raise InputError(
                f"{name} is a recording, and is checked as it is. Leave out --captures, --seed, "
                "--record, --twin and --twin-wire, or name a config."
            )
        return _check_recording(name, overrides, calibration, on_notice)
    else:
        config = load_config(name, overrides)
        if record is not None:
            refuse_same_file(find_config(name), Path(record))
    config = with_run_settings(config, captures=captures, seed=seed)
    limits = _limits_of(config)
    setup = set_up(config, target, calibration, lambda _: None)  # the run gives the notices
    if not setup.on_twin:
        _require_hardware_can_pass(config, limits)
    warnings = []
    if config.is_adaptive and limits.snapshots_sha256:
        warnings.append(
            "Adaptive frames come from estimates, so the snapshot hash may differ on another "
            "machine or NumPy version. That of a recording holds anywhere."
        )
    unused = replaced_by(captures=captures, seed=seed, calibration=calibration)
    tell_idle(on_notice, Use("check", config, target, unused=unused))
    results = live.start(
        config,
        None,
        record=record,
        force=force,
        target=target,
        calibration=calibration,
        on_notice=on_notice,
    )
    run, failure = CheckedRun(config, limits, setup.fitted), None
    try:
        with released(results):
            for result in results:
                run.add_result(result)
    except InputError:
        raise
    except (BenchError, TestbedError) as error:
        failure = str(error) or type(error).__name__
    return _outcome(run, name, setup.target, config.run.seed, warnings, failure)


def _outcome(
    run: CheckedRun, name: str, where: str, seed: int | None, warnings: list[str], error: str | None
) -> Outcome:
    found = run.captures, run.verdicts(), run.sha256, (*warnings, *run.warnings)
    return Outcome(name, where, seed, *found, error, run.doubts.ranked())


def is_recording(source: str) -> bool:
    """By its suffix, or by how the file begins."""
    if source.lower().endswith(".ristb"):
        return True
    with suppress(OSError, ValueError):
        # Reading from a pipe would use up the config in it.
        if Path(source).is_file():
            with Path(source).open("rb") as file:
                return file.read(len(envelope.MARKER)) == envelope.MARKER
    return False


def _limits_of(config: Config) -> CheckSection:
    if config.check is None or not config.check.limits():
        keys = ", ".join(key for key in CheckSection.model_fields if key != "outlier_m")
        raise InputError(
            f"{config.origin} sets no limits, so there is nothing to check. Add a [check] "
            f"section, or --set check.KEY=VALUE, with any of: {keys}."
        )
    return config.check


def _require_hardware_can_pass(config: Config, limits: CheckSection) -> None:
    """Keep RF off for a check that must fail. A remote or a user's own bench may know the truth."""
    keys = [key for key in limits.limits() if key not in _NEED_NO_TRUTH]
    if keys and config.surface is not None:
        raise InputError(
            f"{config.origin} names instruments, on which {', '.join(keys)} cannot be checked: "
            "they know no truth, and never repeat their bytes. Add --twin or --twin-wire, or "
            "check a recording from `ristb run --survey`."
        )


def _check_recording(
    name: str, overrides: Sequence[str], calibration: Choice, on_notice: Callable[[str], None]
) -> Outcome:
    recording = Recording(name)
    config = recorded_config(recording, overrides)
    limits = _limits_of(config)
    run = CheckedRun(config, limits, open_recording(Path(name), overrides, calibration)[1])
    run.missing, warnings = _inspect(recording)
    results = scored_replay(Path(name), overrides, calibration, on_notice, command="check")
    with released(results):
        for result in results:
            run.add_result(result)
    return _outcome(run, name, "recording", None, warnings, None)


def _inspect(recording: Recording) -> tuple[int, list[str]]:
    """How many captures are lost to damage, and what is amiss."""
    found, lost = recording.summary(), 0
    damaged, end = found.damaged, None if found.cut_off else found.end
    for record in recording.records() if damaged else ():
        if isinstance(record, Capture | StoredFix):
            index = record.index if isinstance(record, Capture) else record.capture
            lost = max(lost, index + 1 - found.captures)
    warnings = []
    if damaged:
        warnings.append(
            f"The recording is damaged in {damaged:,} place{'s' * (damaged > 1)}. "
            f"Captures lost, which count as having no fix: {lost:,}."
        )
    if end is None or end.outcome != "completed":
        how = "is cut off, or still being written" if end is None else f"ends as {end.outcome}"
        warnings.append(f"The recording {how}. Only the captures that it holds were checked.")
    return lost, warnings
