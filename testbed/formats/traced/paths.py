"""Judging a tracer's numbers against its own geometry, and putting them in the twin's form.

Whatever reaches the twin is computed with real ``+ - * / sqrt`` alone, as `sim.exact` asks.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import SPEED_OF_LIGHT_M_S, Real, vector
from sim.traced import NEAR_M, Link, LinkName, TracedSite
from testbed.config.keys import MAX_COORDINATE_M, MAX_FREQUENCY_HZ
from testbed.errors import InputError
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ

LINKS = "ms_ris", "ris_bs", "ms_bs"

# Of a unit vector or a mirror's entry. Two decimals are off by less than 0.01.
_ROUNDING = 0.02
# Lengths that were saved with four digits, on top of `NEAR_M`.
_LENGTH_SHARE = 1e-3
# 300 km. Nanoseconds or microseconds that are taken for seconds lie far beyond.
_LONGEST_S = 1e-3


def checked_site(arrays: Mapping[str, NDArray[Any]], path: Path) -> TracedSite:
    """From finite arrays of the right shapes. ``LINK_row`` has each path's row in the file."""
    carrier_hz, places_m = float(arrays["carrier_hz"]), arrays["ms_m"]
    if not LOWEST_FREQUENCY_HZ <= carrier_hz <= MAX_FREQUENCY_HZ:
        raise InputError(f"{path}: carrier_hz is {carrier_hz:g}. Give it in hertz, as in 5.5e9.")
    for name in "ms_m", "bs_m", "ris_m":
        if not arrays[name].size or abs(arrays[name]).max() > MAX_COORDINATE_M:
            raise InputError(f"{path}: {name} is empty or out of range. Give it in metres.")
    if len(np.unique(places_m, axis=0)) < len(places_m):
        raise InputError(f"{path}: ms_m has a place twice. Keep one, with its paths.")
    normal = arrays.get("ris_normal")
    if normal is not None and not 0 < math.hypot(*normal) < math.inf:
        raise InputError(f"{path}: ris_normal has no direction. Give a unit vector.")

    paths = {link: _Paths(arrays, link, path) for link in LINKS}
    if not paths["ris_bs"].place.size:
        raise InputError(f"{path} has no ris_bs path, so nothing from the surface reaches the BS.")
    if (bare := np.setdiff1d(np.arange(len(places_m)), paths["ms_ris"].place)).size:
        raise InputError(
            f"{path}: {bare.size:,} of the {len(places_m):,} places have no ms_ris path at all; "
            f"the first is place {bare[0]}, {places_m[bare[0]].tolist()}. Leave them out, or trace "
            "more reflections. ms_ris_place counts from 0."
        )
    _require_carrier_phase([*paths.values()], carrier_hz, path)
    links: dict[LinkName, Link] = {
        "ms_ris": paths["ms_ris"].link(),
        "bs_ris": paths["ris_bs"].link(backwards=True),
        "ms_bs": paths["ms_bs"].link(),
    }
    return TracedSite(
        path.name,
        carrier_hz,
        vector(arrays["bs_m"]),
        vector(arrays["ris_m"]),
        None if normal is None else vector(normal / math.hypot(*normal)),
        places_m,
        links,
    )


class _Paths:
    """One link's rows, checked."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], link: str, path: Path) -> None:
        self._arrays, self._link, self._path = arrays, link, path
        self.gain = arrays.get(f"{link}_gain", np.zeros(0, np.complex128))
        self.delay_s = self._column("delay_s")
        starts_m, end_m = (arrays[f"{end}_m"] for end in link.split("_"))
        starts_m = starts_m.reshape(-1, 3)
        place = self._column("place")
        self._refuse(
            (place != np.floor(place)) | (place < 0) | (place >= len(starts_m)),
            "place",
            f"Places are counted from 0, here to {len(starts_m) - 1}.",
        )
        self.place = place.astype(np.int64)
        self._refuse(
            np.maximum(abs(self.gain.real), abs(self.gain.imag)) > 1,
            "gain",
            "A gain is a complex ratio of amplitudes below 1, and not in decibels.",
        )
        self._refuse(
            self.delay_s == -1,
            "delay_s",
            "Tracers mark a path that does not exist so, but this one has a gain. Drop such rows.",
        )
        self._refuse(abs(self.delay_s) > _LONGEST_S, "delay_s", "Give the delays in seconds.")
        self._departure, self._arrival = self._directions("departure"), self._directions("arrival")
        self.is_direct = self._straight_ones(starts_m[self.place] - end_m)
        self._mirror = self._mirrors()

    def link(self, backwards: bool = False) -> Link:
        """Sorted by place. Paths are reciprocal, so `backwards` only swaps the ends."""
        arrival, mirror = self._arrival, self._mirror
        if backwards:
            arrival, mirror = self._departure, mirror.swapaxes(1, 2)
        order = np.argsort(self.place, kind="stable")
        place, gain, delay_s = self.place[order], self.gain[order], self.delay_s[order]
        return Link(place, gain, delay_s, arrival[order], mirror[order], self.is_direct[order])

    def _column(self, name: str, *shape: int) -> Real:
        return self._arrays.get(f"{self._link}_{name}", np.zeros((len(self.gain), *shape)))

    def _has(self, name: str) -> bool:
        return f"{self._link}_{name}" in self._arrays

    def _refuse(self, is_wrong: NDArray[np.bool_], name: str, advice: str) -> None:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            values = self._column(name)[row]
            text = ", ".join(f"{each:.5g}" for each in values.ravel().tolist())
            raise InputError(
                f"{self._path}: {self._link}_{name} is {f'[{text}]' if values.ndim else text} in "
                f"the link's row {self._column('row')[row]}, counted from 0. {advice}"
            )

    def _directions(self, name: str) -> Real:
        values = self._column(name, 3)
        lengths = _lengths(np.clip(values, -2, 2))
        self._refuse(
            abs(lengths - 1) > _ROUNDING, name, "Give a unit vector [x, y, z], and not angles."
        )
        return values / lengths[:, None]

    def _straight_ones(self, straight_m: Real) -> NDArray[np.bool_]:
        """Which paths are direct, given the vectors (paths, 3) from the second end to the first."""
        distances_m = _lengths(straight_m)
        first, second = (end.upper() for end in self._link.split("_"))
        self._refuse(distances_m < NEAR_M, "delay_s", f"The {first} and the {second} touch there.")
        excess_m = self.delay_s * SPEED_OF_LIGHT_M_S - distances_m
        slack_m = NEAR_M + _LENGTH_SHARE * distances_m
        self._refuse(
            (excess_m < -slack_m) | (self.delay_s <= 0),
            "delay_s",
            f"Light takes longer from the {first} to the {second}. Give positions in metres and "
            "whole delays: Sionna's cir() shifts them unless normalize_delays=False.",
        )
        is_short = excess_m <= slack_m
        if self._has("bounces"):
            is_unturned = self._column("bounces") == 0
            self._refuse(
                is_unturned & ~is_short,
                "delay_s",
                "Its bounces is 0, but it is longer than the straight way. Check the positions, "
                "and put cables in twin.cable_delay_s.",
            )
            is_short = is_unturned
        # The shortest of each place: a path that grazes a wall is hardly longer.
        order = np.lexsort((self.delay_s, self.place))
        order = order[is_short[order]]
        is_direct = np.zeros(len(excess_m), bool)
        is_direct[order[np.unique(self.place[order], return_index=True)[1]]] = True
        outwards = straight_m / distances_m[:, None]
        errors = {
            "departure": _lengths(self._departure + outwards),
            "arrival": _lengths(self._arrival - outwards),
        }
        # Without `bounces` this may be a reflection off a wall just behind one end. But that
        # still leaves the other end straight, and never turns a direction right round.
        limits = dict.fromkeys(errors, _ROUNDING if self._has("bounces") else 2 - _ROUNDING**2)
        is_off_course = np.minimum(*errors.values()) > 10 * _ROUNDING
        for name, error in errors.items():
            self._refuse(
                is_direct & ((error > limits[name]) | is_off_course),
                name,
                "That path is as short as the straight way, so this must point at the link's "
                "other end. Both directions point away from their own end, along the path.",
            )
        return is_direct & (np.maximum(*errors.values()) <= _ROUNDING)

    def _mirrors(self) -> Real:
        if self._has("mirror"):
            mirror = self._column("mirror")
            held = np.clip(mirror, -2, 2)
            skew = abs(held @ held.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2), initial=0)
            miss = _lengths(np.einsum("pij,pj->pi", held, self._departure) + self._arrival)
            self._refuse(
                np.maximum(skew, miss) > 2 * _ROUNDING,
                "mirror",
                "It must be orthogonal, with mirror @ departure = -arrival. Correct it, or leave "
                "the array out.",
            )
            return mirror
        # The one flat wall that turns the departure into the arrival. A path that is not turned,
        # but for rounding, has none.
        normals = self._departure + self._arrival
        lengths = _lengths(normals)[:, None]
        normals = np.where(lengths > _ROUNDING, normals / np.maximum(lengths, _ROUNDING), 0.0)
        return np.eye(3) - 2 * normals[:, :, None] * normals[:, None, :]


def _lengths(vectors: Real) -> Real:
    x, y, z = vectors.T
    return np.sqrt(x * x + y * y + z * z)


def _require_carrier_phase(links: list[_Paths], carrier_hz: float, path: Path) -> None:
    """Clear direct paths have real gains but for exp(-j 2 pi f tau), which shows two mistakes."""
    gains = np.concatenate([each.gain[each.is_direct] for each in links])
    delays_s = np.concatenate([each.delay_s[each.is_direct] for each in links])
    turned = np.exp(2j * np.pi * carrier_hz * delays_s)

    def real_share(values: NDArray[Any]) -> float:
        return float(np.mean(abs(values.imag) <= _ROUNDING * abs(values))) if values.size else 0.0

    # Paths through walls have any phase, so most paths decide, and not all.
    if real_share(gains * turned) >= 0.5:
        return
    for values, mistake in (
        (gains, "lack the carrier's phase, as Sionna's Paths.a does"),
        (gains / turned, "have the carrier's phase with the wrong sign"),
    ):
        if gains.size > 1 and real_share(values) > 0.5:
            raise InputError(
                f"{path}: the gains {mistake}. A gain must include exp(-j 2 pi carrier_hz delay_s)."
            )
