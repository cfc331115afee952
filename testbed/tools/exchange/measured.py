"""What a source measured, and its arrays as captures."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator import EstimatorError, Frame
from estimator.model.observation import lacks_phase
from testbed.errors import InputError
from testbed.formats.arrays import Array, varies
from testbed.results.capture import Capture
from testbed.store.recording.records import COHERENT_VERSION, FORMAT_VERSION
from testbed.text.tables.units import POWER, Unit, in_dbm


class Snapshots:
    """What a source measured, if that has a phase. `name` is the exchange format's for it."""

    name, format_version = "snapshots", COHERENT_VERSION

    def converted(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.astype(np.complex64 if values.itemsize == 8 else np.complex128)

    def flags(self, values: NDArray[Any]) -> tuple[str, ...]:
        if not np.isfinite(values).all():
            return ("not_finite",)
        if not values.any():
            return ("all_zeros",)
        return ("no_phase",) if lacks_phase(values) else ()

    def missing(self, values: NDArray[Any]) -> int:
        """How many readings a fix does without: a snapshot that lacks any is flagged."""
        return 0


@dataclass(frozen=True)
class PowerAlone:
    """As `Snapshots`, for received power in `unit`."""

    unit: Unit = POWER[0]
    name, format_version = "power_dbm", FORMAT_VERSION

    def converted(self, values: NDArray[Any]) -> NDArray[Any]:
        return in_dbm(values, self.unit)

    def flags(self, values: NDArray[Any]) -> tuple[str, ...]:
        return () if np.isfinite(values).any() else ("no_readings",)

    def missing(self, values: NDArray[Any]) -> int:
        return int(np.isnan(values).sum())


Measured = Snapshots | PowerAlone
Captures = Generator[Capture, None, None]


def captures_of(arrays: Mapping[str, Array], measured: Measured, origin: str) -> Captures:
    """From arrays that have passed `check_arrays`, read one capture at a time."""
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
        try:
            samples = measured.converted(values[measured.name])
        except ValueError as error:
            raise InputError(f"{origin}, capture {index}: {error}") from None
        capture = Capture(
            index, frame, samples, flags=measured.flags(samples), truth=_truth(values)
        )
        if np.isfinite(times_s := values.get("slot_times_s", np.array(np.nan))).all():
            capture = replace(capture, slot_times_s=times_s, sweep_s=float(values["sweep_s"]))
        yield capture


def _point(values: NDArray[Any] | None) -> Any:
    return None if values is None or not np.isfinite(values).all() else tuple(map(float, values))


def _truth(values: Mapping[str, NDArray[Any]]) -> Truth | None:
    scatterers = None
    if (rows := values.get("truth_scatterers_m")) is not None:
        known = tuple(point for point in map(_point, rows) if point is not None)
        scatterers = known if known or len(rows) == 0 else None
    position_m, direction_deg = _point(values.get("truth_position_m")), None
    azimuth, elevation = map(float, values.get("truth_direction_deg", (np.nan, np.nan)))
    if position_m is None and np.isfinite(azimuth):
        direction_deg = azimuth, elevation if np.isfinite(elevation) else None
    truth = Truth(
        position_m,
        _point(values.get("truth_orientation_deg")),
        scatterers,
        direction_deg=direction_deg,
        velocity_m_s=_point(values.get("truth_velocity_m_s")),
    )
    return None if truth == Truth() else truth
