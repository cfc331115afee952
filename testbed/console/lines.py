"""Results as plain lines of at most 80 columns, for pipes, logs and small terminals."""

import textwrap

from testbed.console.quantities import fixed, length, point, rounded
from testbed.result import Result
from testbed.scoring import Totals
from testbed.terminal import printable


def wrapped(text: str, indent: int = 0) -> list[str]:
    """`text` made inert and folded, with `indent` spaces before every line but the first."""
    return textwrap.wrap(printable(text), 80, subsequent_indent=" " * indent)


def labelled(label: str, text: str) -> list[str]:
    """`text` folded in a column of its own, after an indented label."""
    return wrapped(f"  {label:<12} {text}", indent=15)


def _located(where: str, std_m: float | None, error_m: float | None) -> str:
    std = "" if std_m is None else f" +/- {length(std_m)}"
    error = "" if error_m is None else f", error {length(error_m)}"
    return f"({where}) m{std}{error}"


def result_lines(result: Result) -> list[str]:
    """One capture: its status, then a line for each thing that is known."""
    fix, score = result.fix, result.score
    snr = "" if fix.snr_db is None else f", SNR {fixed(fix.snr_db, 1)} dB"
    lines = [f"capture {result.capture.index}: {fix.status}{snr}, {rounded(fix.elapsed_ms, ' ms')}"]
    if fix.position_m is not None:
        text = _located(point(fix.position_m), fix.position_std_m, score.position_error_m)
        lines += labelled("position", text)
    if fix.rival_position_m is not None:
        lines += labelled("or", f"({point(fix.rival_position_m)}) m")
    if fix.clock_offset_s is not None:
        lines += labelled("clock offset", f"{fixed(1e9 * fix.clock_offset_s, 2)} ns")
    if fix.orientations_deg:
        text = " or ".join(f"({a:.1f}, {b:.1f})" for a, b in fix.orientations_deg) + " deg"
        if score.orientation_error_deg is not None:
            text += f", error {rounded(score.orientation_error_deg, ' deg')}"
        lines += labelled("orientation", text)
    stds, errors = dict(enumerate(fix.scatterer_std_m)), score.scatterer_errors_m
    for i, scatterer_m in enumerate(fix.scatterers_m):
        text = _located(point(scatterer_m), stds.get(i), errors[i] if errors else None)
        lines += labelled(f"scatterer {i + 1}", text)
    for warning in fix.warnings:
        lines += labelled("warning", warning)
    return lines


def summary_lines(totals: Totals) -> list[str]:
    """The whole run, with errors wherever the truth was known."""
    if not totals.captures:
        return ["0 captures"]
    counts = ", ".join(
        f"{totals.statuses[status]} {status}"
        for status in ("ok", "suspect", "no_fix")
        if totals.statuses[status]
    )
    noun = "capture" if totals.captures == 1 else "captures"
    each = rounded(totals.elapsed_ms.mean, " ms")
    lines = wrapped(f"{totals.captures} {noun}: {counts}; mean estimation time {each}")
    position = []
    if (errors := totals.position_error_m).count:
        position.append(f"RMSE {length(errors.rms)}, worst {length(errors.largest)}")
    if totals.position_std_m.count:
        position.append(f"stated +/- {length(totals.position_std_m.rms)}")
    if position:
        lines += labelled("position", ", ".join(position))
    if (errors := totals.orientation_error_deg).count:
        text = f"RMSE {rounded(errors.rms, ' deg')}, worst {rounded(errors.largest, ' deg')}"
        lines += labelled("orientation", text)
    if (errors := totals.scatterer_error_m).count:
        lines += labelled(
            "scatterers", f"RMSE {length(errors.rms)}, worst {length(errors.largest)}"
        )
    return lines
