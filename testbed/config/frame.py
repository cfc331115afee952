"""The [frame] section."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from testbed.config.keys import Corner, Digest, Scan, Section

BUILT_IN_PROFILES = "random", "adaptive", "hadamard", "beams"

Slots = Annotated[int, Field(ge=0, le=1_000_000)]
SectorEdge = Annotated[float, Field(ge=-90, le=90)]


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
