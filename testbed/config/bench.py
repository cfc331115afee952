"""The sections [bench], [remote] and [radio]."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.config.keys import Delay, Frequency, Power, Seconds, Section, Text

# An address that holds this is never looked up or opened.
PLACEHOLDER = "CHANGE-ME"
# The room that OFDM's peaks need above its mean power.
HEADROOM_DB = 12.0


class BenchSection(Section):
    """What holds for the bench as a whole."""

    max_power_dbm: Power = 0.0
    """An analyser's, a generator's or a radio's `power_dbm` above this is refused before anything
    is sent. It cannot stop your own class from setting a power."""
    measures: Literal["snapshots", "power"] | None = None
    """`"power"` says that a remote bench, your own bench class or a twin without instruments gives
    power alone. Default: `"power"` with a `[spectrum_analyser]`, and otherwise `"snapshots"`."""
    retries: Annotated[int, Field(ge=0, le=100)] = 5
    """How often in a row to reconnect before giving up."""
    driver: Text | None = None
    """Your own `drivers.Bench`, as `"file.py:Class"` or `"module:Class"`."""
    options: dict[str, Any] | None = None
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
