"""What a recording holds besides captures."""

import platform
import time
from dataclasses import dataclass, field
from typing import Any, Literal

from testbed.results.capture import Capture

# Version 2 adds captures of power alone. Any other recording is written as version 1, so that a
# colleague's older ristb reads it.
COHERENT_VERSION, FORMAT_VERSION = 1, 2

# The kind of event that takes back the true position of an earlier capture.
WITHDRAWN = "truth_withdrawn"

Outcome = Literal["completed", "interrupted", "failed"]


def _versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for package in ("ristb", "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


@dataclass(frozen=True)
class Header:
    """How a recording was made.

    Attributes:
        config: the whole config, as plain data.
        instruments: by role, each device's identity and its settings as read back.
        source: where the captures came from, in words. It is never opened.
        format_version: `FORMAT_VERSION` where the captures are of power alone.
        created_s: Unix time.
        target: of a run, "hardware", "twin" or "twin-wire"; None for data measured elsewhere.
        is_rewired: true for an import whose profiles are in the order of its `ris.wiring`.
        estimator_sha256: a digest of the code of a run's own estimator.
    """

    config: dict[str, Any]
    seed: int | None = None
    instruments: dict[str, Any] = field(default_factory=dict)
    calibration: dict[str, Any] | None = None
    source: str = ""
    format_version: int = COHERENT_VERSION
    versions: dict[str, str] = field(default_factory=_versions)
    created_s: float = field(default_factory=time.time)
    target: str | None = None
    is_rewired: bool | None = None
    estimator_sha256: str | None = None


@dataclass(frozen=True)
class StoredFix:
    """The JSON object that the run gave for capture number `capture`."""

    capture: int
    result: dict[str, Any]


@dataclass(frozen=True)
class Event:
    """Something that happened at Unix time `time_s`, during `capture` if that is given."""

    kind: str
    message: str
    capture: int | None
    time_s: float


@dataclass(frozen=True)
class End:
    """How the run ended, at Unix time `time_s`. `outcome` is an `Outcome`."""

    outcome: str
    message: str
    time_s: float


@dataclass(frozen=True)
class Damage:
    """`size` bytes from `offset` that cannot be used; `cut_off` if the file just stops there."""

    offset: int
    size: int
    reason: str
    cut_off: bool = False


Record = Capture | StoredFix | Event | End | Damage
