"""What the console shows of a capture of power alone, or of any fix that is only a direction."""

import numpy as np
from rich.text import Text

from estimator.geometry import Real
from testbed.results.quantities import angles, fixed, rounded
from testbed.results.record import ANGLE_NAMES
from testbed.results.result import Result
from testbed.show.console.floor_map import MOBILE_STYLE

_BLOCKS = " ▁▂▃▄▅▆▇█"
# A deep null would flatten the rest of the bars.
_SPAN_DB = 30.0


def is_about_direction(result: Result) -> bool:
    """Whether the direction is the main result, and not a by-product of a position."""
    return result.fix.status == "direction" or result.capture.power_dbm is not None


def _each_angle(result: Result) -> list[tuple[str, float | None, float | None, float | None]]:
    """Its name, value, standard deviation and error."""
    if (found := result.fix.direction_deg) is None:
        return []
    stds, errors = result.fix.direction_std_deg, result.score.direction_error_deg
    return list(zip(ANGLE_NAMES, found, stds or (None, None), errors or (None, None), strict=True))


def direction_entries(result: Result) -> list[tuple[str, str]]:
    """A label and a text in ASCII for each angle, and for a rival."""
    entries = []
    for name, angle, std, error in _each_angle(result):
        text = "not seen" if angle is None else f"{fixed(angle, 2)} deg"
        text += "" if std is None else f" +/- {rounded(std)}"
        entries.append((name, text + ("" if error is None else f", error {error:+z.2f}")))
    if rival := result.fix.rival_direction_deg:
        entries.append(("or", angles(rival, " deg")))
    return entries


def direction_rows(result: Result) -> list[Text]:
    """The same for the dashboard."""
    rows = []
    for name, angle, std, error in _each_angle(result):
        value = ("not seen", "dim") if angle is None else (f"{fixed(angle, 2):>6}°", "bold")
        row = Text.assemble((f"{name:<13}", MOBILE_STYLE), value)
        row.append(f" ± {rounded(std, '°'):<8}" * (std is not None), "dim")
        if error is not None:
            row.append(" error ", "dim").append(f"{error:+z.2f}°")
        rows.append(row)
    if rival := result.fix.rival_direction_deg:
        rows.append(Text(f"{'or':>11}  {angles(rival, '°')}", "yellow"))
    return rows


def power_bars(power_dbm: Real, columns: int, rows: int) -> tuple[Text, str]:
    """The power over the slots as bars, each the highest of its slots, and words on their scale."""
    by_slot = np.fmax.reduce(power_dbm.reshape(len(power_dbm), -1), axis=1)
    if not np.isfinite(by_slot).any():
        return Text("No readings.", "red"), ""
    levels = np.fmax.reduceat(by_slot, np.arange(columns) * len(by_slot) // columns)
    top = float(by_slot[np.isfinite(by_slot)].max())
    bottom = max(float(by_slot[np.isfinite(by_slot)].min()), top - _SPAN_DB)
    shares = np.clip((levels - bottom) / max(top - bottom, 1e-9), 0, 1)
    eighths = np.nan_to_num(1 + shares * (8 * rows - 1)).round().astype(int)
    lines = (
        "".join(_BLOCKS[each] for each in np.clip(eighths - 8 * row, 0, 8))
        for row in reversed(range(rows))
    )
    scale = f"{len(by_slot):,} slots, {fixed(bottom, 1)} to {fixed(top, 1)} dBm"
    return Text("\n".join(lines), "cyan", no_wrap=True), scale
