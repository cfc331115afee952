"""Starting a run: from a config to its bench, its calibration and its stream of results."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from testbed.bench.connect import Target, connect, is_twin
from testbed.bench.setup import set_up
from testbed.bench.traced import with_traced
from testbed.bench.twin import timing_notices
from testbed.config import Config, load_config, with_run_settings
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.config.scopes import SURVEY
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file
from testbed.results.result import Results
from testbed.runs.ending import released
from testbed.runs.loop import Loop
from testbed.runs.resume import calibration_to_go_on_with
from testbed.runs.survey.dialogue import Dialogue
from testbed.runs.survey.points import MovingTwin, Survey
from testbed.runs.survey.tour import Tour
from testbed.store.calibration.selection import Choice
from testbed.text.terminal import notice

NO_SURVEY = {"positioner": SURVEY.advice}


def run(
    config: Config | str | os.PathLike[str] = "paper",
    *,
    captures: int | None = None,
    seed: int | None = None,
    record: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    target: Target = "auto",
    calibration: Choice = None,
    publish: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    on_notice: Callable[[str], None] = notice,
) -> Results:
    """Acquire captures and estimate each. Nothing starts until the first result is asked for.

    A config or frame that cannot work is refused by this call. Hardware then acquires ahead of
    the results, and the twin in step with them. Closing the generator early releases the bench
    and ends the recording.

    Args:
        config: a `Config`, a path, or the name of a shipped config.
        captures, seed: replace `run.captures` and `run.seed`.
        record: a recording to write. Each capture is on disk before its result is given.
        force: overwrite `record` if it exists.
        resume: continue `record` if it exists, until it holds `captures` in all.
        target: "auto" is the config's hardware, or the twin where it names none; "twin" is the
            twin in any case, and "twin-wire" the real drivers against emulated instruments.
        calibration: a file from `calibrate`. By default the twin takes `twin.calibration` and
            hardware none; False is none in any case. A resumed recording's own comes before
            `twin.calibration`.
        publish: a ZeroMQ address at which to stream the fixes.
        keys: the folder of CURVE keys, which any address but loopback needs.
        on_notice: told of each reconnect; prints to standard error unless replaced.
    """
    if not isinstance(config, Config):
        config = load_config(os.fspath(config), on_notice=on_notice)
    unused = replaced_by(captures=captures, seed=seed, calibration=calibration) | NO_SURVEY
    tell_idle(on_notice, Use("run", config, target, unused=unused))
    return start(
        with_run_settings(config, captures=captures, seed=seed),
        None,
        record=record,
        force=force,
        resume=resume,
        target=target,
        calibration=calibration,
        publish=publish,
        keys=keys,
        on_notice=on_notice,
    )


def start(
    config: Config,
    survey: Survey | None,
    *,
    record: str | os.PathLike[str] | None,
    force: bool,
    resume: bool = False,
    target: Target,
    calibration: Choice,
    publish: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    on_notice: Callable[[str], None] = notice,
) -> Results:
    """`run`, with an operator or a positioner in the loop if there is a `survey`."""
    if keys is not None and publish is None:
        raise InputError("--keys protects the stream of fixes. Add --publish ADDRESS.")
    if is_twin(config, target):
        config = with_traced(config, on_notice)
    setup = set_up(config, target, calibration, on_notice)
    if setup.on_twin and survey is None:
        for sentence in timing_notices(config):
            on_notice(sentence)
    path, chosen = None if record is None else Path(record), setup.calibration
    if path is not None and calibration:
        refuse_same_file(Path(calibration), path)
    moving = MovingTwin(config, target) if survey and setup.on_twin else None
    if resume and path is not None and calibration is None and chosen is not None:
        chosen = calibration_to_go_on_with(path, chosen, on_notice)
    tour = dialogue = None
    if survey is not None and survey.is_unattended(config):
        tour = Tour(survey, config, moving, on_notice)
        config = with_run_settings(config, captures=survey.captures)
        if resume and path is not None:
            tour.require_same_points(path)
    elif survey is not None:
        dialogue = Dialogue(survey, config, path, moving, on_notice)
    guide = tour or dialogue
    loop = Loop(
        config,
        record=record,
        force=force,
        resume=resume,
        on_notice=on_notice,
        plan=None if guide is None else guide.step,
        attended=dialogue is not None,
        calibration=chosen,
        is_live=setup.target != "twin",
    )

    def connected() -> Results:
        with ExitStack() as stack:
            publisher = None
            if publish is not None:
                from testbed.runs.publish import Publisher

                folder = None if keys is None else Path(keys)
                publisher = stack.enter_context(Publisher(publish, folder))
            bench = moving or stack.enter_context(connect(config, target))
            machine = stack.enter_context(tour.positioner()) if tour else None
            results = loop.results(bench, setup.target, machine)
            stack.enter_context(released(results))
            for result in results:
                if publisher is not None:
                    publisher.publish(result.to_dict())
                yield result

    return connected()
