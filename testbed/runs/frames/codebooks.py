"""Codebooks: a profile for each block of the frame, built in or from the user's file."""

import itertools
import math
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from sim import exact
from sim.streams import Purpose, Stream
from testbed.bench.named_files import digest_of, require_digest, required_file, with_digest
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Hints, Notify
from testbed.formats.profiles.files import read_frame_file
from testbed.runs.frames.beams import beam_book, nearest_states
from testbed.text.terminal import notice

_KEY = "frame.profiles"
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
    file = required_file(config, _KEY, "codebook")
    hints = Hints(
        profile_unit=frame.profile_unit,
        first_element=frame.first_element,
        scan=frame.scan,
        axes=[f"profiles={frame.axes}"] if frame.axes else None,
    )
    settings = repr((ris.rows, ris.columns, ris.phase_bits, hints))
    if settings not in file.read:
        book = _read(file.path, config, hints, frame.blocks, on_notice)
        file.read[settings] = _as_sent(book, ris.phase_bits, frame.profiles, on_notice)
    sent: Complex = file.read[settings]
    if len(sent) != frame.blocks:
        raise InputError(
            f"{frame.profiles} has {len(sent):,} profiles, but frame.blocks is {frame.blocks:,}, "
            f"and each block takes one. Set frame.blocks = {len(sent)}, or correct the file."
        )
    require_digest(config, _KEY, digest_of(sent), "profiles")
    return sent


def with_book(config: Config, on_notice: Notify = notice) -> Config:
    """`config` with its codebook read and its digest, so that it works without the file."""
    if config.frame is None or not config.frame.book_name:
        return config
    book = codebook(config, on_notice)
    assert book is not None
    return with_digest(config, _KEY, digest_of(book))


def _read(path: Path, config: Config, hints: Hints, blocks: int, on_notice: Notify) -> Complex:
    def with_keys(message: str) -> str:
        return _FLAG.sub(lambda m: f"frame.{m[1].replace('-', '_')}{' = ' * bool(m[2])}", message)

    try:
        with TemporaryDirectory() as scratch:
            arrays = read_frame_file(
                path,
                config,
                hints,
                Path(scratch),
                lambda message: on_notice(with_keys(message)),
                with_pilots=False,
                wanted=(blocks, f"frame.blocks is {blocks:,}, and each block takes one"),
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


def hadamard_rows(count: int, elements: int) -> Real:
    """The first `count` profiles (count, elements) of one fixed sequence.

    The matrix is Sylvester's where `elements` is a power of two. Otherwise it is Paley's of the
    next order that exists, less its spare columns: 104 for 100 elements. Its rows are then
    orthogonal but for those columns, and the whole set still separates the elements exactly.

    Rows and columns are shuffled. In their natural order Sylvester's rows are stripes and checks,
    each of which lights a few directions only, so a part of the set would leave most of a room
    dark. Shuffled, each row scatters everywhere. The row of ones, a plain mirror, comes last. After
    it the set repeats with alternating sign.
    """
    is_sylvester = elements & (elements - 1) == 0
    order = elements if is_sylvester else _paley_prime(elements - 1) + 1
    # The book is the same under every seed, so that it can be named in a paper.
    stream = Stream(0, Purpose.PROFILES, 0)
    columns = np.argsort(stream.uniform(order), kind="stable")[:elements]
    sequence = np.append(1 + np.argsort(stream.uniform(order - 1), kind="stable"), 0)
    passes, places = np.divmod(np.arange(count)[:, None], order)
    rows = sequence[places]
    is_minus = _sylvester(rows, columns) if is_sylvester else _paley(rows, columns, order - 1)
    return np.where(is_minus ^ (passes % 2 == 1), -1.0, 1.0)


def _sylvester(rows: NDArray[np.intp], columns: NDArray[np.intp]) -> NDArray[np.bool_]:
    """An entry is -1 where its row and its column share an odd number of bits."""
    shared = rows & columns
    for shift in 16, 8, 4, 2, 1:
        shared ^= shared >> shift
    return (shared & 1).astype(bool)


def _paley(rows: NDArray[np.intp], columns: NDArray[np.intp], prime: int) -> NDArray[np.bool_]:
    """Within a border of ones, an entry is -1 where column less row is a square modulo `prime`."""
    is_square = np.zeros(prime, bool)
    is_square[np.arange(prime, dtype=np.int64) ** 2 % prime] = True
    return is_square[(columns - rows) % prime] & (rows > 0) & (columns > 0)


def _paley_prime(least: int) -> int:
    """The first prime of the form 4k + 3 from `least` on."""
    candidates = itertools.count(least + (3 - least) % 4, 4)
    return next(n for n in candidates if all(n % d for d in range(3, math.isqrt(n) + 1, 2)))
