"""`ristb study`."""

from pathlib import Path
from typing import Annotated

from testbed.cli import options
from testbed.cli.options import option
from testbed.config import load_config, with_run_settings
from testbed.config.effects import replaced_by
from testbed.runs.executors import Executor
from testbed.text.terminal import notice, printable
from testbed.tools.study.plan import make_plan, with_study_settings
from testbed.tools.study.runner import run_study
from testbed.tools.study.tables import study_lines, summary_rows


def study(
    source: options.ConfigSource = "paper",
    sweeps: Annotated[
        list[str] | None,
        option(
            "--sweep KEY=VALUES",
            "A config key and its values, as A,B,C or FIRST:LAST:STEP, which includes the "
            "last. The value `default` leaves the key out. May be repeated; the first is the "
            "figures' x axis. Replaces study.sweep.",
        ),
    ] = None,
    trials: Annotated[
        int | None, option("--trials N", "How many to run at each point (study.trials).", min=1)
    ] = None,
    methods: Annotated[
        list[str] | None,
        option(
            "--method NAME",
            "robust, paper, both, or your own FILE.py:CLASS (study.method). Repeat it, or use "
            "commas, to compare several on the same captures.",
        ),
    ] = None,
    out: Annotated[
        Path | None, option("--out FOLDER", "Where the results go; study-CONFIG by default.")
    ] = None,
    kind: Annotated[str, option("--format KIND", "Of the figures: png, pdf or svg.")] = "png",
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: Annotated[
        bool, option("--force", "Discard the folder's study and start afresh.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Run or resume Monte Carlo trials on the twin.

    It compares each error with its trial's Cramer-Rao bound, and writes CSV files and figures.
    --json prints the rows of `summary.csv` in place of the table.
    """
    executor, kind = Executor(workers, scheduler), options.figure_format(kind, "--format")
    config = with_run_settings(load_config(source, overrides or ()), seed=seed)
    method = ",".join(methods) if methods else None
    config = with_study_settings(config, overrides or (), sweeps or (), method, trials)
    plan = make_plan(config, notice, replaced_by(seed=seed, trials=trials, method=method))
    folder = out or Path(f"study-{Path(source).stem}")
    summary, names = run_study(plan, folder, executor, kind, force)
    if as_json:
        for row in summary_rows(plan, summary):
            print(options.json_line(row))
    else:
        files = [printable(str(folder / name)) for name in names]
        print("\n".join([*study_lines(plan, summary), "", *files]))
