"""The paper's schedule: T1 slots under one profile, then Upsilon blocks of V slots each."""

import math

import numpy as np

from estimator.frame import Frame
from estimator.geometry import Complex
from sim import exact
from sim.streams import Purpose, Stream
from testbed.bench.twin import phase_states
from testbed.config import Config
from testbed.errors import InputError
from testbed.runs.frames.codebooks import codebook


def build_frame(config: Config, seed: int, draw: int = 0) -> Frame:
    """The config's frame, the same bytes on every machine.

    Pilots have unit norm and random phases; a single MS antenna always sends 1, and a switched
    MS sends 1 from each antenna in turn. Profiles have unit modulus and uniform phases, from the
    2 ** `ris.phase_bits` states where that is given; a codebook replaces those of the blocks. Where
    the estimator removes a static background, pilots repeat across profiles, since only that tells
    the two apart.

    Args:
        draw: numbers the independent frames of one seed.
    """
    schedule = config.frame
    if schedule is None:
        raise config.missing("frame", "fixed_slots, blocks and slots_per_block")
    if seed < 0 or draw < 0:
        raise InputError(f"a frame's seed and draw must be 0 or more, not {seed} and {draw}")
    frequencies_hz = config.frequencies_hz()
    lengths = [schedule.fixed_slots] if schedule.fixed_slots else []
    lengths += [schedule.slots_per_block] * schedule.blocks
    profiles = random_profiles(config, len(lengths), seed, draw)
    if (book := codebook(config)) is not None:
        profiles[-schedule.blocks :] = book
    if schedule.pilots == "switched" or (schedule.pilots == "auto" and config.ms_switch):
        antennas = config.ms.antennas
        pilots = np.array([antenna_pilot(antennas, n % antennas) for n in range(schedule.slots)])
    elif config.estimator.background == "static":
        # Each pilot of the pool costs one slot's worth of data, and adds one view of the MS. One
        # that met a single profile would add nothing.
        slots, antennas = schedule.slots, config.ms.antennas
        size = min(antennas, max(2, min(slots // 3, slots - max(lengths))))
        pool = _orthogonal_pilots(Stream(seed, Purpose.PILOTS, draw), size, antennas)
        # Taken in turn, a pilot meets a profile twice only after all the others have met it.
        pilots = pool[np.arange(slots) % size]
    else:
        pilots = _pilots(Stream(seed, Purpose.PILOTS, draw), schedule.slots, config.ms.antennas)
    return Frame(pilots, np.repeat(profiles, lengths, axis=0), frequencies_hz)


def random_profiles(config: Config, count: int, seed: int, draw: int = 0) -> Complex:
    """(count, rows, columns) of unit modulus and uniform phase, in the surface's states."""
    ris = config.ris
    return _coefficients(
        Stream(seed, Purpose.PROFILES, draw), count * ris.rows * ris.columns, ris.phase_bits
    ).reshape(-1, ris.rows, ris.columns)


def antenna_pilot(antennas: int, sender: int | None = None) -> Complex:
    """The pilot (antennas,) in which one antenna sends alone; by default the middle one."""
    return (np.arange(antennas) == (antennas // 2 if sender is None else sender)).astype(complex)


def _coefficients(stream: Stream, count: int, phase_bits: int | None) -> Complex:
    turns = stream.uniform(count)
    if phase_bits is None:
        return exact.phasor(turns)
    return phase_states(phase_bits)[(turns * (1 << phase_bits)).astype(np.intp)]


def _pilots(stream: Stream, slots: int, antennas: int) -> Complex:
    if antennas == 1:
        return np.ones((slots, 1), dtype=np.complex128)
    phases = exact.phasor(stream.uniform(slots * antennas)).reshape(slots, antennas)
    return exact.scale(phases, 1 / math.sqrt(antennas))


def _orthogonal_pilots(stream: Stream, size: int, antennas: int) -> Complex:
    """Orthogonal pilots: rows of the DFT, times one random pilot so that they form no beams."""
    rows = exact.phasor(np.arange(size)[:, None] * np.arange(antennas) % antennas / antennas)
    return exact.multiply(rows, _pilots(stream, 1, antennas))
