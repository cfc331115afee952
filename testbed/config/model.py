"""A whole config, and the estimator's objects that follow from it.

Each of these products may be at most 33,554,432, which is 512 MiB of complex values:

- slots x subcarriers x BS antennas;
- slots x rows x columns, and slots x MS antennas;
- the twin's paths x rows x columns, and its paths x subcarriers;
- on a twin with spherical waves, about subcarriers x elements x (antennas + scatterers).
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr, ValidationInfo, model_validator

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Layout, Mobile, Real, Ris
from estimator.model.options import Options
from estimator.tracking.settings import Settings
from testbed.config.bench import BenchSection, PositionerSection, RadioSection, RemoteSection
from testbed.config.bs import BsSection
from testbed.config.check import CheckSection
from testbed.config.instruments import (
    AnalyserSection,
    GeneratorSection,
    SpectrumAnalyserSection,
    SurfaceSection,
    SwitchSection,
)
from testbed.config.keys import Section
from testbed.config.methods import EstimatorSection, KnownRoomSection, TrackSection
from testbed.config.scopes import (
    EVERYWHERE,
    FORMAT,
    FRAME,
    INSTRUMENT,
    LIMITS,
    SIMULATED,
    STUDY,
    SURVEY,
    UNKNOWNS,
)
from testbed.config.sections import (
    FrameSection,
    MsSection,
    RisSection,
    RunSection,
    SignalSection,
    StudySection,
)
from testbed.config.twin import TwinSection
from testbed.errors import InputError

# Of any one array: 512 MiB of complex values.
MAX_VALUES = 1 << 25
# A surface hangs on a wall, and both are measured with a tape.
_BEYOND_WALL_M = 0.3


@dataclass(frozen=True)
class NamedFile:
    """A file that a config names, read when it is needed. A recording's config never has one.

    Copies of a config share it, and take it to other processes, so the file is read once.

    Attributes:
        read: its content, by the settings under which it was read.
    """

    path: Path
    read: dict[str, Any] = field(default_factory=dict)


class Sections(Section):
    """A config's sections, checked against each other. `loader.Config` adds the way to a copy."""

    signal: SignalSection | None = None
    """The band. A run needs it."""
    bs: Annotated[BsSection, EVERYWHERE]
    """The base station."""
    ris: RisSection
    """The surface's geometry and states."""
    ms: MsSection
    """The mobile."""
    room: Annotated[KnownRoomSection | None, UNKNOWNS] = None
    """The walls, for locating from their reflections."""
    frame: Annotated[FrameSection | None, FRAME] = None
    """Profiles and pilots. A run needs it."""
    estimator: EstimatorSection = EstimatorSection()
    """The method and its model."""
    run: RunSection = RunSection()
    """The number of captures, and the seed."""
    track: TrackSection | None = None
    """Turns tracking on."""
    check: Annotated[CheckSection | None, LIMITS] = None
    """The limits of `ristb check`."""
    twin: Annotated[TwinSection | None, SIMULATED] = None
    """What the twin simulates."""
    study: Annotated[StudySection | None, STUDY] = None
    """The trials of `ristb study`."""
    bench: BenchSection = BenchSection()
    """The power limit, reconnects, and your own bench class."""
    surface: Annotated[SurfaceSection | None, INSTRUMENT] = None
    """The surface's controller."""
    analyser: Annotated[AnalyserSection | None, INSTRUMENT] = None
    """A network analyser."""
    generator: Annotated[GeneratorSection | None, INSTRUMENT] = None
    """A CW generator."""
    spectrum_analyser: Annotated[SpectrumAnalyserSection | None, INSTRUMENT] = None
    """A spectrum analyser or another meter of power alone."""
    bs_switch: Annotated[SwitchSection | None, INSTRUMENT] = None
    """The switch between the BS's antennas."""
    ms_switch: Annotated[SwitchSection | None, INSTRUMENT] = None
    """The switch between the MS's antennas. Each slot's pilot selects one."""
    radio: Annotated[RadioSection | None, FORMAT] = None
    """Software-defined radios."""
    remote: Annotated[RemoteSection | None, INSTRUMENT] = None
    """A bench on another computer."""
    positioner: Annotated[PositionerSection | None, SURVEY] = None
    """A machine that carries the MS through a survey."""

    _origin: str = PrivateAttr("the config")
    _folder: Path = PrivateAttr(Path())
    _files: dict[str, NamedFile] = PrivateAttr(default_factory=dict)
    _overridden: tuple[str, ...] = PrivateAttr(())

    @property
    def overridden(self) -> tuple[str, ...]:
        """The dotted keys that overrides have set. They play no part in equality."""
        return self._overridden

    def named_file(self, key: str) -> NamedFile | None:
        """The file that `frame.profiles` or `twin.traced` names, if this config may open it."""
        return self._files.get(key)

    @property
    def folder(self) -> Path:
        """Where the files that the config names are looked for."""
        return self._folder

    @property
    def has_hardware(self) -> bool:
        """Whether the config names instruments, a remote bench or a user's own bench."""
        return any((self.surface, self.remote, self.bench.driver))

    @property
    def measures_power(self) -> bool:
        """Whether the bench, and so its twin, gives power alone: dBm without phase."""
        return self.spectrum_analyser is not None or self.bench.measures == "power"

    @property
    def is_adaptive(self) -> bool:
        """Whether each frame is designed from the result before it."""
        return self.frame is not None and self.frame.profiles == "adaptive"

    def track_settings(self) -> Settings | None:
        """The tracker's; None if it is off. A [track] section or adaptive frames turn it on."""
        if self.track is not None:
            return Settings(**self.track.model_dump())
        return Settings() if self.is_adaptive else None

    @property
    def origin(self) -> str:
        """Where the config came from, for messages. It plays no part in equality."""
        return self._origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sections) and self.to_dict() == other.to_dict()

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
        return signal.carrier_hz + (np.arange(count) - count / 2) * signal.width_hz / count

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
        """The [estimator] section, and the surface's measured states."""
        table = self.ris.element_states
        states = None if table is None else table.curves()
        # Bounds, calibrations and plots have the built-in model, whichever class gives the fixes.
        keys = self.estimator.model_dump(exclude={"method"} if self.estimator.is_own else None)
        return Options(**keys, element_states=states)

    def _layout_at(self, carrier_hz: float) -> Layout:
        half_wave_m = SPEED_OF_LIGHT_M_S / carrier_hz / 2
        bs, ris, ms = self.bs, self.ris, self.ms
        return Layout(
            bs.station(half_wave_m),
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
            self.room.room() if self.room else None,
        )

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        if info.context:
            self._origin, self._folder = info.context["origin"], info.context["folder"]
        self._check_sizes()
        self._check_states()
        self._check_instruments()
        try:
            # Whether the geometry is usable does not depend on the carrier.
            _check_room(self._layout_at(1e9))
            self.options()
        except EstimatorError as error:
            raise ValueError(str(error)) from error
        return self

    def _check_states(self) -> None:
        table = self.ris.element_states
        if not (table and table.frequencies_hz and self.signal) or len(table.frequencies_hz) < 2:
            return
        low_hz, high_hz = table.frequencies_hz[0], table.frequencies_hz[-1]
        if abs(np.clip(self.signal.carrier_hz, low_hz, high_hz) - self.signal.carrier_hz) > (
            self.signal.width_hz / 2
        ):
            raise ValueError(
                f"ris.element_states goes from {low_hz:g} to {high_hz:g} Hz, outside the band of "
                "[signal]; check the unit of its frequencies"
            )

    def _check_instruments(self) -> None:
        named = {
            "[analyser]": self.analyser,
            "[spectrum_analyser]": self.spectrum_analyser,
            "[radio]": self.radio,
            "[remote]": self.remote,
            "bench.driver": self.bench.driver,
        }
        if len(kinds := [name for name, value in named.items() if value]) > 1:
            raise ValueError(f"{' and '.join(kinds)} each describe a bench; keep one")
        if self.generator and not self.spectrum_analyser:
            raise ValueError("[generator] needs a [spectrum_analyser] section to receive it")
        coherent = self.analyser or self.radio
        if bool(coherent or self.spectrum_analyser) != (self.surface is not None):
            raise ValueError(
                "[surface] goes together with [analyser] or [radio], or [spectrum_analyser]; "
                "give both"
            )
        if self.surface and self.bench.measures == ("power" if coherent else "snapshots"):
            raise ValueError(
                f'{kinds[0]} does not measure "{self.bench.measures}"; remove bench.measures'
            )
        if (self.bs_switch or self.ms_switch) and not (self.analyser or self.spectrum_analyser):
            raise ValueError(
                "[bs_switch] and [ms_switch] need an [analyser] section, or [spectrum_analyser]"
            )
        sources = {"analyser": self.analyser, "radio": self.radio, "generator": self.generator}
        for name, source in sources.items():
            if source is not None and source.power_dbm > self.bench.max_power_dbm:
                raise ValueError(
                    f"{name}.power_dbm is {source.power_dbm:g}, above bench.max_power_dbm "
                    f"({self.bench.max_power_dbm:g}); lower the power, or raise the limit if "
                    "the bench and your licence allow it"
                )
        if self.radio and self.signal and self.signal.bandwidth_hz is None:
            raise ValueError("signal.bandwidth_hz is missing; a [radio] needs it")
        if self.measures_power and self.is_adaptive:
            raise ValueError(
                'frame.profiles = "adaptive" needs phase, and this bench measures power alone; '
                'use "random" or a codebook'
            )
        if self.ms_switch and self.frame and self.frame.pilots == "random":
            raise ValueError("[ms_switch] feeds one antenna at a time; leave out frame.pilots")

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


def _check_room(layout: Layout) -> None:
    """The BS may stand beyond a window, but the surface must see the walls from inside."""
    if layout.room and (outside_m := layout.room.outside_m(layout.ris.position_m)) > _BEYOND_WALL_M:
        raise ValueError(
            f"ris.position_m is {outside_m:.3g} m outside the room; give room.corners_m in metres, "
            "in the same coordinates"
        )
