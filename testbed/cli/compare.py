"""`ristb compare`."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from itertools import product
from pathlib import Path
from typing import Annotated

from testbed.cli import options
from testbed.cli.options import argument, option
from testbed.config.keys import names_a_class
from testbed.config.overrides import parse_override
from testbed.errors import InputError
from testbed.formats.output import FIGURE_FORMATS, staged, write_table
from testbed.results.comparison import COMPARISON_KEYS, ComparedRun
from testbed.runs.estimation.own import Losses, takes_power
from testbed.runs.estimation.own_code import read_code
from testbed.runs.review import Review
from testbed.show.console.comparison import comparison_lines
from testbed.show.console.progress import capture_counter
from testbed.store.recording import Recording
from testbed.text.terminal import notice

# Each holds a prepared estimator while it waits, and no plot of more could be read.
_MOST_RUNS = 100
_STORED, _NONE = "stored", "none"
_TRUTH_REMEDY = "A truth comes from the twin, `ristb run --survey` or `ristb import --truth`."


def compare(
    recordings: Annotated[list[Path], argument("F.ristb...", "Recordings of runs or imports.")],
    methods: Annotated[
        list[str] | None,
        option(
            "--method METHOD",
            "Estimate again with robust, paper or mine.py:Class; `stored` is the "
            "recording's own fixes. May be repeated.",
        ),
    ] = None,
    calibrations: Annotated[
        list[str] | None,
        option(
            "--calibration C.toml",
            "Estimate again under this file, or under `none`; `stored` is the recording's "
            "own. May be repeated.",
        ),
    ] = None,
    no_calibration: Annotated[
        bool, option("--no-calibration", "The same as --calibration none.")
    ] = False,
    labels: Annotated[
        list[str] | None, option("--label TEXT", "A name for each line of the table, in turn.")
    ] = None,
    outs: Annotated[
        list[Path] | None,
        option(
            "--out FILE",
            "The table as .csv, or the error CDFs as .png, .pdf or .svg. May be repeated.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    workers: Annotated[int | None, option("--workers N", "Estimate on so many processes.")] = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Compare runs, methods or calibrations: a table, and the error CDFs in one plot.

    There is a line for each recording under each method and each calibration, in that order.
    Without those options or --set, the stored fixes are compared, and no code of yours is run.
    Where power alone gives no position, the table and the plot are of the directions' errors.
    """
    calibrations = (calibrations or []) + [_NONE] * no_calibration
    runs = _compared_runs(recordings, methods or [], calibrations, labels or [])
    if _STORED in (methods or ()) and (
        {*calibrations} - {_STORED} or (overrides and {*(methods or ())} == {_STORED})
    ):
        raise InputError(
            "Stored fixes cannot take another calibration or --set. Name their method in place of "
            "--method stored."
        )
    if {*(methods or ())} - {_STORED} and ["estimator", "method"] in (
        parse_override(each)[0] for each in overrides or ()
    ):
        raise InputError(
            "--set estimator.method and --method both choose the method. Use --method alone."
        )
    kinds = {out: _kind(out) for out in outs or ()}
    inputs: tuple[Path | str, ...] = *recordings, *calibrations
    with ExitStack() as files:
        drafts = {
            out: files.enter_context(staged(out, recordings[0], force, *inputs)) for out in kinds
        }
        _score(runs, overrides or [], workers, needs_truth=bool({*kinds.values()} - {"csv"}))
        rows = [each.to_dict() for each in runs]
        for out, kind in kinds.items():
            if kind == "csv":
                write_table(drafts[out], COMPARISON_KEYS, (row.values() for row in rows))
            else:
                from testbed.show.plots import comparison, style

                style.save(comparison.draw(runs), drafts[out], kind)
                if any(comparison.drawable(each.label) != each.label for each in runs):
                    notice(f"{out} has escapes for the labels' letters that its font lacks.")
    lines = map(options.json_line, rows) if as_json else comparison_lines(runs)
    print("\n".join(lines))
    for out, kind in kinds.items():
        notice(f"The {'table' if kind == 'csv' else 'plot'} is in {out}")


def _kind(out: Path) -> str:
    kind = out.suffix.lower().removeprefix(".")
    if kind not in ("csv", *FIGURE_FORMATS):
        raise InputError(f"--out must end in .csv, .png, .pdf or .svg, and {out} does not.")
    return kind


def _compared_runs(
    recordings: list[Path], methods: list[str], calibrations: list[str], labels: list[str]
) -> list[ComparedRun]:
    count = len(recordings) * max(len(methods), 1) * max(len(calibrations), 1)
    if count > _MOST_RUNS:
        raise InputError(f"That makes {count} lines to compare; at most {_MOST_RUNS} fit.")
    if labels and len(labels) != count:
        raise InputError(
            f"Give one --label for each line of the table, or none: it has {count}, one for each "
            f"recording, method and calibration, and you gave {len(labels)}."
        )
    stems = [path.stem for path in recordings]
    names = stems if len(set(stems)) == len(stems) else list(map(str, recordings))
    found: list[ComparedRun] = []
    for (path, name), method, calibration in product(
        zip(recordings, names, strict=True), methods or [_STORED], calibrations or [_STORED]
    ):
        parts = [name] * (len(recordings) > 1 or not (methods or calibrations))
        is_of_power = _goes_unused(method, path)
        parts += ["power alone" if is_of_power else method] * bool(methods)
        words = {_STORED: "as recorded", _NONE: "uncalibrated"}
        parts += [words.get(calibration, calibration)] * bool(calibrations)
        chosen = (None if each == _STORED else each for each in (method, calibration))
        label = labels[len(found)] if labels else ", ".join(parts)
        found.append(
            ComparedRun(label, str(path), next(chosen), next(chosen), is_of_power=is_of_power)
        )
    return found


def _goes_unused(method: str, path: Path) -> bool:
    """Whether the built-in estimator of power alone takes the method's place on this recording."""
    if method == _STORED or not Recording(path).holds_power():
        return False
    return not (names_a_class(method) and takes_power(read_code(method, Path(), str(path))))


def _score(
    runs: Sequence[ComparedRun], overrides: list[str], workers: int | None, needs_truth: bool
) -> None:
    """Check all before any is estimated, then fill each with its fixes."""
    notify = cache(notice)  # methods on one recording would each say the same
    has_methods = any(each.method for each in runs)
    reviews = []
    for each in runs:
        # --set is for the methods that are named, and leaves the stored fixes beside them alone.
        changes = [] if has_methods and each.method is None else list(overrides)
        changes += [f"estimator.method={each.method}"] * (each.method is not None)
        file = None if each.calibration in (None, _NONE) else Path(each.calibration or "")
        choice = options.chosen_calibration(file, each.calibration == _NONE)
        review = Review(Path(each.recording), notify, changes, choice, workers)
        if not review.count:
            raise InputError(f"{each.recording} holds no whole capture: nothing to compare.")
        reviews.append(review)
    if needs_truth and not any(review.with_truth for review in reviews):
        raise InputError(
            f"No capture has a true position, so there are no errors to plot. {_TRUTH_REMEDY} "
            "Without a plot in --out, the statuses and times are still compared."
        )
    losses = Losses()
    with capture_counter(sum(review.count for review in reviews)) as count:
        for each, review in zip(runs, reviews, strict=True):
            each.is_stored = review.is_stored
            if not review.with_truth:
                notify(f"{each.recording} has no true positions, so no errors. {_TRUTH_REMEDY}")
            for record in review.records():
                each.add(record)
                if names_a_class(each.method or ""):
                    losses.add(each.label, record.status, " ".join(record.items("warnings")))
                count()
    for sentence in losses.notices():
        notice(sentence)
