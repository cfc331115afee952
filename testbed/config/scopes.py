"""Which commands a key affects.

A key's annotation holds its scope, or else that of the table around it does. `effects` has the keys
that another setting makes idle.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel

AIMING = "steer", "watch", "pattern"
REPLAYING = "replay", "compare", "report"
ON_A_BENCH = "run", "check", "doctor", *AIMING, "serve"
MEASURING = *ON_A_BENCH, "study", "bounds"
# An import stores its config, and so decides how the recording is estimated.
LOCATING = "run", "check", "study", *REPLAYING, "import"
COMMANDS = *MEASURING, *REPLAYING, "calibrate", "import"


@dataclass(frozen=True)
class Scope:
    """The `commands` that a key affects, and the `advice` for whoever sets it for another.

    Attributes:
        is_measured: it decides what is measured, and so cannot change a recording.
    """

    commands: tuple[str, ...]
    advice: str = ""
    is_measured: bool = False


_FITTING = *LOCATING, "doctor", "calibrate"

EVERYWHERE = Scope(COMMANDS)
MODEL = Scope((*_FITTING, "bounds", *AIMING), "Set it for the client, which does the estimating.")
UNKNOWNS = Scope((*_FITTING, "bounds"), "It is for fixes and bounds, as in `ristb run`.")
FIT = Scope(_FITTING, "It is for the estimator's fixes, as in `ristb run` or `ristb study`.")
TRACK = Scope(
    ("run", "check", *REPLAYING, "import"), "A track is made by `ristb run` and `ristb replay`."
)
BAND = Scope(
    (*MEASURING, "import"),
    "A recording has its own frequencies; estimator.band_hz takes a part of them.",
    is_measured=True,
)
STATES = Scope(
    (*MEASURING, "import"),
    "A recording has its own profiles; ris.element_states says what each state really reflects.",
    is_measured=True,
)
FRAME = Scope(
    ("run", "check", "study", "bounds", "doctor", "import"),
    "The frame is sent by `ristb run` and `ristb study`; a recording keeps the one that it had.",
    is_measured=True,
)
LENGTH = Scope(
    ("run", "check", "doctor"),
    "It is the length of `ristb run`. A study has study.trials, and a recording is used whole.",
    is_measured=True,
)
SEED = Scope((*MEASURING, "import"), "Nothing is drawn anew from a recording.", is_measured=True)
SIMULATED = Scope(
    MEASURING,
    "Recorded and imported data stay as measured; `ristb run --twin` and `ristb study` simulate.",
    is_measured=True,
)
KIND = Scope(
    MEASURING,
    "Recorded and imported data say themselves whether they have a phase.",
    is_measured=True,
)
_DRIVEN = "It is for driving instruments, as `ristb run` does."
INSTRUMENT = Scope(ON_A_BENCH, _DRIVEN, is_measured=True)
# These also say how the files of that instrument are read.
FORMAT = Scope((*ON_A_BENCH, "import"), _DRIVEN, is_measured=True)
# These also set the twin's level, or its pilots.
LEVEL = Scope(MEASURING, _DRIVEN, is_measured=True)
SURVEY = Scope(("run", "doctor"), "Only `ristb run --survey` moves the MS.", is_measured=True)
LIMITS = Scope(("check", "import"), "Only `ristb check` holds a run or a recording to the limits.")
STUDY = Scope(("study",), "Only `ristb study` reads it.")


def scope_of(model: type[BaseModel], steps: Iterable[str]) -> Scope | None:
    """That of a dotted key's `steps` into `model`: the innermost that is declared."""
    scope, inner = None, table_in(model)
    for step in steps:
        if inner and (field := inner.model_fields.get(step)):
            scope = next((each for each in field.metadata if isinstance(each, Scope)), scope)
            inner = table_in(field.annotation)
    return scope


def table_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a key's annotation holds, alone or in a list."""
    if arguments := get_args(annotation):
        return next(filter(None, map(table_in, arguments)), None)
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return annotation if is_model else None
