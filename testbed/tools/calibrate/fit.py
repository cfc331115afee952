"""The fit of a bench's offsets, and its result as a calibration file's keys."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from drivers import Truth
from estimator.calibration import fit, power
from estimator.calibration.survey import CalibrationReport, KnownCapture
from estimator.calibration.verdict import median_m
from estimator.direction import direction_way
from estimator.geometry import Layout, vector
from estimator.model.response import Calibration, ElementFault, FeedReflection
from sim.impairments import MAX_DECIBELS
from testbed.errors import InputError
from testbed.formats.output import staged
from testbed.store.calibration.correction import LEAST_SCALE, MOST_SCALE
from testbed.store.calibration.element_map import fault_rows, read_map
from testbed.store.calibration.model import FORMAT_VERSION, BenchCalibration, calibration_from_dict
from testbed.store.calibration.writer import calibration_text
from testbed.text.terminal import notice, printable, utc_text
from testbed.tools.calibrate.captures import Gathered, gather, parse_captures

PathLike = str | os.PathLike[str]

# Two reflections may nearly coincide with large opposite gains, and rounding errors grow by as much
# as they cancel. With these decimals, a pair 60 dB over the direct way is still right to -80 dB.
_REFLECTION_DECIMALS = 9
# Where a point is put whose distance is unknown. It only scales the survey's assumed errors.
_NOMINAL_M = 4.0
_ERRORS = "error_before_m", "error_after_m", "error_before_deg", "error_after_deg"


def calibrate(
    recordings: PathLike | Sequence[PathLike],
    out: PathLike,
    overrides: Sequence[str] = (),
    *,
    captures: str | Iterable[int] | None = None,
    elements: PathLike | None = None,
    force: bool = False,
    on_notice: Callable[[str], None] = notice,
) -> dict[str, Any]:
    """Fit a bench's offsets to captures at known positions, and write them to the file `out`.

    Captures of power alone give the surface's turn and the feed's shift.
    Returns what the file holds, as plain data. A calibration that a recording stores plays no part.
    One that does not help is written all the same, with ``["reference"]["recommended"]`` false.

    Args:
        recordings: one or several, of one bench. The first one's config says how to estimate.
        out: the calibration file to write, in TOML.
        overrides: config keys to change, each as "section.key=value".
        captures: the indices to use from each recording, or text such as "0,4,10-19".
        elements: a calibration file whose map of faulty elements is used in the fit, and kept.
        force: overwrite `out` if it exists.
        on_notice: told of captures that are left out, and if the calibration is not recommended;
            prints to standard error unless replaced.
    """
    calibration = fit_to_file(recordings, out, overrides, captures, force, on_notice, elements)
    if not (reference := calibration.reference).recommended:
        on_notice(reference.verdict(os.fspath(out)))
    return calibration.to_dict()


def fit_to_file(
    recordings: PathLike | Sequence[PathLike],
    out: PathLike,
    overrides: Sequence[str],
    captures: str | Iterable[int] | None,
    force: bool,
    on_notice: Callable[[str], None],
    elements: PathLike | None = None,
) -> BenchCalibration:
    """`calibrate`, for a caller that gives the verdict itself."""
    named = [recordings] if isinstance(recordings, str | os.PathLike) else recordings
    paths = list({os.path.realpath(path): Path(path) for path in named}.values())
    if not paths:
        raise InputError("A calibration needs a recording. Name at least one.")
    wanted = None if captures is None else parse_captures(captures)
    with staged(Path(out), paths[0], force, *paths) as draft:
        gathered = gather(paths, overrides, wanted, on_notice)
        layout = gathered.config.layout(gathered.captures[0].frame.frequencies_hz)
        faults = () if elements is None else read_map(Path(elements), gathered.bench)
        with threadpool_limits(limits=1):  # the same digits whatever the number of cores
            report = _fitted(layout, gathered, faults)
        calibration = _described(report, layout.carrier_hz, gathered, paths)
        draft.write_text(calibration_text(calibration), encoding="utf-8")
    return calibration


def _fitted(
    layout: Layout, gathered: Gathered, faults: Sequence[ElementFault]
) -> CalibrationReport:
    options, is_nominal = gathered.config.options(), False
    powers, known = [], []
    for each in gathered.captures:
        truth = each.truth or Truth()
        place_m, is_whole = truth.position_m, True
        if place_m is None:
            angles = truth.direction_deg
            assert angles
            way_m = _NOMINAL_M * direction_way(layout.ris, angles)
            place_m, is_whole = vector(way_m + layout.ris.position_m), None not in angles
            is_nominal = True
        if (power_dbm := each.power_dbm) is not None:
            powers.append(power.KnownPower(each.frame, power_dbm, place_m, is_whole))
        else:
            snapshots = each.snapshots.astype(np.complex128, copy=False)
            rest = truth.orientation_deg, each.slot_times_s, each.sweep_s
            known.append(KnownCapture(each.frame, snapshots, place_m, *rest))
    if known:
        return fit.calibrate(layout, known, options, faults)
    report = power.calibrate_power(layout, powers, options, faults)
    note = f"Points known by their direction alone are listed as if {_NOMINAL_M:g} m away."
    return replace(report, notes=report.notes + (note,) * is_nominal)


def _described(
    report: CalibrationReport, carrier_hz: float, gathered: Gathered, paths: Sequence[Path]
) -> BenchCalibration:
    used = [point for point in report.points if point.used]
    reference = {
        "measured": _measured(gathered),
        "recordings": [printable(path.name) for path in paths],
        **{f"median_{k}": _error(median_m([getattr(p, k) for p in used])) for k in _ERRORS},
        "bound_m": None if report.bound_m is None else float(f"{report.bound_m:.3g}"),
        "recommended": not report.causes,
        "causes": report.causes,
        "notes": report.notes,
        "points": [
            {
                "position_m": _rounded(point.position_m, 6),
                "captures": len(point.captures),
                **{key: _error(getattr(point, key)) for key in _ERRORS},
                "used": bool(point.used),
            }
            for point in report.points
        ],
    }
    data = {
        "format_version": FORMAT_VERSION,
        "correction": correction_of(report.calibration, carrier_hz),
        "reference": reference,
        "bench": gathered.bench.model_dump(),
    }
    return calibration_from_dict(data, "the fitted calibration")


def correction_of(fitted: Calibration, carrier_hz: float) -> dict[str, Any]:
    """The [correction] section, rounded far below what any bench can show."""
    response = []
    if (curve := fitted.response) is not None:
        columns = curve.frequencies_hz, _decibels(curve.values), _degrees(curve.values)
        keys = "frequency_hz", "gain_db", "phase_deg"
        response = [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
    return {
        "carrier_hz": carrier_hz,
        "delay_ns": _rounded(1e9 * fitted.delay_s, 6),
        "unexplained": float(f"{min(fitted.unexplained, 1):.4g}"),
        "deviation_scale": _scale(fitted.deviation_scale),
        "response": response,
        "profiles": [
            {
                "checksum": each.checksum,
                "real": _rounded(np.real(each.factors), 3),
                "imag": _rounded(np.imag(each.factors), 3) if np.imag(each.factors).any() else None,
                "weight": _scale(each.weight),
            }
            for each in fitted.profiles
        ],
        "elements": fault_rows(fitted.elements),
        "ris": {
            "position_m": _rounded(fitted.ris_position_m, 6),
            "normal": _rounded(fitted.ris_normal, 8),
            "up": _rounded(fitted.ris_up, 8),
        },
        "bs": _channels(fitted.bs_gains, fitted.bs_delays_s),
        "ms": _channels(fitted.ms_gains, fitted.ms_delays_s),
        "feed": {
            "shift_across": _rounded(fitted.feed_shift[0], 8),
            "shift_up": _rounded(fitted.feed_shift[1], 8),
            "reflections": [_reflection(each) for each in fitted.feed_reflections],
        },
        "coupling": {
            key: {"gain_db": _decibels(factor), "phase_deg": _degrees(factor)}
            for key, factor in zip(("in_row", "in_column"), fitted.coupling, strict=True)
            if factor
        },
        "direct_level": fitted.direct_level
        and {key: round(value, 3) for key, value in asdict(fitted.direct_level).items()},
        "room": fitted.room
        and {
            "corners_m": _rounded(fitted.room.corners_m, 4),
            "stds_m": _rounded(fitted.room.stds_m, 4),
        },
    }


def _reflection(reflection: FeedReflection) -> dict[str, Any]:
    at_bs = "bs_direction" if reflection.bs_direction else "bs_sine"
    geometry = "detour_m", "across", "up", "curvature_per_m", at_bs
    return {key: _rounded(getattr(reflection, key), _REFLECTION_DECIMALS) for key in geometry} | {
        "gain_db": _decibels(reflection.gain, _REFLECTION_DECIMALS - 2),
        "phase_deg": _degrees(reflection.gain, _REFLECTION_DECIMALS - 2),
    }


def _channels(gains: ArrayLike | None, delays_s: ArrayLike | None) -> dict[str, Any]:
    return {
        "gains_db": None if gains is None else _decibels(gains),
        "phases_deg": None if gains is None else _degrees(gains),
        "delays_ns": None if delays_s is None else _rounded(np.multiply(delays_s, 1e9), 6),
    }


def _decibels(values: ArrayLike, decimals: int = 4) -> Any:
    magnitudes = np.maximum(np.abs(values), 10 ** (-MAX_DECIBELS / 20))
    return _rounded(20 * np.log10(magnitudes), decimals)


def _degrees(values: ArrayLike, decimals: int = 4) -> Any:
    return _rounded(np.angle(np.asarray(values, np.complex128), deg=True), decimals)


def _rounded(values: ArrayLike | None, decimals: int) -> Any:
    # Adding zero turns -0.0 into 0.0.
    return None if values is None else (np.round(np.asarray(values), decimals) + 0.0).tolist()


def _scale(value: float) -> float:
    return float(f"{min(max(value, LEAST_SCALE), MOST_SCALE):.4g}")


def _error(error_m: float | None) -> Any:
    return None if error_m is None or np.isinf(error_m) else _rounded(error_m, 5)


def _measured(gathered: Gathered) -> str | None:
    """When the last capture was taken. That means nothing on a twin, and imports do not say."""
    last_s = max((c.ended_s for c in gathered.captures if c.ended_s is not None), default=None)
    return None if gathered.bench.kind == "twin" else utc_text(last_s, "%H:%M")
