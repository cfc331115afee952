"""The measurement of `doctor --elements`. It is judged elsewhere, once RF is off again."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers import Bench
from estimator.calibration.surface.multiplex import Multiplex, Responses
from estimator.geometry import Complex, Vector, along, dot
from testbed.config import Config
from testbed.config.model import MAX_VALUES
from testbed.errors import InputError
from testbed.runs.frames.schedule import antenna_pilot
from testbed.tools.doctor.examination import Examination

# 128 x 128. Such a surface takes 32,768 sweeps.
MAX_ELEMENTS = 1 << 14
# The phases are measured on this many random halves of the surface, whose scatter gives the error.
_GROUPS = 16
# Of a finer or continuous surface, this many evenly spaced states are measured.
_MOST_STATES = 8


@dataclass(frozen=True, eq=False)
class ElementSweep:
    """What was measured, from the middle antenna of an MS at `place_m`.

    Attributes:
        groups: (groups, elements), those that were stepped through the states; none on one bit.
        stepped: (groups, states, subcarriers, BS antennas), the snapshots of that.
        slots: how many were measured in all, of which `clipped` overdrove the receiver.
    """

    place_m: Vector
    responses: Responses
    groups: NDArray[np.bool_]
    stepped: Complex
    slots: int
    clipped: int


def measured_states(config: Config) -> int:
    return min(1 << (config.ris.phase_bits or 16), _MOST_STATES)


def require_testable(config: Config, place_m: Vector | None) -> None:
    """Refuse what cannot work, before the bench is touched."""
    if config.measures_power:
        raise InputError(
            "--elements needs phase, and this bench measures power alone. `ristb pattern` shows "
            "whether the surface steers as it should."
        )
    ris, signal = config.layout().ris, config.require_signal()
    elements = ris.rows * ris.columns
    if not 4 <= elements <= MAX_ELEMENTS:
        raise InputError(
            f"--elements compares 4 to {MAX_ELEMENTS:,} elements, and [ris] has {elements:,}."
        )
    slots = Multiplex(elements, np.random.default_rng(0)).slots
    if slots * signal.subcarriers * config.bs.antennas > MAX_VALUES:
        raise InputError(
            f"--elements takes {slots:,} slots here, and at most {MAX_VALUES:,} samples. Lower "
            f"signal.subcarriers to {MAX_VALUES // (slots * config.bs.antennas):,} with --set."
        )
    if place_m is not None and not dot(along(place_m, -1.0, ris.position_m), ris.normal) > 0:
        raise InputError(
            f"The MS's place {list(place_m)} is not in front of the surface. Correct --at, or "
            "ris.normal."
        )


def sweep_elements(exam: Examination, bench: Bench, place_m: Vector) -> ElementSweep:
    """Step the open bench through the Hadamard pairs, and then through the states."""
    assert exam.info is not None
    config, random = exam.config, np.random.default_rng(exam.config.run.seed)
    shape, pilot = (config.ris.rows, config.ris.columns), antenna_pilot(config.ms.antennas)
    snapshot_shape = len(exam.info.frequencies_hz), config.bs.antennas
    clipped = []

    def measure(profiles: Iterable[NDArray[np.inexact]]) -> Complex:
        samples = []
        for each in profiles:
            profile = each.reshape(shape).astype(np.complex128)
            if ((bench.set_profile(profile) * profile.conj()).real <= 0).any():
                raise InputError(
                    "the surface's driver applied another profile than it was given, so its "
                    "elements cannot be tested singly; check ris.phase_bits and the driver"
                )
            snapshot = exam.measure(bench, pilot)
            samples.append(snapshot.samples)
            clipped.append("clipped" in snapshot.flags)
        return np.array(samples, np.complex128)

    multiplex, states = Multiplex(shape[0] * shape[1], random), measured_states(config)
    responses = multiplex.decode(measure(multiplex.signs()))
    groups = random.random((_GROUPS * (states > 2), shape[0] * shape[1])) < 0.5
    # The others hold random signs, so that they form no beam.
    others = random.choice([-1.0, 1.0], groups.shape)
    stepped = measure(
        np.where(group, np.exp(2j * np.pi * state / states), rest)
        for group, rest in zip(groups, others, strict=True)
        for state in range(states)
    ).reshape(len(groups), states, *snapshot_shape)
    return ElementSweep(place_m, responses, groups, stepped, len(clipped), sum(clipped))
