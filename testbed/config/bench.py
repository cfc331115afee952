"""The sections [bench], [remote], [radio] and [positioner]."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from estimator.geometry import Real
from testbed.config.instruments import InstrumentSection
from testbed.config.keys import (
    Angle,
    BaudRate,
    Delay,
    Frequency,
    Point,
    Power,
    Seconds,
    Section,
    Settle,
    Text,
)
from testbed.config.scopes import INSTRUMENT, KIND, LEVEL

# An address that holds this is never looked up or opened.
PLACEHOLDER = "CHANGE-ME"
# The room that OFDM's peaks need above its mean power.
HEADROOM_DB = 12.0

# No stage is this long, so a larger number is in millimetres.
Travel = Annotated[float, Field(ge=-50, le=50)]
# The smallest singular value of two unit axes 8 degrees apart. A real machine's are near 1.
_LEAST_INDEPENDENCE = 0.1


class BenchSection(Section):
    """What holds for the bench as a whole."""

    max_power_dbm: Annotated[Power, LEVEL] = 0.0
    """An analyser's, a generator's or a radio's `power_dbm` above this is refused before anything
    is sent. It cannot stop your own class from setting a power."""
    measures: Annotated[Literal["snapshots", "power"] | None, KIND] = None
    """`"power"` says that a remote bench, your own bench class or a twin without instruments gives
    power alone. Default: `"power"` with a `[spectrum_analyser]`, and otherwise `"snapshots"`."""
    retries: Annotated[int, Field(ge=0, le=100), INSTRUMENT] = 5
    """How often in a row to reconnect before giving up."""
    driver: Annotated[Text | None, INSTRUMENT] = None
    """Your own `drivers.Bench`, as `"file.py:Class"` or `"module:Class"`."""
    options: Annotated[dict[str, Any] | None, INSTRUMENT] = None
    """That class's arguments. Their names keep their letter case."""


class RemoteSection(Section):
    """A bench that `ristb serve`, or another node, offers. It stands in place of instruments.

    The address and the keys are looked at only when the bench is used, never by a replay.
    """

    address: Text
    """The server's, such as `"tcp://127.0.0.1:5555"`."""
    keys: Text | None = None
    """The folder that `ristb keys` made, looked for beside the config and then in the working
    folder."""
    timeout_s: Seconds = 30.0
    """For one request. It must cover opening the bench, and its slowest slot."""


class RadioSection(Section):
    """Radios behind a GNU Radio flowgraph. They need a `[surface]` too."""

    rx_address: Text
    """The flowgraph's sink: `tcp://HOST:PORT` or `ipc://PATH`."""
    tx_address: Text = "tcp://127.0.0.1:5555"
    """Bound by ristb, for the flowgraph's source."""
    allow_remote: bool = False
    """Permits a `tx_address` beyond loopback. GNU Radio's blocks have no CURVE: anyone on that
    network can take bursts, or feed the transmitter. Prefer an SSH tunnel."""
    rx_socket: Literal["sub", "pull"] = "sub"
    """`"sub"` for a PUB sink, `"pull"` for a PUSH sink."""
    tags: bool = True
    """The sink's `pass_tags`. With tags, the radio's `rx_rate` and `rx_freq` are checked too."""
    timeout_s: Seconds = 2.0
    """For each burst, and for opening, which gets at least 2 s."""
    sample_rate_hz: Frequency
    """1.25 to 16 times `signal.bandwidth_hz`, which keeps clear of the filters' edges. Twice the
    rate must be a whole multiple of the subcarrier spacing."""
    power_dbm: Power
    """The mean power of all MS antennas together. At most `bench.max_power_dbm`, and 12 dB or more
    below `full_scale_dbm`."""
    full_scale_dbm: Power = 20.0
    """One port's output for a full-scale tone at the flowgraph's gain. A radio does not know its
    output in dBm: `power_dbm` only scales the samples against this figure, so measure it."""
    timing: Literal["reference", "shared"] = "reference"
    """What sets the time origin. `"reference"`: a coupler on MS antenna 0's feed, cabled to one
    more receive channel, the last. `"shared"`: one 10 MHz and PPS at both ends, which needs `tags`.
    """
    delay_s: Delay = 0.0
    """A delay to take out. Under `"reference"`, that of the antennas' cables less the reference's;
    under `"shared"`, the radios' latency plus the antennas' cables. 1 ns of error is 0.3 m of path.
    """
    max_offset_hz: Annotated[float, Field(ge=0, le=1e9)] = 30e3
    """The largest frequency offset that is searched for under `"reference"`."""
    cyclic_prefix_s: Annotated[float, Field(gt=0, le=1)] | None = None
    """Paths may arrive from a quarter of it early to three quarters late. Default: 1 / subcarrier
    spacing."""
    averages: Annotated[int, Field(ge=1, le=256)] = 2
    """Pilot symbols per slot. An even count cancels the I/Q image when there is no frequency
    offset."""
    mark_tones: Annotated[int, Field(ge=256, le=1 << 20)] | None = None
    """Symbols times subcarriers in each part of the mark that identifies a burst. More finds weaker
    bursts. Default: 256, or 2048 under `"shared"`."""
    clip_level: Annotated[float, Field(gt=0, le=1e9)] = 0.95
    """A received I or Q this large flags the snapshot `clipped`."""

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if self.power_dbm > self.full_scale_dbm - HEADROOM_DB:
            raise ValueError(
                f"radio.power_dbm ({self.power_dbm:g}) must be {HEADROOM_DB:g} dB or more below "
                f"radio.full_scale_dbm ({self.full_scale_dbm:g}), or OFDM's peaks clip; lower it"
            )
        if self.timing == "shared" and not self.tags:
            raise ValueError('radio.timing = "shared" reads rx_time tags; set radio.tags = true')
        return self


class PositionerSection(InstrumentSection):
    """A machine with one to three linear axes that carries the MS through a survey.

    `driver` is `"grbl"` (GRBL 1.1). At machine coordinates q, the MS is at
    `origin_m + q[0] * axes[0] + q[1] * axes[1] + q[2] * axes[2]`.
    """

    _NAME = "positioner."
    DRIVERS: ClassVar = {"grbl": ("baud_rate",)}

    address: Text | None = None
    """Needed by all but your own class. A serial port, as in `"/dev/ttyUSB0"` or `"COM3"`, or a
    TCP bridge, as in `"192.168.0.10:23"`; the port defaults to 23."""
    timeout_s: Seconds = 3.0
    """The longest wait for a reply, and for an overdue move to come any nearer to its target."""
    travel_m: Annotated[tuple[tuple[Travel, Travel], ...], Field(min_length=1, max_length=3)]
    """The lowest and the highest machine coordinate of each axis, as in `[[-0.8, -0.01], [-0.5,
    -0.01]]`. A survey with a point outside is refused before anything moves. GRBL's coordinates
    are its `MPos`, which is negative in a standard build."""
    origin_m: Point
    """`[x, y, z]` of the MS array's centre in the room, when every machine coordinate is 0."""
    axes: Annotated[tuple[Point, ...], Field(min_length=1, max_length=3)] | None = None
    """The direction in the room in which each machine coordinate grows, as vectors of any length.
    Default: +x, +y, +z."""
    orientation_deg: tuple[Angle, Angle] | None = None
    """`[alpha, beta]` of the MS as it is mounted, for points that give none. Default: unknown."""
    speed_m_s: Annotated[float, Field(ge=1e-5, le=2)] = 0.02
    """Along the path. The controller's own limit holds too."""
    on_the_fly: bool = False
    """Take each point's captures on the way to it from the point before, with RF on. The truth is
    that of the frame's middle, with the velocity. This has not run on hardware."""
    settle_s: Settle = 1.0
    """Waited after each move, for the mast to stop swaying. A rehearsal does not wait."""
    tolerance_m: Annotated[float, Field(ge=1e-5, le=0.1)] = 0.0005
    """A reported position further than this from the target is a fault."""
    home: bool = True
    """`"grbl"`: run the homing cycle before the first move. Without it, zero is where the carriage
    stood when the controller last started, and opening an Arduino's port restarts it."""
    baud_rate: BaudRate | None = None
    """`"grbl"`: on a serial port, with 8N1. Default: 115200."""

    def in_room(self, machine_m: ArrayLike) -> Real:
        """(..., 3) from machine coordinates (..., axes)."""
        return np.asarray(self.origin_m + np.asarray(machine_m) @ self._directions())

    def on_machine(self, room_m: ArrayLike) -> Real:
        """The machine coordinates (..., axes) that come nearest to positions (..., 3)."""
        return np.asarray(np.subtract(room_m, self.origin_m) @ np.linalg.pinv(self._directions()))

    def _directions(self) -> Real:
        """(axes, 3), unit vectors. A zero vector stays zero."""
        axes = np.array(self.axes or np.eye(3)[: len(self.travel_m)], np.float64)
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        return np.asarray(axes / np.where(lengths > 0, lengths, 1))

    @model_validator(mode="after")
    def _is_a_machine(self) -> Self:
        if not self.home and self.driver != "grbl":
            raise ValueError("positioner.home does not reach your own class; remove it")
        if any(low > high for low, high in self.travel_m):
            raise ValueError("positioner.travel_m must give each axis's lower limit first")
        if self.axes is not None and len(self.axes) != len(self.travel_m):
            raise ValueError(
                f"positioner.axes has {len(self.axes)} axes and positioner.travel_m "
                f"{len(self.travel_m)}; give each axis in both"
            )
        if np.linalg.svd(self._directions(), compute_uv=False).min() < _LEAST_INDEPENDENCE:
            raise ValueError(
                "positioner.axes must point in independent directions, as in [[1, 0, 0], [0, 0, 1]]"
            )
        return self
