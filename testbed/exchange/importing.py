"""From arrays measured elsewhere to a recording."""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator import Frame
from estimator.errors import EstimatorError
from testbed.capture import Capture
from testbed.config import Config
from testbed.errors import InputError
from testbed.exchange.arrays import Array, check_arrays, varies
from testbed.exchange.npz import open_npz
from testbed.exchange.output import staged
from testbed.recording import Header, RecordingWriter

_FAULTS = {"not_finite": "holds NaN or infinity", "all_zeros": "is all zeros"}
_MAX_NOTICES = 10
_LOWEST_FREQUENCY_HZ = 1e6  # below it, the unit is wrong
_CARRIER_TOLERANCE = 0.1  # of the carrier: beyond it, the config is for another band


def import_captures(
    source: str | os.PathLike[str],
    config: Config,
    out: str | os.PathLike[str],
    force: bool = False,
    *,
    on_notice: Callable[[str], None] | None = None,
) -> int:
    """Make the recording `out` from the .npz file `source`, and return the number of captures.

    A capture that holds NaN or only zeros is kept and flagged, and `on_notice` is told.
    On any error `out` is left as it was.
    """
    source, out = Path(source), Path(out)
    notify = on_notice or (lambda _: None)
    with staged(out, source, force) as draft, open_npz(source, draft.parent, notify) as arrays:
        check_arrays(arrays, str(source))
        total = arrays["snapshots"].shape[0]
        header = Header(config.to_dict(), source=f"imported from {source.name}")
        bad: list[str] = []
        bad_count = 0
        with (
            RecordingWriter(draft, header, force=True, sync=False) as writer,
            closing(_captures(arrays, str(source))) as captures,
        ):
            for capture in captures:
                if capture.index == 0:
                    _check_against_config(capture, config, str(source), notify)
                writer.write_capture(capture)
                if capture.flags:
                    fault = f"capture {capture.index} {_FAULTS[capture.flags[0]]}"
                    writer.write_event("bad_capture", f"In snapshots, {fault}.", capture.index)
                    bad_count += 1
                    if bad_count <= _MAX_NOTICES:
                        bad.append(fault)
        if bad_count == total:
            raise InputError(
                f"{source}: snapshots has no usable capture: {'; '.join(bad[:3])}. "
                "Check the code that saved it."
            )
    for fault in bad:
        notify(f"{source}: in snapshots, {fault}. It is kept and flagged.")
    if bad_count > len(bad):
        notify(f"{source}: {bad_count} of {total} captures are flagged in all.")
    return total


def _captures(arrays: Mapping[str, Array], origin: str) -> Generator[Capture, None, None]:
    frequencies_hz = arrays["frequencies_hz"].whole()
    streams = {name: array.rows() for name, array in arrays.items() if varies(name, array)}
    fixed = {name: arrays[name].whole() for name in ("pilots", "profiles") if name not in streams}
    frame = None
    for index, parts in enumerate(zip(*streams.values(), strict=True)):
        values = fixed | dict(zip(streams, parts, strict=True))
        if frame is None or len(fixed) < 2:
            try:
                frame = Frame(values["pilots"], values["profiles"], frequencies_hz)
            except EstimatorError as error:
                where = "" if len(fixed) == 2 else f", in the frame of capture {index}"
                raise InputError(
                    f"{origin}{where}: {error}. Save the values that were really applied."
                ) from error
        snapshots = values["snapshots"]
        snapshots = snapshots.astype(np.complex64 if snapshots.itemsize == 8 else np.complex128)
        yield Capture(index, frame, snapshots, flags=_flags(snapshots), truth=_truth(values))


def _flags(snapshots: NDArray[Any]) -> tuple[str, ...]:
    if not np.isfinite(snapshots).all():
        return ("not_finite",)
    return () if snapshots.any() else ("all_zeros",)


def _point(values: NDArray[Any] | None) -> Any:
    return None if values is None or not np.isfinite(values).all() else tuple(map(float, values))


def _truth(values: Mapping[str, NDArray[Any]]) -> Truth | None:
    scatterers = None
    if (rows := values.get("truth_scatterers_m")) is not None:
        known = tuple(point for point in map(_point, rows) if point is not None)
        scatterers = known if known or len(rows) == 0 else None
    truth = Truth(
        _point(values.get("truth_position_m")),
        _point(values.get("truth_orientation_deg")),
        scatterers,
    )
    return None if truth == Truth() else truth


def _check_against_config(
    capture: Capture, config: Config, origin: str, notify: Callable[[str], None]
) -> None:
    frequencies_hz = capture.frame.frequencies_hz
    _check_frequencies(frequencies_hz, config, origin, notify)
    remedy = "Check the config and the order of the axes."
    layout = config.layout(frequencies_hz)
    try:
        capture.frame.check(layout)
    except EstimatorError as error:
        raise InputError(f"{origin} does not fit the config: {error}. {remedy}") from error
    if (antennas := capture.snapshots.shape[2]) != layout.bs.antennas:
        raise InputError(
            f"{origin} does not fit the config: snapshots is for {antennas} BS antennas, "
            f"but bs.antennas is {layout.bs.antennas}. {remedy}"
        )
    if not capture.frame.profiles.imag.any() and np.abs(capture.frame.profiles).max() > 1.5:
        notify(
            f"{origin}: profiles is real and goes well beyond 1. It is read as reflection "
            "coefficients; if it holds phases, save exp(1j * phase_rad) instead."
        )


def _check_frequencies(
    frequencies_hz: NDArray[np.float64], config: Config, origin: str, notify: Callable[[str], None]
) -> None:
    low, high = frequencies_hz.min(), frequencies_hz.max()
    found = f"{origin}: frequencies_hz has {len(frequencies_hz)} values from {low:g} to {high:g}"
    if high < _LOWEST_FREQUENCY_HZ:
        raise InputError(f"{found}. Give absolute frequencies in Hz, not in MHz or GHz.")
    if config.signal is None:
        return
    stated, carrier_hz = config.frequencies_hz(), config.signal.carrier_hz
    expected = f"the config's [signal] gives {len(stated)} from {stated[0]:g} to {stated[-1]:g}"
    margin_hz = _CARRIER_TOLERANCE * carrier_hz
    if not low - margin_hz <= carrier_hz <= high + margin_hz:
        raise InputError(
            f"{found}, but {expected}. Give absolute frequencies in Hz, and correct [signal] or "
            "leave it out."
        )
    if stated.shape != frequencies_hz.shape or not np.allclose(stated, frequencies_hz, rtol=1e-7):
        notify(f"{found}, but {expected}. The file's frequencies are used.")
