"""Steering a beam, measuring its gain over random profiles, and holding it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from estimator import EstimatorError
from testbed.results.capture import Capture
from testbed.tools.aiming.bench import Aim, AimedBench, Length
from testbed.tools.aiming.pairs import (
    BEAM_PAIRS,
    RANDOM_PAIRS,
    CoherentParts,
    decibels,
    mean_power,
    paired,
)

_RANDOM, _BEAM = slice(BEAM_PAIRS, -BEAM_PAIRS), slice(-BEAM_PAIRS, None)


@dataclass(frozen=True)
class BeamReading:
    """One reading of a held beam. Powers are means per sample, in dB of the samples' unit.

    Only `received_db` is measured anew each time: the rest needs other profiles, so it is measured
    once, before the hold. None stands for a power that is lost in the noise.

    Attributes:
        reading: its number, from 0.
        time_s: since the first began.
        received_db: all that arrives under the beam, with the static part and the noise.
        surface_db: the part of that which follows the profile.
        random_db: the same under random profiles.
        static_db: the part that ignores the profile.
        gain_db: `surface_db` less `random_db`.
        model_gain_db: the model's under the same profiles, for an MS where the beam points.
        flags: the bench's, such as "clipped".
    """

    reading: int
    time_s: float
    received_db: float | None
    surface_db: float | None
    random_db: float | None
    static_db: float | None
    gain_db: float | None
    model_gain_db: float | None
    flags: tuple[str, ...]


@contextmanager
def holding(bench: AimedBench, aim: Aim, length: Length) -> Iterator[Iterator[BeamReading]]:
    """Give the readings. From the first on, the surface keeps the beam's profile."""
    random = bench.random(RANDOM_PAIRS)
    bench.require_size(len(random) + 2 * BEAM_PAIRS)
    beams = np.repeat(bench.beam(aim)[None], BEAM_PAIRS, axis=0)
    # The beam comes first too, since a capture leaves the surface in its first profile.
    profiles = np.concatenate([beams, random, beams])
    frames = chain([bench.frame(paired(profiles))], repeat(bench.frame(beams[:1])))
    with bench.captures(frames, length) as taken:
        yield _readings(bench, aim, taken)


def _readings(bench: AimedBench, aim: Aim, taken: Iterator[Capture]) -> Iterator[BeamReading]:
    if (first := next(taken, None)) is None:
        return
    parts = bench.parts(bench.in_band(first), _RANDOM)
    beam, random = parts.following_power(_BEAM), parts.following_power(_RANDOM)
    model_gain_db = None
    with suppress(EstimatorError):  # a surface too large for the model can still be steered
        powers = CoherentParts(bench.modelled(first.frame, aim)).powers()
        model_gain_db = decibels(powers[_BEAM].mean(), powers[_RANDOM].mean())
    compared = BeamReading(
        reading=0,
        time_s=0.0,
        received_db=None,
        surface_db=decibels(beam),
        random_db=decibels(random),
        static_db=decibels(parts.static_power()),
        gain_db=decibels(beam, random),
        model_gain_db=model_gain_db,
        flags=(),
    )
    for capture in chain([first], taken):
        yield replace(
            compared,
            reading=capture.index,
            time_s=(capture.ended_s or 0.0) - (first.started_s or 0.0),
            received_db=decibels(mean_power(bench.in_band(capture)[-1])),
            flags=capture.flags,
        )
