"""Codebooks: a profile for each block of the frame, built in or from the user's file."""

import hashlib
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from estimator.geometry import Complex
from sim import exact
from testbed.config import Config
from testbed.config.frame import FrameSection
from testbed.errors import InputError
from testbed.formats.hints import Hints, Notify
from testbed.formats.profiles.files import read_frame_file
from testbed.runs.frames.beams import beam_book
from testbed.runs.frames.hadamard import hadamard_rows
from testbed.runs.frames.steering import nearest_states
from testbed.text.terminal import notice

# A coefficient this near to a state is that state, saved with three decimals or more.
_ROUNDING = 1e-3
# The readers advise the flags of `ristb import`, for which [frame] has keys.
_FLAG = re.compile(r"(?<!\S)--(profile-unit|first-element|scan|axes|profiles)\b( profiles=)?")


def codebook(config: Config, on_notice: Notify = notice) -> Complex | None:
    """The profiles (blocks, rows, columns) that `frame.profiles` asks for; None for random ones.

    A file is read, and its notices are given, only the first time.
    """
    frame, ris = config.frame, config.ris
    if frame is None or frame.profiles in ("random", "adaptive"):
        return None
    if frame.profiles == "hadamard":
        signs = hadamard_rows(frame.blocks, ris.rows * ris.columns)
        return signs.reshape(-1, ris.rows, ris.columns).astype(np.complex128)
    if frame.profiles == "beams":
        return beam_book(config.layout(), frame, ris.phase_bits)
    if (file := config.named_file("frame.profiles")) is None:
        raise InputError(
            f"{config.origin} names the codebook {frame.profiles}, but a config from a recording "
            f"or a dict opens no file. Name it again, with --set frame.profiles={frame.profiles}"
        )
    hints = Hints(
        profile_unit=frame.profile_unit,
        first_element=frame.first_element,
        scan=frame.scan,
        axes=[f"profiles={frame.axes}"] if frame.axes else None,
    )
    settings = repr((ris.rows, ris.columns, ris.phase_bits, hints))
    if settings not in file.read:
        book = _read(file.path, config, hints, on_notice)
        file.read[settings] = _as_sent(book, ris.phase_bits, frame.profiles, on_notice)
    _require_fit(file.read[settings], frame)
    return file.read[settings]


def with_book(config: Config, on_notice: Notify = notice) -> Config:
    """`config` with its codebook's file read, so that it works where that file is not.

    It also gains `frame.profiles_sha256`, by which a resumed run or study sees a changed book.
    """
    if config.frame is None or not config.frame.book_name:
        return config
    book = codebook(config, on_notice)
    assert book is not None
    frame = config.frame.model_copy(update={"profiles_sha256": _digest(book)})
    return config.model_copy(update={"frame": frame})


def _read(path: Path, config: Config, hints: Hints, on_notice: Notify) -> Complex:
    def with_keys(message: str) -> str:
        return _FLAG.sub(lambda m: f"frame.{m[1].replace('-', '_')}{' = ' * bool(m[2])}", message)

    # Unlike Path's method, this does not raise for a name that is too long.
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"frame.profiles names {path}, which is no file. A codebook lies beside the config, or "
            "in the working folder if --set or a sweep names it."
        )
    try:
        with TemporaryDirectory() as scratch:
            arrays = read_frame_file(
                path,
                config,
                hints,
                Path(scratch),
                lambda message: on_notice(with_keys(message)),
                with_pilots=False,
            )
    except InputError as error:
        raise InputError(with_keys(str(error))) from error
    book = np.array(arrays["profiles"].whole(), np.complex128)
    grid = config.ris.rows, config.ris.columns
    if book.shape[1:] != grid:
        raise InputError(
            f"{path}: profiles has the shape {book.shape}, but ris.rows and ris.columns ask for "
            f"(blocks, {grid[0]}, {grid[1]}). Correct the file or the config."
        )
    if not np.isfinite(book).all():
        raise InputError(f"{path}: profiles holds NaN or infinity. Give every element a value.")
    return book


def _as_sent(book: Complex, phase_bits: int | None, name: str, on_notice: Notify) -> Complex:
    """The book in the surface's states. A continuous surface takes it as it is."""
    if phase_bits is None:
        if (largest := abs(book).max(initial=0)) > 1 + _ROUNDING:
            on_notice(
                f"{name} has a magnitude of {largest:.4g}, where a passive element's is at most 1. "
                "It is sent as it is. For states or phases, set frame.profile_unit."
            )
        return book
    if not book.all():
        raise InputError(
            f"{name} has coefficients of 0, but with ris.phase_bits = {phase_bits} an element "
            "cannot be switched off. If these are states or phases, set frame.profile_unit."
        )
    sent = nearest_states(exact.turns(book), phase_bits)
    if moved := int((abs(sent - book) > _ROUNDING).sum()):
        turned_deg = np.degrees(abs(np.angle(sent / book)).max())
        magnitudes = ", and all get a magnitude of 1" * bool(abs(abs(book) - 1).max() > _ROUNDING)
        on_notice(
            f"{name} is quantised to the {1 << phase_bits} states of ris.phase_bits = {phase_bits}:"
            f" {moved:,} of its {book.size:,} coefficients change, by up to {turned_deg:.0f} "
            f"degrees{magnitudes}. The recording holds what is sent."
        )
    return sent


def _require_fit(book: Complex, frame: FrameSection) -> None:
    if len(book) != frame.blocks:
        raise InputError(
            f"{frame.profiles} has {len(book):,} profiles, but frame.blocks is {frame.blocks:,}, "
            f"and each block takes one. Set frame.blocks = {len(book)}, or correct the file."
        )
    if frame.profiles_sha256 not in (None, _digest(book)):
        raise InputError(
            f"{frame.profiles} does not hold the profiles of frame.profiles_sha256. Restore the "
            "file, or leave that key out."
        )


def _digest(book: Complex) -> str:
    # Adding 0 turns -0.0 into 0.0.
    return hashlib.sha256((book + 0.0).astype("<c16").tobytes()).hexdigest()
