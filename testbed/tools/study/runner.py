"""A study from its plan to its files."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from testbed.formats.output import FIGURE_FORMATS, staged
from testbed.runs.estimation.own import Losses
from testbed.runs.executors import Executor
from testbed.show.console.progress import progress
from testbed.text.terminal import notice
from testbed.tools.study import journal, tables
from testbed.tools.study.plan import Plan, value_text
from testbed.tools.study.trial import Batch, run_batch

# A batch is what a lost worker or an interruption costs, so large captures go in smaller ones.
_BATCH_TRIALS = 10
_BATCH_SAMPLES = 1 << 20


def run_study(
    plan: Plan, folder: Path, executor: Executor, figure_format: str, force: bool
) -> tuple[tables.Table, list[str]]:
    """Do the trials that `folder` lacks, then make the files that it lacks, and name them all."""
    drawn = _figures(plan, figure_format)
    names = ["summary.csv", "trials.csv", *drawn]
    # In every format, or a figure left by an earlier study could pass for this one's.
    owned = names[:2] + [name for kind in FIGURE_FORMATS for name in _figures(plan, kind)]
    with journal.open_journal(folder, plan.settings, owned, force, notice) as log:
        if log.done:
            notice(f"{log.done:,} of {plan.total:,} trials are already done in {folder}.")
        if log.done < plan.total:
            _run_trials(plan, log, executor)
        _tell_losses(plan, log)
        measures = tables.find_measures(plan, log.trials())
        summary = tables.summarise(plan, measures, log.trials())

        def write(name: str, writer: Callable[[Path], None]) -> None:
            # Files appear whole, and only once all trials are done: one that exists is final.
            if not (folder / name).exists():
                with staged(folder / name, folder / journal.NAME, force=False) as draft:
                    writer(draft)

        write(names[0], partial(tables.write_csv, rows=tables.summary_rows(plan, summary)))
        rows = tables.trial_rows(plan, measures, log.trials())
        write(names[1], partial(tables.write_csv, rows=rows))
        for name, (series, method) in drawn.items():
            write(name, partial(_draw, plan, summary, series, method, figure_format))
    return summary, names


def _run_trials(plan: Plan, log: journal.Journal, executor: Executor) -> None:
    try:
        with (
            progress("trials", plan.total, log.done) as show,
            closing(executor.map(run_batch, _batches(plan, log.done))) as answers,
        ):
            for trials in answers:
                log.append(trials)
                show(log.done)
    except BaseException:
        if log.done:
            notice(f"{log.done:,} trials are kept. The same command resumes, without --force.")
        raise


def _tell_losses(plan: Plan, log: journal.Journal) -> None:
    losses = Losses()
    for trial in log.trials() if plan.codes else ():
        for method in plan.codes:
            outcome = trial["methods"][method]
            losses.add(method, outcome["status"], outcome["warnings"])
    for sentence in losses.notices():
        notice(sentence)


def _batches(plan: Plan, done: int) -> Iterator[Batch]:
    for number, point in enumerate(plan.points):
        config = point.config
        slots = config.frame.slots if config.frame else 1
        samples = slots * config.require_signal().subcarriers * config.bs.antennas
        size = max(1, min(_BATCH_TRIALS, _BATCH_SAMPLES // samples))
        for first in range(max(0, done - number * plan.trials), plan.trials, size):
            trials = range(first, min(first + size, plan.trials))
            yield Batch(config, plan.methods, trials, point.calibration, plan.codes)


def _figures(plan: Plan, figure_format: str) -> dict[str, tuple[int, str | None]]:
    """Each figure's file name, series, and method; the pose figure shows all methods."""
    texts = ["-".join(map(value_text, run[0].values[1:])).lower() for run in plan.series]
    if len(set(texts)) < len(texts) or not all(re.fullmatch(r"[\w.-]{0,40}", t) for t in texts):
        texts = [str(number + 1) for number in range(len(texts))]
    figures: dict[str, tuple[int, str | None]] = {}
    for series, text in enumerate(texts):
        ending = f"{'-' if text else ''}{text}.{figure_format}"
        figures[f"pose{ending}"] = series, None
        has_paths = not all(point.config.measures_power for point in plan.series[series])
        ours = (method for method in plan.methods if has_paths and method not in plan.codes)
        figures |= {f"channel-{method}{ending}": (series, method) for method in ours}
    return figures


def _draw(
    plan: Plan, summary: tables.Table, series: int, method: str | None, kind: str, path: Path
) -> None:
    from testbed.show.plots.style import save
    from testbed.tools.study import figures

    curves = figures.Curves(plan, summary, series)
    save(figures.channel(curves, method) if method else figures.pose(curves), path, kind)
