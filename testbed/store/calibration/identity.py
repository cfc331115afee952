"""What makes a bench the same bench, for a calibration. Frames, seeds and the MS's place do not."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from drivers.processing import UNPROCESSED
from estimator.geometry import Real, centred, vector
from testbed.config import Config
from testbed.config.bs import Offsets
from testbed.config.keys import Clock, Elements, Frequency, Point, Section, Spacing, Wavefront
from testbed.config.messages import quoted
from testbed.store.calibration import processing

# "unknown" is for imported data, and for a bench that has not yet said what it is.
Kind = Literal["hardware", "twin", "unknown"]

# The keys that decide which cable or port a signal takes, or what its delay is counted from.
_WIRING = {
    "ris": ("wiring",),
    "surface": ("driver", "tiles", "polarisation", "first_element", "scan", "state_codes"),
    "analyser": ("driver", "parameter"),
    "bs_switch": ("driver", "ports"),
    "ms_switch": ("driver", "ports"),
    "radio": ("timing", "delay_s"),
}
_TWIN_FLAWS = {
    "wavefront",
    "cable_delay_s",
    "clock_offset_s",
    "elements",
    "bs_channels",
    "ms_channels",
    "mounting",
    "room",
    "hardware_seed",
}
_TOLERANCE = 1e-6  # in metres, and of a unit vector


class BsIdentity(Section):
    """The BS, as configured."""

    position_m: Point
    """Its centre."""
    antennas: Elements
    """Their number."""
    axis: Point | None = None
    """A uniform line's direction; left out for one antenna."""
    spacing_m: Spacing | None = None
    """Between a uniform line's antennas; left out for one."""
    antenna_offsets_m: Offsets | None = None
    """Of each antenna from the centre, for any other array."""

    def offsets_m(self) -> Real:
        """(antennas, 3), from the centre."""
        if self.antenna_offsets_m is not None:
            return np.array(self.antenna_offsets_m)
        return np.outer(centred(self.antennas, self.spacing_m or 0.0), self.axis or (0, 0, 0))

    @model_validator(mode="after")
    def _lists_each_antenna(self) -> Self:
        if self.antenna_offsets_m and len(self.antenna_offsets_m) != self.antennas:
            raise ValueError(f"bench.bs.antenna_offsets_m must list {self.antennas} antennas")
        return self


class RisIdentity(Section):
    """The surface, as configured."""

    position_m: Point
    """Its centre."""
    rows: Elements
    """Their number."""
    columns: Elements
    """Their number."""
    normal: Point
    """Points out of its front."""
    up: Point
    """The direction in which the row index grows."""
    row_spacing_m: Spacing | None = None
    """Between rows; left out for one."""
    column_spacing_m: Spacing | None = None
    """Between columns; left out for one."""
    element_states: str = "ideal"
    """`"ideal"`, or `"table"` with a digest of `ris.element_states`."""


class MsIdentity(Section):
    """The MS's array, as configured."""

    antennas: Elements
    """Their number."""
    spacing_m: Spacing | None = None
    """Between antennas; left out for one."""


class BenchIdentity(Section):
    """The bench that a calibration is for. Any other is refused, with each difference named.

    Positions and spacings must agree to 1 µm.
    """

    kind: Kind
    """A twin's calibration is refused on hardware, and the reverse. `"unknown"` is for imported
    data, and passes as either."""
    band_hz: tuple[Frequency, Frequency]
    """The lowest and highest frequency used. A run's band may be narrower, or exceed it by one
    subcarrier spacing."""
    subcarriers: Annotated[int, Field(ge=1)]
    """How many were used. A run may have another number."""
    wavefront: Wavefront
    """`estimator.wavefront`, which must be the same."""
    clock: Clock
    """`estimator.clock`. A calibration that was fitted under `"unknown"` needs that setting."""
    bs: BsIdentity
    """The BS's geometry."""
    ris: RisIdentity
    """The surface's geometry and states."""
    ms: MsIdentity
    """The MS's array."""
    instruments: dict[str, str] = Field(default_factory=dict)
    """Each instrument's identity, by its role. Compared where both benches name it."""
    processing: dict[str, float | str] = Field(default_factory=dict)
    """What the analyser did to its data: `error_correction`, `port_extension_s`,
    `electrical_delay_s`, `de_embedding` and `gating`. It must do the same in each run, with delays
    to 1 ps."""
    wiring: dict[str, str] = Field(default_factory=dict)
    """The config's keys that decide which cable or port a signal takes, or what its delay is
    counted from. Compared where both benches name them."""
    twin: dict[str, str] = Field(default_factory=dict)
    """The flaws of the twin that it was made on: its wavefront, cables, clock offset, elements,
    channels, mounting, room and `hardware_seed`."""

    @field_validator("processing")
    @classmethod
    def _has_known_keys(cls, state: dict[str, float | str]) -> dict[str, float | str]:
        for key in state.keys() - UNPROCESSED.keys():
            raise ValueError(f"bench.processing has {', '.join(UNPROCESSED)}, not {quoted(key)}")
        return state


def kind_of(target: str | None, instruments: Mapping[str, Any]) -> Kind:
    """From a recording's header, or an open bench. A remote bench may be a twin too."""
    if target is None:
        return "unknown"
    return "hardware" if target == "hardware" and "twin" not in instruments else "twin"


def identify(
    config: Config, frequencies_hz: Real, kind: Kind, instruments: Mapping[str, Any] | None = None
) -> BenchIdentity:
    """The bench that `config` describes, on these frequencies and with these devices."""
    layout = config.layout(frequencies_hz)
    bs, ris, ms = layout.bs, layout.ris, layout.ms
    low_hz, high_hz = config.estimator.band_hz or (0, np.inf)
    used_hz = frequencies_hz[(frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)]
    used_hz = used_hz if used_hz.size else frequencies_hz  # the estimator refuses that itself
    states = "ideal"
    if (table := config.ris.element_states) is not None:
        digest = hashlib.sha256(json.dumps(table.model_dump()).encode()).hexdigest()
        states = f"table {digest[:12]}"
    is_line = bs.is_uniform_line and bs.antennas > 1
    data = config.to_dict()
    for name, switch in ("bs_switch", config.bs_switch), ("ms_switch", config.ms_switch):
        if switch and switch.ports:  # as rows or as one list, they are the same cables
            data[name]["ports"] = list(switch.port_of_antenna())
    flaws = {}
    if kind == "twin" and config.twin is not None:
        flaws = config.twin.model_dump(mode="json", include=_TWIN_FLAWS, exclude_defaults=True)
    return BenchIdentity(
        kind=kind,
        band_hz=(float(used_hz.min()), float(used_hz.max())),
        subcarriers=used_hz.size,
        wavefront=config.estimator.wavefront,
        clock=config.estimator.clock,
        bs=BsIdentity(
            position_m=bs.position_m,
            antennas=bs.antennas,
            axis=bs.axis if is_line else None,
            spacing_m=bs.spacing_m if is_line else None,
            antenna_offsets_m=None if bs.is_uniform_line else tuple(map(vector, bs.offsets_m())),
        ),
        ris=RisIdentity(
            position_m=ris.position_m,
            rows=ris.rows,
            columns=ris.columns,
            normal=ris.normal,
            up=ris.up,
            row_spacing_m=ris.row_spacing_m if ris.rows > 1 else None,
            column_spacing_m=ris.column_spacing_m if ris.columns > 1 else None,
            element_states=states,
        ),
        ms=MsIdentity(antennas=ms.antennas, spacing_m=ms.spacing_m if ms.antennas > 1 else None),
        instruments={
            str(role).lower(): str(device["identity"])
            for role, device in (instruments or {}).items()
            if kind == "hardware" and isinstance(device, Mapping) and "identity" in device
        },
        processing=processing.processing_of(instruments),
        wiring={
            f"{section}.{key}": str(data[section][key])
            for section, keys in _WIRING.items()
            for key in keys
            if key in data.get(section, ())
        },
        twin={key: str(value) for key, value in _flat(flaws)},
    )


def differences(made_on: BenchIdentity, here: BenchIdentity) -> list[str]:
    """A phrase for each reason why a calibration of the one does not hold on the other."""
    if {made_on.kind, here.kind} == {"twin", "hardware"}:
        names = {"twin": "the twin", "hardware": "hardware"}
        return [f"it was made on {names[made_on.kind]}, and this is {names[here.kind]}"]
    old, new = (dict(_flat(b.model_dump(include={"bs", "ris", "ms"}))) for b in (made_on, here))
    del old["bs.antenna_offsets_m"]  # too long to quote
    old["estimator.wavefront"], new["estimator.wavefront"] = made_on.wavefront, here.wavefront
    if made_on.clock == "unknown":  # then it knows no delay; the other way round does no harm
        old["estimator.clock"], new["estimator.clock"] = made_on.clock, here.clock
    for values, bench in (old, made_on), (new, here):
        values |= bench.wiring | {f"the {role}": name for role, name in bench.instruments.items()}
        # A correction of the wiring that is set on one side only makes it another surface.
        if bench.kind != "unknown":
            values.setdefault("ris.wiring", "correct")
    if made_on.kind == here.kind == "twin":
        for key in made_on.twin | here.twin:
            old[f"twin.{key}"], new[f"twin.{key}"] = (
                bench.twin.get(key, "the default") for bench in (made_on, here)
            )
    found = [
        f"{key} was {quoted(value)} and is now {quoted(new[key])}"
        for key, value in old.items()
        if None not in (value, new.get(key)) and not processing.same(value, new[key], _TOLERANCE)
    ]
    found += _moved_antennas(made_on.bs, here.bs)
    found += processing.changes(known_processing(made_on), here.processing)
    low_hz, high_hz = made_on.band_hz
    # Another number of subcarriers moves the ends of one band by up to a spacing.
    slack_hz = max((high_hz - low_hz) / max(made_on.subcarriers - 1, 1), 1e-6 * high_hz) * 1.001
    if here.band_hz[0] < low_hz - slack_hz or here.band_hz[1] > high_hz + slack_hz:
        found.append(f"it covers {band_text(made_on)}, and the band is now {band_text(here)}")
    return found


def _moved_antennas(old: BsIdentity, new: BsIdentity) -> list[str]:
    """The first that lies elsewhere in the array. Two uniform lines differ by their keys."""
    if old.antennas != new.antennas or not (old.antenna_offsets_m or new.antenna_offsets_m):
        return []
    moves_m = np.linalg.norm(new.offsets_m() - old.offsets_m(), axis=1)
    return [
        f"the BS's array has another shape or direction: antenna {index} has moved by "
        f"{1e3 * moves_m[index]:.3g} mm within it"
        for index in np.flatnonzero(moves_m > _TOLERANCE)[:1]
    ]


def known_processing(bench: BenchIdentity) -> dict[str, str | float]:
    """What its analyser did to the data, as far as that is known. The twin itself does nothing."""
    return bench.processing or (dict(UNPROCESSED) if bench.kind == "twin" else {})


def band_text(bench: BenchIdentity) -> str:
    return f"{bench.band_hz[0] / 1e9:.6g} to {bench.band_hz[1] / 1e9:.6g} GHz"


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
