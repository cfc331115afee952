"""A recording's fixes as a table for spreadsheets."""

from collections.abc import Sequence
from pathlib import Path

from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.output import write_table
from testbed.results.record import ANGLE_NAMES, CaptureRecord
from testbed.results.result import Key, json_object
from testbed.runs.review import Review
from testbed.store.calibration.selection import Choice
from testbed.text.terminal import utc_time

# Where each column is found in a fix's JSON object, whose keys give the columns their meanings.
COLUMNS: dict[str, tuple[str | int, ...]] = {
    "capture": ("capture",),
    "status": ("status",),
    **{f"{axis}_m": ("position_m", at) for at, axis in enumerate("xyz")},
    "position_std_m": ("position_std_m",),
    "alpha_deg": ("orientations_deg", 0, 0),
    "beta_deg": ("orientations_deg", 0, 1),
    "other_alpha_deg": ("orientations_deg", 1, 0),
    "other_beta_deg": ("orientations_deg", 1, 1),
    **{f"rival_{axis}_m": ("rival_position_m", at) for at, axis in enumerate("xyz")},
    **{key: (key,) for key in ("snr_db", "position_error_m", "orientation_error_deg")},
    **{key: (key,) for key in ("elapsed_ms", "scatterers_m", "warnings")},
    "track_state": ("track", "state"),
    **{f"track_{axis}_m": ("track", "position_m", at) for at, axis in enumerate("xyz")},
    "track_position_std_m": ("track", "position_std_m"),
    **{f"track_v{axis}_m_s": ("track", "velocity_m_s", at) for at, axis in enumerate("xyz")},
    "track_alpha_deg": ("track", "orientation_deg", 0),
    "track_beta_deg": ("track", "orientation_deg", 1),
    **{f"track_{key}": ("track", key) for key in ("position_error_m", "orientation_error_deg")},
}
"""`ristb export F.ristb --out F.csv` writes a line for each fix, in UTF-8 with a byte-order mark.
The columns are always the same. What is unknown is empty, as the `track_` columns are without
tracking. Text that a spreadsheet would take for a formula gets a leading `'`.

The stored fixes are written. With `--calibration`, or if a capture has none, as after an import,
all are estimated as `ristb replay` would. The stored fixes of your own estimator are never replaced
for being incomplete: captures without one are left out, with a notice."""

CAPTURE_COLUMNS: dict[str, Key] = {
    "time_s": Key("Unix time at the capture's start.", lambda each: each.started_s),
    "time_utc": Key("The same in ISO 8601.", lambda each: _utc(each.started_s)),
    "end_time_s": Key("Unix time at its end.", lambda each: each.ended_s),
    **{
        f"true_{axis}_m": Key(
            f"The true position's {axis}.",
            lambda each, at=at: _item(each.truth.position_m, at),
        )
        for at, axis in enumerate("xyz")
    },
    **{
        f"true_{angle}_deg": Key(
            f"The true orientation's {angle}.",
            lambda each, at=at: _item(each.truth.orientation_deg, at),
        )
        for at, angle in enumerate(("alpha", "beta"))
    },
    "peb_m": Key("The Cramér-Rao bound of the position.", lambda each: each.bound.peb_m),
    "oeb_deg": Key("That of the orientation.", lambda each: each.bound.oeb_deg),
    "bound_basis": Key(
        "`twin`: the bounds are for a twin's true scene, gains and noise, on a bench without "
        "flaws. `truth`: they are at the true position, for the gains, scatterers and noise that "
        "`robust` fits, under the calibration. `fix`: likewise, at the position that it fits. "
        "`reflections`: `robust` finds the direct path blocked, and the bound is that of the "
        "images that it fits, with the walls' standard deviation.",
        lambda each: each.bound.basis,
    ),
    "from_reflections": Key(
        "1 if the position comes from the walls' reflections, and otherwise 0.",
        lambda each: int(each.at("from_reflections") is True),
    ),
    **{
        column.format(angle): Key(
            meaning.format(angle),
            lambda each, key=key, at=at: each.at(key, at) if key else each.true_direction_deg[at],
        )
        for column, key, meaning in (
            ("{}_deg", "direction_deg", "The MS's {} from the surface."),
            ("{}_std_deg", "direction_std_deg", "The {}'s standard deviation."),
            ("rival_{}_deg", "rival_direction_deg", "The {} of a rival that fits nearly as well."),
            ("true_{}_deg", None, "The true {}."),
            ("{}_error_deg", "direction_error_deg", "The {} less the true one."),
        )
        for at, angle in enumerate(ANGLE_NAMES)
    },
    **{
        f"v{axis}_m_s": Key(
            f"The fix's velocity along {axis}.", lambda each, at=at: each.at("velocity_m_s", at)
        )
        for at, axis in enumerate("xyz")
    },
    **{
        key: Key("As in the fix's JSON object.", lambda each, key=key: each.at(key))
        for key in ("velocity_std_m_s", "velocity_error_m_s")
    },
    **{
        f"true_v{axis}_m_s": Key(
            f"The true velocity along {axis}.",
            lambda each, at=at: _item(each.truth.velocity_m_s, at),
        )
        for at, axis in enumerate("xyz")
    },
    "veb_m_s": Key(
        "The Cramér-Rao bound of a moving MS's velocity.", lambda each: each.bound.veb_m_s
    ),
}
"""These columns follow those of the fix. An import has no times. A truth that was withdrawn in a
survey is empty, and so are its errors."""


def write_fixes(source: Path, out: Path, notify: Notify, calibration: Choice = None) -> int:
    """Write a line for each capture, and return their number. `calibration` is `replay`'s."""
    records = Review(source, notify, calibration=calibration).records()
    count = write_table(out, [*COLUMNS, *CAPTURE_COLUMNS], map(_line, records))
    if count == 0:
        raise InputError(f"{source} holds no whole capture: nothing to export.")
    return count


def _line(record: CaptureRecord) -> list[object]:
    of_fix = [record.at(*steps) for steps in COLUMNS.values()]
    return [*map(_cell, of_fix), *json_object(CAPTURE_COLUMNS, record).values()]


def _item(values: Sequence[float] | None, at: int) -> float | None:
    return values[at] if values else None


def _cell(value: object) -> object:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " ".join(value)
    return value


def _utc(unix_s: float | None) -> str | None:
    return time.isoformat(timespec="milliseconds") if (time := utc_time(unix_s)) else None
