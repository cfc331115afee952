"""The [twin] section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sim.blockers import Blocker
from sim.materials import Material
from sim.motion import Route
from sim.room import MAX_ORDER, Room
from sim.traced import Pattern
from sim.world import MAX_ADC_BITS, Adc, LinkBudget
from testbed.config.impairments import (
    BackgroundSection,
    ChannelsSection,
    ElementsSection,
    MountingSection,
    OscillatorSection,
)
from testbed.config.keys import (
    MAX_CAPTURES,
    Angle,
    Captures,
    Decibels,
    Delay,
    DelaySpread,
    Digest,
    Loss,
    Point,
    Section,
    Seed,
    Speed,
    Wavefront,
)

MAX_PLACES = 100_000

Duration = Annotated[float, Field(ge=0, le=1e9)]
PlaceIndex = Annotated[int, Field(ge=0, lt=MAX_PLACES)]


class ScattererSection(Section):
    """A point that adds a path from the MS to the surface."""

    position_m: Point
    """`[x, y, z]`, in front of the surface."""
    cross_section_m2: Annotated[float, Field(gt=0, le=1e12)]
    """Its radar cross section."""


class AdcSection(Section):
    """A converter that rounds I and Q to the middle of their steps.

    A slot with a sample beyond full scale is flagged `clipped`.
    """

    bits: Annotated[int, Field(ge=1, le=MAX_ADC_BITS)]
    """On I, and on Q."""
    headroom_db: Decibels = Adc.headroom_db
    """Full scale over the RMS of the mean signal, background and noise."""


class PlaceSection(Section):
    """A place where the MS stands for `twin.captures_per_place` captures."""

    position_m: Point
    """`[x, y, z]` of the MS's centre."""
    orientation_deg: tuple[Angle, Angle] | None = None
    """`[alpha, beta]`, if it differs. Default: `twin.orientation_deg` at a place, and the one
    before at a waypoint."""


class WaypointSection(PlaceSection):
    """The end of one leg of a walk, with the pose on arrival.

    Capture k starts at k times `track.interval_s`, with capture 0 at the first waypoint. The MS
    holds still within a capture, unless `twin.slot_s` is given. Along a leg it goes straight and
    turns evenly, alpha the shorter way round.
    """

    duration_s: Duration | None = None
    """Of the leg that ends here; 0 is a jump. To wait or to turn on the spot, repeat a position
    with a duration. Default: the leg's length over `twin.speed_m_s`."""


class BlockageSection(Section):
    """A span of captures in which the direct path is blocked. It does not repeat with a loop.

    The scatterers' paths, a room's reflections, the background and the noise stay as they are.
    """

    first_capture: Annotated[int, Field(ge=0, le=MAX_CAPTURES)]
    """Where the span starts, counted from 0."""
    captures: Captures
    """Its length."""
    loss_db: Loss | None = None
    """What the direct path loses. Losses that overlap add. Default: all of it."""


class BlockerWaypointSection(Section):
    """The end of one leg of a blocker's walk. It is timed like the MS's."""

    position_m: Point
    """`[x, y, z]` of the centre of its base."""
    duration_s: Duration | None = None
    """Of the leg that ends here; 0 is a jump. Default: the leg's length over the blocker's
    `speed_m_s`."""


class BlockerSection(Section):
    """A person or a pillar: an upright cylinder that shadows every path through it.

    That holds for the direct path, the scatterers', a room's reflections, the feed and the
    background. Paths run between the arrays' centres, and the shadow's edge is sharp. With
    `twin.slot_s` it is as wide as the first Fresnel zone. On a traced site, a reflection is
    shadowed on its last leg alone. The noise stays as it is.
    """

    position_m: Point | None = None
    """`[x, y, z]` of the centre of its base, if it stands. Give this or `waypoints`."""
    radius_m: Annotated[float, Field(gt=0, le=1e4)] = Blocker.radius_m
    """The default is a person's."""
    height_m: Annotated[float, Field(gt=0, le=1e4)] = Blocker.height_m
    """Above its base. In a room it ends at the ceiling."""
    loss_db: Loss | None = None
    """What a path loses on each straight leg that meets the cylinder. Default: all of it."""
    cross_section_m2: Annotated[float, Field(ge=0, le=1e12)] | None = None
    """It scatters as a point at its centre: from the MS to the surface, from there to the BS, and
    from the MS to the BS at the level of the leakage. Default: a person's 1 m² with `twin.slot_s`,
    and otherwise 0."""
    waypoints: Annotated[tuple[BlockerWaypointSection, ...], Field(max_length=MAX_PLACES)] = ()
    """Its walk."""
    speed_m_s: Speed = Route.speed_m_s
    """On legs without a duration."""
    loop: bool = False
    """`true` adds a leg back to the first waypoint, and goes round again."""

    @model_validator(mode="after")
    def _stands_or_walks(self) -> Self:
        if (self.position_m is None) != bool(self.waypoints):
            raise ValueError("each of twin.blockers needs either position_m or waypoints")
        return self


class RoomSection(Section):
    """A box whose six faces reflect. The estimator never sees it.

    Every antenna, scatterer, place and waypoint must be inside. The surface may hang on a wall, and
    its elements may reach 5 cm into one, as a mounting error makes them.
    """

    corners_m: tuple[Point, Point]
    """Two opposite corners, in any order. The faces are at right angles to the axes, and
    z is up."""
    material: Material = Room.material
    """Of all six faces, as in Recommendation ITU-R P.2040-3, Table 3."""
    order: Annotated[int, Field(ge=0, le=MAX_ORDER)] = Room.order
    """The most reflections on one hop. Order 3 makes 62 images, and what it leaves out in the
    `room` config is 27 dB below the direct ray."""


class TwinSection(Section):
    """The truth that the twin simulates: the scene, its motion, the power and each impairment.

    By default the twin is the paper's ideal bench.
    """

    position_m: Point | None
    """The MS's centre, in front of the surface. With `places` or `waypoints` it defaults to the
    first, and only sets the levels of the noise, the background and the ADC. A place further from
    the surface then has a lower SNR. With `traced` it is one of the traced places, or is left out:
    the first of them with a direct path then sets the levels."""
    orientation_deg: tuple[Angle, Angle] | None = None
    """`[alpha, beta]`; needed with several MS antennas. Under `ms.rotation = "1d"`, beta is taken
    as 90°. Default: the first waypoint's."""
    scatterers: Annotated[tuple[ScattererSection, ...], Field(max_length=1000)] = ()
    """Each adds one path."""
    snr_db: Decibels | None = None
    """The mean signal power per sample under random profiles, over the noise power. It counts all
    that comes by way of the surface, on ideal hardware, and no background. Give this or
    `transmit_power_dbm`."""
    transmit_power_dbm: Decibels | None = None
    """The power on each subcarrier. Give this or `snr_db`."""
    noise_density_dbm_hz: Decibels = LinkBudget.noise_density_dbm_hz
    """Used with `transmit_power_dbm` only. Include the noise figure."""
    noise: bool = True
    """`false` leaves the noise out."""
    gains: Literal["fixed", "rayleigh"] = "fixed"
    """How each path's gain is drawn for each capture. `"fixed"`: the path loss's magnitude, with a
    random phase. `"rayleigh"`: a complex Gaussian of that mean power."""
    adc: AdcSection | None = None
    """Quantises and clips the samples."""
    wavefront: Wavefront = "plane"
    """`"plane"`: narrow-band plane waves. `"spherical"`: exact distances between elements, at each
    subcarrier's own frequency. With `traced`, the default is `"spherical"`."""
    places: Annotated[tuple[PlaceSection, ...], Field(max_length=MAX_PLACES)] = ()
    """Where the MS stands, in turn. After the last it starts again at the first."""
    captures_per_place: Captures = 1
    """How long the MS stays at each of `places`."""
    waypoints: Annotated[tuple[WaypointSection, ...], Field(max_length=MAX_PLACES)] = ()
    """A walk, in place of `places`."""
    speed_m_s: Speed = Route.speed_m_s
    """On legs without a duration."""
    loop: bool = False
    """`true` adds a leg back to the first waypoint, and goes round again. Otherwise the MS stays at
    the last."""
    slot_s: Annotated[float, Field(ge=1e-9, le=3600)] | None = None
    """From one slot to the next. With it, time passes during a capture: the MS and the blockers
    move on, and blockers scatter. Captures are `track.interval_s` apart, or a frame if that is
    longer. The truth is that of the frame's middle. Default: all holds still for each capture."""
    sweep_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    """From a slot's first subcarrier to its last, and at most `slot_s`. A radio takes them all at
    once. Default: for each step, 1 / `analyser.if_bandwidth_hz`, or
    `spectrum_analyser.sweep_time_s` plus `generator.settle_s`; otherwise 0."""
    blockages: Annotated[tuple[BlockageSection, ...], Field(max_length=1000)] = ()
    """When the direct path is blocked."""
    blockers: Annotated[tuple[BlockerSection, ...], Field(max_length=100)] = ()
    """People and pillars, standing or walking."""
    clock_offset_s: Delay = 0.0
    """By this much every path seems late."""
    clock_spread_s: DelaySpread = 0.0
    """Each capture adds an offset that is drawn evenly from ± this. `Twin.clock_offset_s(k)` gives
    the sum."""
    cable_delay_s: Delay = 0.0
    """A delay that is common to all channels."""
    room: RoomSection | None = None
    """Walls, a floor and a ceiling. Default: free space."""
    traced: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$", max_length=4096)] | None = None
    """In place of `room`, the name of a [table of ray-traced paths](../traced-paths.md) beside the
    config. The MS goes through all its places, unless `traced_places`, `places` or `position_m`
    choose among them. On `waypoints`, which need `slot_s`, each capture has the paths of the
    nearest place; a waypoint must be within 1 m of one."""
    traced_places: Annotated[tuple[PlaceIndex, ...], Field(max_length=MAX_PLACES)] | None = None
    """The table's places at which the MS stands in turn, counted from 0."""
    traced_pattern: Pattern | None = None
    """What an element does to traced paths, coming and going. `"cosine"` gives it the gain of its
    cell's area A, 4π A cos θ / λ². `"isotropic"` suits gains that hold the pattern already. Both
    drop what arrives from behind. Default: `"cosine"`."""
    traced_sha256: Digest | None = None
    """A digest of the table, which a run writes into its recording. If it is given, any other table
    is refused."""
    background: BackgroundSection | None = None
    """Leakage and clutter."""
    elements: ElementsSection | None = None
    """The flaws of the surface's elements."""
    bs_channels: ChannelsSection | None = None
    """The flaws of the BS's channels."""
    ms_channels: ChannelsSection | None = None
    """The flaws of the MS's channels."""
    oscillator: OscillatorSection | None = None
    """Phase errors from slot to slot."""
    mounting: MountingSection | None = None
    """The error in the surface's pose."""
    hardware_seed: Seed = 0
    """Draws dead elements, channel errors and clutter. `run.seed` changes none of them, so one
    calibration serves every run."""
    calibration: Annotated[str, Field(max_length=4096)] | None = None
    """The calibration file for this twin: one beside the config, or else a shipped one. It is never
    applied to hardware. It is carried over to an edited geometry or band. If it is missing or is
    for other hardware, the run goes on without it, with a notice and a warning in each result."""

    @model_validator(mode="before")
    @classmethod
    def _starts_at_the_first_place(cls, data: Any) -> Any:
        match data:
            case {"traced": str(), "waypoints": [_, *_]}:
                data = {"wavefront": "spherical"} | data
            case {"traced": str()}:
                return {"position_m": None, "wavefront": "spherical"} | data
        match data:
            case {"places": [{"position_m": first}, *_]} if "position_m" not in data:
                return {**data, "position_m": first}
            case {"waypoints": [{"position_m": _} as first, *_]}:
                pose = {key: first[key] for key in PlaceSection.model_fields if key in first}
                return pose | data
        return data

    @model_validator(mode="after")
    def _moves_in_one_way(self) -> Self:
        if self.places and self.waypoints:
            raise ValueError("twin.places and twin.waypoints are both given; keep one")
        return self

    @model_validator(mode="after")
    def _suits_traced_paths(self) -> Self:
        if self.traced is None:
            if self.position_m is None:
                raise ValueError("[twin] needs twin.position_m; add it")
            for key in "traced_places", "traced_pattern":
                if getattr(self, key):
                    raise ValueError(f"twin.{key} needs twin.traced, the file of paths; add it")
            return self
        if self.room:
            raise ValueError(
                "twin.traced and twin.room are both given; the table has its own walls, so keep one"
            )
        for key, advice in (
            ("waypoints", "paths are known at the traced places only, so use twin.traced_places"),
            ("blockers", "put them in the tracer's scene, or use twin.blockages"),
        ):
            if getattr(self, key) and self.slot_s is None:
                raise ValueError(
                    f"twin.traced and twin.{key} are both given; {advice}, or add twin.slot_s"
                )
        if self.waypoints and self.traced_places:
            raise ValueError("twin.waypoints and twin.traced_places are both given; keep one")
        if self.places and self.traced_places:
            raise ValueError("twin.places and twin.traced_places are both given; keep one")
        return self

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if self.snr_db is not None and self.transmit_power_dbm is not None:
            raise ValueError("twin.snr_db and twin.transmit_power_dbm are both given; keep one")
        if self.noise and self.snr_db is None and self.transmit_power_dbm is None:
            raise ValueError("[twin] needs twin.snr_db or twin.transmit_power_dbm; add one")
        return self
