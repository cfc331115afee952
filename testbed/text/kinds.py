"""Telling what a file is that was given in another's place, and which command takes it."""

import os
import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal

from testbed.errors import InputError
from testbed.text.encodings import decode_text

Kind = Literal[
    "recording", "config", "calibration", "data", "folder", "table", "report", "fixes", "program"
]

# How each record of a recording begins.
RECORDING_MARKER = b"\x89RISTB\r\n"

# A file's kind is told from this much, so that a huge file is refused as fast as a small one.
_START_BYTES = 1 << 16
_IMPORT = "`ristb import {} --config CONFIG --out F.ristb`"
# What each kind is called, and what to do with it.
_KINDS: dict[Kind, tuple[str, str]] = {
    "recording": (
        "a recording",
        "`ristb replay {0}` estimates it again, and `ristb calibrate {0} --out C.toml` makes a "
        "calibration from it",
    ),
    "config": ("a config", "`ristb run {} --record F.ristb` runs it and makes a recording"),
    "calibration": ("a calibration", "Give it to run or replay as `--calibration {}`"),
    "data": ("measured data", f"{_IMPORT} makes a recording of it"),
    "folder": (
        "a folder",
        f"Name a file in it; of a folder of sweeps, {_IMPORT} makes a recording",
    ),
    "table": (
        "a table",
        "Points go to `ristb run CONFIG --survey {}`, and powers, sweeps, profiles and true "
        "positions to `ristb import`",
    ),
    "report": ("a web page", "Open it in a browser"),
    "fixes": ("JSON", "ristb writes that for other programs, and does not read it back"),
    "program": ("a Python file", 'A config names a driver as driver = "file.py:Class"'),
}
_CONTENTS: dict[Kind, str] = {
    # Before a config, since a calibration describes its bench too.
    "calibration": r"^\s*(format_version\s*=|\[\s*correction\b)",
    "config": r"^\s*\[\s*(ris|bs|ms|signal)\s*\]",
}
_SUFFIXES: dict[Kind, str] = {
    "recording": "ristb",
    "data": r"np[yz]|mat|s\d+p|ts|sigmf(-meta|-data)?",
    "table": "csv|tsv|xlsx?",
    "report": "html?",
    "fixes": "jsonl?",
    "program": "py",
}


def refuse_other_kind(
    path: str | os.PathLike[str], wanted: str, accepted: Collection[Kind]
) -> None:
    """Raise an `InputError` if the file is of a known kind that is not `accepted`.

    Args:
        wanted: what was expected, as in "a config".
    """
    if (kind := kind_of_file(path)) is not None and kind not in accepted:
        noun, remedy = _KINDS[kind]
        name = os.fspath(path)
        raise InputError(f"{name} is {noun}, not {wanted}. {remedy.format(shlex.quote(name))}.")


def kind_of_file(path: str | os.PathLike[str]) -> Kind | None:
    """By how it begins, or else by its suffix. None if it is unknown, missing or a pipe."""
    file = Path(path)
    try:
        if not file.is_file():
            return "folder" if file.is_dir() else None
        with file.open("rb") as opened:
            start = opened.read(_START_BYTES)
    except (OSError, ValueError):
        return None
    if start.startswith(RECORDING_MARKER):
        return "recording"
    with suppress(InputError):
        text = decode_text(start, file.name)
        for kind, pattern in _CONTENTS.items():
            if any(re.match(pattern, line, re.IGNORECASE) for line in text.split("\n")):
                return kind
    suffix = file.suffix.lower()[1:]
    return next((kind for kind, known in _SUFFIXES.items() if re.fullmatch(known, suffix)), None)
