"""The sections [signal], [ris], [ms], [run], [study] and [frame]."""

import json
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from drivers.wiring import Wiring
from estimator.model.response import Curve
from testbed.config.keys import (
    Bits,
    Captures,
    Coordinate,
    Corner,
    Decibels,
    Digest,
    Elements,
    Frequency,
    Phase,
    Point,
    Scan,
    Section,
    Seed,
    Spacing,
    phasors,
)
from testbed.config.methods import BUILT_IN, study_methods
from testbed.config.scopes import BAND, EVERYWHERE, LENGTH, SEED, STATES, UNKNOWNS
from testbed.config.suggestions import unit_advice

MAX_POINTS = 1000

BUILT_IN_PROFILES = "random", "adaptive", "hadamard", "beams"

Slots = Annotated[int, Field(ge=0, le=1_000_000)]
SectorEdge = Annotated[float, Field(ge=-90, le=90)]


class SignalSection(Section):
    """The band. Subcarrier n of N, counted from 0, lies at
    `carrier_hz + (n - N/2) * bandwidth_hz / N`.

    The section may be left out where an imported file gives the frequencies. The carrier is then
    the lowest frequency plus N/2 mean spacings.
    """

    carrier_hz: Annotated[Frequency, EVERYWHERE]
    """The frequency of subcarrier N/2."""
    bandwidth_hz: Annotated[Frequency | None, BAND] = None
    """N times the subcarrier spacing. It must be below twice the carrier. Leave it out with one
    subcarrier, which then lies at the carrier."""
    subcarriers: Annotated[int, Field(ge=1, le=1_000_000), BAND]
    """Their number, N. It is 1 if the section has only the carrier."""

    @model_validator(mode="before")
    @classmethod
    def _a_lone_carrier_is_one_tone(cls, given: object) -> object:
        if isinstance(given, dict) and [*given] == ["carrier_hz"]:
            return {"subcarriers": 1, **given}
        return given

    @property
    def width_hz(self) -> float:
        """The bandwidth; 0 for a lone tone that has none."""
        return self.bandwidth_hz or 0.0

    @property
    def spacing_hz(self) -> float:
        """Between subcarriers, for judging an instrument's rounding. A lone tone without a
        bandwidth gets 100 ppm of the carrier, in which a surface does not change."""
        return self.width_hz / self.subcarriers or 1e-4 * self.carrier_hz

    @model_validator(mode="after")
    def _band_is_above_zero(self) -> Self:
        if self.bandwidth_hz is None and self.subcarriers > 1:
            raise ValueError("signal.bandwidth_hz is missing; only one subcarrier needs none")
        if self.width_hz >= 2 * self.carrier_hz:
            advice = unit_advice("carrier_hz", self.carrier_hz)
            raise ValueError(
                f"signal.bandwidth_hz ({self.bandwidth_hz:g}) must be below twice "
                f"signal.carrier_hz ({self.carrier_hz:g}); both are in hertz"
                + (advice and advice.replace("The key is in hertz; if", ". For the carrier, if"))
            )
        return self


class ElementStatesSection(Section):
    """What each state really reflects, since real elements lose power and move with frequency.

    With S states, state s is the one that a profile asks for with a phase of 360° s / S. Where
    `ris.phase_bits` is given, S must be 2 to that power. Magnitude and phase are linear between
    the frequencies, and keep their values beyond the ends.

        [ris.element_states]
        frequencies_hz = [5.3e9, 5.5e9, 5.7e9]
        magnitudes_db = [[-0.6, -0.5, -0.7], [-4.1, -5.2, -4.4]]
        phases_deg = [[12, 0, -14], [205, 180, 148]]
    """

    frequencies_hz: Annotated[tuple[Frequency, ...], Field(min_length=1)] | None = None
    """In rising order. Leave it out to give one number for each state."""
    magnitudes_db: tuple[tuple[Decibels, ...], ...]
    """A row for each of two or more states, with a value for each frequency."""
    phases_deg: tuple[tuple[Phase, ...], ...]
    """In the same shape. From one frequency to the next, a phase must turn by less than 180°."""

    def curves(self) -> tuple[Curve, ...]:
        # A curve keeps its value beyond its ends, so a lone point may lie anywhere.
        frequencies_hz = self.frequencies_hz or (1.0,)
        rows = zip(self.magnitudes_db, self.phases_deg, strict=True)
        return tuple(Curve(frequencies_hz, phasors(*row)) for row in rows)

    @field_validator("magnitudes_db", "phases_deg", mode="before")
    @classmethod
    def _a_number_is_a_row(cls, rows: Any) -> Any:
        if not isinstance(rows, list):
            return rows
        return [[row] if type(row) in (int, float) else row for row in rows]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        states, count = len(self.phases_deg), len(self.frequencies_hz or (0,))
        if len(self.magnitudes_db) != states or states < 2:
            raise ValueError(
                "ris.element_states needs a row for each of two or more states, in both "
                f"magnitudes_db and phases_deg; they have {len(self.magnitudes_db)} and {states}"
            )
        if any(len(row) != count for row in self.magnitudes_db + self.phases_deg):
            raise ValueError(
                f"each row of ris.element_states needs {count} values, one for each of its "
                "frequencies_hz"
            )
        if (np.diff(self.frequencies_hz or ()) <= 0).any():
            raise ValueError("the frequencies of ris.element_states must rise; give each once")
        return self


class RisSection(Section):
    """The surface. Seen from the front, row 0 is at the bottom and column 0 on the left."""

    position_m: Annotated[Point, EVERYWHERE]
    """`[x, y, z]` of the surface's centre."""
    rows: Annotated[Elements, EVERYWHERE]
    """The number of rows of elements."""
    columns: Annotated[Elements, EVERYWHERE]
    """The number of columns of elements."""
    normal: Annotated[Point, EVERYWHERE] = (1.0, 0.0, 0.0)
    """Points out of the front."""
    up: Annotated[Point, EVERYWHERE] = (0.0, 0.0, 1.0)
    """The direction in which the row index grows. Only its part at right angles to
    `normal` counts."""
    row_spacing_m: Annotated[Spacing | None, EVERYWHERE] = None
    """Between neighbouring rows. Default: half a wavelength."""
    column_spacing_m: Annotated[Spacing | None, EVERYWHERE] = None
    """Between neighbouring columns. Default: half a wavelength."""
    phase_bits: Annotated[Bits | None, STATES] = None
    """An element has 2 to this power states, evenly spaced from 0°, so one bit gives +1 and -1.
    Default: continuous phases."""
    element_states: Annotated[ElementStatesSection | None, EVERYWHERE] = None
    """What each state really reflects: a table, or the name of a CSV file. Default: ideal."""
    wiring: Annotated[Wiring | None, EVERYWHERE] = None
    """How a pattern that the driver sends shows on the surface, as `ristb doctor --elements` names
    it. Profiles are reordered to make up for that, with any driver; for a remote bench, by the
    client. Turns are anticlockwise from the front. `"transposed"` fills columns in place of rows,
    and `"serpentine"` reverses rows 1, 3, 5 and so on. A list is applied in its order. `import`
    takes a file's profiles as sent, and reorders them. Set anew for a recording, it replaces the
    wiring that this was made under. Default: `"correct"`."""

    @model_validator(mode="after")
    def _has_each_state(self) -> Self:
        table, bits = self.element_states, self.phase_bits
        if table and bits and len(table.phases_deg) != 1 << bits:
            raise ValueError(
                f"ris.element_states has {len(table.phases_deg)} states, but ris.phase_bits = "
                f"{bits} makes {1 << bits}; give each state once"
            )
        return self


class MsSection(Section):
    """The mobile, which sends and is to be located."""

    antennas: Annotated[Elements, EVERYWHERE]
    """How many there are, in a line."""
    rotation: Annotated[Literal["2d", "1d", "none"], EVERYWHERE] = "2d"
    """`"2d"`: alpha and beta are unknown. `"1d"`: beta is 90°. `"none"`: position only."""
    spacing_m: Annotated[Spacing | None, EVERYWHERE] = None
    """Between neighbouring antennas. Default: half a wavelength."""
    height_m: Annotated[Coordinate | None, UNKNOWNS] = None
    """The MS's z coordinate, where it is known. Fixes and bounds then have x and y as their only
    unknown coordinates. Default: unknown."""


class RunSection(Section):
    """The length of a run, and its random draws."""

    captures: Annotated[Captures, LENGTH] = 20
    """How many to take. `--captures` overrides it."""
    seed: Annotated[Seed, SEED] = 0
    """Draws the frame, and the twin's gains and noise. `--seed` overrides it."""


class SweepSection(Section):
    """One key that a study varies. The first is the figures' x axis."""

    key: str
    """A dotted key, as `--set` names it; not `estimator.method`, `run.captures` or one of
    `[study]`. `--set` on a swept key holds it fixed."""
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_POINTS)]
    """What the key takes in turn. The value `"default"` leaves the key out."""

    @field_validator("key")
    @classmethod
    def _can_be_swept(cls, key: str) -> str:
        steps = [step.strip().lower() for step in key.split(".")]
        key = ".".join(steps)
        if key == "estimator.method":
            raise ValueError(
                "estimator.method is not swept; use `ristb study --method both` (study.method)"
            )
        if not all(steps) or steps[0] == "study" or key == "run.captures":
            raise ValueError(f"a study cannot sweep {key!r}; name a key such as twin.snr_db")
        return key

    @field_validator("values")
    @classmethod
    def _words_in_lower_case(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """A lone word is a choice, which may be in any letter case."""
        return tuple(v.lower() if isinstance(v, str) and v.isalnum() else v for v in values)


class StudySection(Section):
    """Read by `ristb study` alone. A point is one combination of the swept values."""

    trials: Annotated[int, Field(ge=1, le=100_000)] = 100
    """How many to run at each point. `--trials` overrides it."""
    method: str | None = None
    """What `estimator.method` takes, or several to run on the same captures, as in
    `"robust,mine.py:Mine"`. `"both"` is `"robust,paper"`. `--method` overrides it. Default:
    `estimator.method`."""
    sweep: Annotated[tuple[SweepSection, ...], Field(max_length=8)] = ()
    """The keys to vary. Without any, there is one point. `--sweep` replaces them all."""

    @field_validator("method", mode="before")
    @classmethod
    def _names_methods(cls, method: Any) -> Any:
        if isinstance(method, list) and all(isinstance(each, str) for each in method):
            method = ",".join(method)
        if not isinstance(method, str):
            return method
        methods = study_methods(method)
        return "both" if methods == BUILT_IN else ",".join(methods)


class FrameSection(Section):
    """The profile and the pilot of each slot.

    A frame starts with `fixed_slots` slots under one profile. Then come `blocks` blocks, each under
    a profile of its own. The section may be left out where an imported file gives pilots and
    profiles.
    """

    fixed_slots: Slots
    """The slots under the first profile, which is random even with a codebook; T1 in the paper.
    With 0, a codebook is all that is sent."""
    blocks: Slots
    """The number of further profiles; upsilon in the paper."""
    slots_per_block: Annotated[int, Field(ge=1, le=1_000_000)]
    """The slots under each of those; V in the paper."""
    profiles: Annotated[str, Field(max_length=4096)] = "random"
    """`"random"`: uniform phases, drawn from the seed. `"adaptive"`: each frame is designed from
    the result before it, which also turns tracking on. The others are codebooks, with one profile
    for each block, in order. `"hadamard"`: rows of a Hadamard matrix. `"beams"`: beams spread over
    a sector. Or the name of a file beside the config, in any form that `import --profiles`
    reads."""
    beam_azimuth_deg: tuple[SectorEdge, SectorEdge] | None = None
    """The edges of the sector of `"beams"`, from the surface's normal towards rising columns.
    Default: `[-60, 60]`."""
    beam_elevation_deg: tuple[SectorEdge, SectorEdge] | None = None
    """Its edges towards rising rows. Two equal ones give a single line of beams. Default:
    `[-30, 30]`."""
    profile_unit: Literal["states", "degrees", "radians", "hex", "coefficients"] | None = None
    """What the file's values are. Default: what they or their heading show."""
    first_element: Corner | None = None
    """Where a profile starts in the file, seen from the front. Default: `"bottom-left"` for an
    array of (blocks, rows, columns); other forms need it."""
    scan: Scan | None = None
    """Along which a profile runs, where the file lists it in one line."""
    axes: Annotated[str, Field(max_length=100)] | None = None
    """The axes of the file's array as stored, such as `"rows,columns,slots"`. Default: the order
    that fits."""
    profiles_sha256: Digest | None = None
    """A digest of the file's profiles, which a run writes into its recording. If it is given, any
    other profiles are refused."""
    pilots: Literal["auto", "random", "switched"] = "auto"
    """`"random"`: unit norm, with a random phase on each MS antenna. `"switched"`: each antenna
    sends 1 in turn. `"auto"` is `"switched"` with an `[ms_switch]`, which cannot send `"random"`,
    and otherwise `"random"`. A single antenna sends 1."""

    @property
    def slots(self) -> int:
        return self.fixed_slots + self.blocks * self.slots_per_block

    @property
    def book_name(self) -> str | None:
        """The file that `profiles` names, if it names one."""
        return None if self.profiles in BUILT_IN_PROFILES else self.profiles

    @field_validator("profiles", mode="before")
    @classmethod
    def _is_a_choice_or_a_file(cls, value: Any) -> str:
        if isinstance(value, str):
            if (word := value.strip().lower()) in BUILT_IN_PROFILES:
                return word
            if {*value} & {*"./\\"} and value.isprintable():
                return value
        choices = " or ".join(f'"{each}"' for each in BUILT_IN_PROFILES)
        raise ValueError(
            f'frame.profiles must be {choices} or a file\'s name, such as "book.npz", '
            f"not {json.dumps(value, default=str)[:80]}"
        )

    @model_validator(mode="after")
    def _has_a_slot(self) -> Self:
        if self.slots == 0:
            raise ValueError("the frame is empty; set frame.fixed_slots or frame.blocks above 0")
        if self.blocks == 0 and self.profiles not in ("random", "adaptive"):
            raise ValueError("a codebook has a profile for each block; set frame.blocks above 0")
        return self
