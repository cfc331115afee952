"""What a calibration file holds.

`ristb calibrate` writes commented TOML. It is read with a config's tolerance of encodings and
letter case, up to 16 MiB. It may be edited: what is left out of `[correction]` counts as ideal.
A recording's header stores the same keys with the same values.
"""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from estimator import EstimatorError
from estimator.geometry import Ris
from testbed.config.keys import Point, Section
from testbed.config.loader import parse_toml, plain_data
from testbed.config.messages import explain, quoted
from testbed.errors import InputError
from testbed.store.calibration.correction import Correction
from testbed.store.calibration.identity import BenchIdentity
from testbed.text.encodings import read_text
from testbed.text.kinds import refuse_other_kind

FORMAT_VERSION = 3
MAX_CALIBRATION_BYTES = 1 << 24
NO_HELP = "it does not help at the surveyed points, whose errors stay far over the bound"
Distance = Annotated[float, Field(ge=0)]


class SurveyedPoint(Section):
    """A known position. An error is left out where there was no fix."""

    position_m: Point
    """Where the MS was."""
    captures: Annotated[int, Field(ge=1)] = 1
    """How many were taken there."""
    error_before_m: Distance | None = None
    """The position error without a calibration."""
    error_after_m: Distance | None = None
    """The error with a calibration on the other points alone."""
    error_before_deg: Distance | None = None
    """From power alone: the direction's error without a calibration, azimuth and elevation
    together. Of a direction and its rival, the one at the known place counts."""
    error_after_deg: Distance | None = None
    """The same with a calibration on the other points alone."""
    used: bool = True
    """`false` if the point disagreed with the rest."""


class Reference(Section):
    """What the calibration rests on. Nothing here changes a fix, and no file here is opened."""

    measured: str | None = None
    """When the captures were taken."""
    recordings: tuple[str, ...] = ()
    """The names of their files."""
    median_error_before_m: Distance | None = None
    """Over the points, without a calibration. A point with no fix counts as the worst."""
    median_error_after_m: Distance | None = None
    """The same, with each point calibrated on the others alone."""
    median_error_before_deg: Distance | None = None
    """From power alone: the same for the direction, without a calibration."""
    median_error_after_deg: Distance | None = None
    """And with each point calibrated on the others alone."""
    bound_m: Distance | None = None
    """The least error that the noise at these points allows, as a median."""
    recommended: bool = True
    """The verdict: `false` if the calibration does not help, and leaves errors far over
    the bound."""
    causes: tuple[str, ...] = ()
    """Why it is not recommended, with the likeliest cause first."""
    notes: tuple[str, ...] = ()
    """Remarks on the fit."""
    points: tuple[SurveyedPoint, ...] = ()
    """The known positions."""

    @property
    def is_of_power(self) -> bool:
        """Whether it rests on captures of power alone, and so knows no delay."""
        return any(each.error_before_deg is not None for each in self.points)

    def verdict(self, name: str) -> str:
        """For whoever has just made one that is not recommended, with a line for each cause."""
        verdict = f"{name} was written, but is not recommended: {NO_HELP}. The likely causes:"
        return "\n  ".join([verdict, *self.causes])

    @field_validator("measured", mode="before")
    @classmethod
    def _date_as_text(cls, value: Any) -> Any:
        return value.isoformat() if isinstance(value, date) else value


class BenchCalibration(Section):
    """A whole calibration file."""

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)]
    """`ristb calibrate` writes 2. Files of version 1 open too. They lack `feed`, `coupling`,
    `elements`, `deviation_scale`, `weight`, `bench.processing` and the verdict."""
    correction: Correction
    """What is applied to each capture."""
    reference: Reference = Reference()
    """What it was fitted to, and how well."""
    bench: BenchIdentity
    """The bench that it is for."""

    @property
    def is_map_alone(self) -> bool:
        """Whether it corrects nothing but elements, and rests on no survey."""
        corrected = self.correction.model_dump(exclude_defaults=True)
        return corrected.keys() <= {"carrier_hz", "elements"} and not self.reference.points

    def to_dict(self) -> dict[str, Any]:
        # A file gains no keys, so that it stays one of its version. Version 3's default to None.
        is_older = self.format_version < 2
        return self.model_dump(mode="json", exclude_none=True, exclude_unset=is_older)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        correction, bench = self.correction, self.bench
        for end, antennas in ("bs", bench.bs.antennas), ("ms", bench.ms.antennas):
            for key, values in getattr(correction, end):
                if values is not None and len(values) != antennas:
                    raise ValueError(
                        f"correction.{end}.{key} has {len(values)} values; "
                        f"give one for each of the {antennas} antennas, or leave the key out"
                    )
        rows, columns = bench.ris.rows, bench.ris.columns
        for each in correction.profiles:
            shapes = {
                (len(part), len(row)) for part in (each.real, each.imag or ()) for row in part
            }
            allowed = {(1, 1), (1, columns), (rows, 1), (rows, columns)}
            if not each.real or len(shapes) > 1 or not shapes <= allowed:
                raise ValueError(
                    f"in correction.profiles, {each.checksum} needs 1 or {rows} rows of 1 or "
                    f"{columns} values, the same in real and in imag"
                )
        normal, up = correction.ris.normal or bench.ris.normal, correction.ris.up or bench.ris.up
        try:
            gains, _ = correction.at(correction.carrier_hz).element_map(rows, columns)
            if not gains.any():
                raise EstimatorError("every element is dead")
            Ris(bench.ris.position_m, 1, 1, 1.0, 1.0, normal, up)
        except EstimatorError as error:
            raise ValueError(f"in [correction], {error}") from error
        return self


def load_calibration(path: str | Path) -> BenchCalibration:
    """Read a file with a config's tolerance, or raise an `InputError` that names the mistake."""
    try:
        text = read_text(path, MAX_CALIBRATION_BYTES)
        return calibration_from_dict(parse_toml(text, str(path)), str(path))
    except InputError:
        refuse_other_kind(path, "a calibration", ["calibration"])
        raise


def calibration_from_dict(data: Mapping[str, Any], origin: str) -> BenchCalibration:
    """Check nested dicts, from a file or a recording's header. `origin` names them in messages."""
    plain = plain_data(data, origin)
    if not plain.keys() & {"format_version", "correction"}:
        raise InputError(f"{origin} is not a calibration. Make one with `ristb calibrate`.")
    if isinstance(version := plain.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {quoted(version)}, and this ristb reads up to "
            f"version {FORMAT_VERSION}. Upgrade ristb."
        )
    try:
        return BenchCalibration.model_validate(plain)
    except ValidationError as error:
        raise InputError(explain(error, plain, origin, BenchCalibration)) from None
