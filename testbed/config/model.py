"""A whole config, and the estimator's objects that follow from it."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr, ValidationInfo, model_validator

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, BaseStation, Layout, Mobile, Real, Ris
from estimator.options import Options
from testbed.config.sections import (
    BsSection,
    EstimatorSection,
    FrameSection,
    MsSection,
    RisSection,
    RunSection,
    Section,
    SignalSection,
    StudySection,
    TwinSection,
)
from testbed.errors import InputError

# Of any one array: 512 MiB of complex values.
MAX_VALUES = 1 << 25


class Config(Section):
    """A checked config. Make one with `load_config` or `config_from_dict`."""

    signal: SignalSection | None = None
    bs: BsSection
    ris: RisSection
    ms: MsSection
    frame: FrameSection | None = None
    estimator: EstimatorSection = EstimatorSection()
    run: RunSection = RunSection()
    twin: TwinSection | None = None
    study: StudySection | None = None

    _origin: str = PrivateAttr("the config")

    @property
    def origin(self) -> str:
        """Where the config came from, for messages. It plays no part in equality."""
        return self._origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, defaults included, as plain dicts, lists and scalars."""
        return self.model_dump(mode="json", exclude_none=True)

    def missing(self, section: str, need: str) -> InputError:
        """The error for an optional section that is left out, although `need` needs it."""
        return InputError(f"{self.origin} has no [{section}] section; add one with {need}")

    def require_signal(self) -> SignalSection:
        """The [signal] section, or an `InputError` that says what to add."""
        if self.signal is None:
            raise self.missing("signal", "carrier_hz, bandwidth_hz and subcarriers")
        return self.signal

    def frequencies_hz(self) -> Real:
        """Subcarrier n of N, at ``carrier_hz + (n - N/2) * bandwidth_hz / N``."""
        signal = self.require_signal()
        count = signal.subcarriers
        return signal.carrier_hz + (np.arange(count) - count / 2) * signal.bandwidth_hz / count

    def layout(self, frequencies_hz: ArrayLike | None = None) -> Layout:
        """The bench's geometry. Without a [signal] section, the frequencies give the carrier."""
        if self.signal is not None or frequencies_hz is None:
            return self._layout_at(self.require_signal().carrier_hz)
        frequencies = np.asarray(frequencies_hz, dtype=np.float64)
        if frequencies.size == 0 or not (np.isfinite(frequencies) & (frequencies > 0)).all():
            raise InputError("frequencies_hz must be absolute frequencies, finite and above zero")
        lowest, count = float(frequencies.min()), frequencies.size
        spacing_hz = (float(frequencies.max()) - lowest) / max(count - 1, 1)
        return self._layout_at(lowest + count / 2 * spacing_hz)

    def options(self) -> Options:
        """The [estimator] section."""
        return Options(**self.estimator.model_dump())

    def _layout_at(self, carrier_hz: float) -> Layout:
        half_wave_m = SPEED_OF_LIGHT_M_S / carrier_hz / 2
        bs, ris, ms = self.bs, self.ris, self.ms
        return Layout(
            BaseStation(bs.position_m, bs.antennas, bs.spacing_m or half_wave_m, bs.axis),
            Ris(
                ris.position_m,
                ris.rows,
                ris.columns,
                ris.row_spacing_m or half_wave_m,
                ris.column_spacing_m or half_wave_m,
                ris.normal,
                ris.up,
            ),
            Mobile(ms.antennas, ms.spacing_m or half_wave_m, ms.rotation, ms.height_m),
            carrier_hz,
        )

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        if info.context:
            self._origin = info.context["origin"]
        self._check_sizes()
        try:
            self._layout_at(1e9)  # whether the geometry is usable does not depend on the carrier
            self.options()
        except EstimatorError as error:
            raise ValueError(str(error)) from error
        return self

    def _check_sizes(self) -> None:
        slots = {"the frame's slots": self.frame.slots} if self.frame else {}
        tones = {"signal.subcarriers": self.signal.subcarriers} if self.signal else {}
        paths = {"the twin's paths": len(self.twin.scatterers) + 1} if self.twin else {}
        elements = {"ris.rows": self.ris.rows, "ris.columns": self.ris.columns}
        for what, factors in (
            ("samples per capture", slots | tones | {"bs.antennas": self.bs.antennas}),
            ("profile entries", slots | elements),
            ("pilot entries", slots | {"ms.antennas": self.ms.antennas}),
            ("element responses", paths | elements),
            ("subcarrier responses", paths | tones),
        ):
            if (size := math.prod(factors.values())) > MAX_VALUES:
                product = " x ".join(f"{name} ({count:,})" for name, count in factors.items())
                raise ValueError(
                    f"{product} makes {size:,} {what}, and the limit is {MAX_VALUES:,}; "
                    "lower one of them"
                )
