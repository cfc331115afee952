"""The table of ray-traced paths that `twin.traced` names, and the places that the MS visits."""

from dataclasses import fields, replace
from operator import attrgetter
from typing import Any

from estimator.geometry import Vector, along, dot, vector
from sim.traced import TracedSite
from testbed.bench.named_files import digest_of, require_digest, required_file, with_digest
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.traced.reader import read_traced
from testbed.text.terminal import notice

_KEY = "twin.traced"


def traced_site(config: Config, on_notice: Notify = notice) -> TracedSite | None:
    """The site of `twin.traced`, or None. Its file is read only the first time."""
    twin = config.twin
    if twin is None or twin.traced is None:
        return None
    site, digest = _read(config, on_notice)
    require_digest(config, _KEY, digest, "paths")
    return replace(site, pattern=twin.traced_pattern or site.pattern)


def with_traced(config: Config, on_notice: Notify = notice) -> Config:
    """`config` with its table of paths read and its digest, so that it works without the file."""
    if traced_site(config, on_notice) is None:
        return config
    return with_digest(config, _KEY, _read(config, on_notice)[1])


def is_in_front(config: Config, place_m: Vector) -> bool:
    """Whether the surface, as planned, faces this place."""
    return dot(along(place_m, -1.0, config.ris.position_m), config.ris.normal) > 0


def places_in_front(config: Config, site: TracedSite) -> dict[int, Vector]:
    """The traced places that the surface faces, by their index."""
    places_m = enumerate(map(vector, site.places_m))
    return {index: place_m for index, place_m in places_m if is_in_front(config, place_m)}


def traced_tour(config: Config, site: TracedSite) -> tuple[Vector, list[Vector]]:
    """Where the levels are set, and the places in turn; none if `[twin]` gives positions itself."""
    twin = config.twin
    assert twin
    tour = []
    for index in twin.traced_places or ():
        if index >= len(site.places_m):
            raise InputError(
                f"twin.traced_places has {index}, but the places of {twin.traced} are numbered "
                f"from 0 to {len(site.places_m) - 1}."
            )
        tour.append(vector(site.places_m[index]))
    if twin.position_m is not None:
        return twin.position_m, tour
    if not (in_front := places_in_front(config, site)):
        raise InputError(
            f"All places of {twin.traced} are behind the surface. Check ris.position_m and "
            "ris.normal."
        )
    # Whichever places are visited, so that a survey and the runs after it have the same noise.
    first = next(filter(site.has_direct_path, in_front), next(iter(in_front)))
    return in_front[first], tour or ([] if twin.places else [*in_front.values()])


def _read(config: Config, on_notice: Notify) -> tuple[TracedSite, str]:
    file, name = required_file(config, _KEY, "table of traced paths"), attrgetter(_KEY)(config)
    if "site" not in file.read:
        site = read_traced(file.path, on_notice)
        file.read["site"] = site, _digest(site)
        if behind := len(site.places_m) - len(places_in_front(config, site)):
            on_notice(
                f"{behind:,} of the {len(site.places_m):,} places of {name} are behind the "
                "surface, and are left out."
            )
    found: tuple[TracedSite, str] = file.read["site"]
    return found


def _digest(site: TracedSite) -> str:
    parts: list[Any] = [site.carrier_hz, site.bs_m, site.ris_m, site.places_m]
    parts += [getattr(link, each.name) for link in site.links.values() for each in fields(link)]
    return digest_of(*parts)
