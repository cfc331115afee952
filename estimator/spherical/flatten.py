"""Between the two wavefronts: a pose fit for exact waves, and data fit for plane ones."""

from dataclasses import replace

import numpy as np

from estimator import closed_form
from estimator.feed import Observation
from estimator.geometry import Layout, Real, cross
from estimator.mapping import Pose, hop, on_cone, rays_of
from estimator.model import DEPARTURE, PlaneModel
from estimator.spherical.fit import ExactFit
from estimator.starts import axes_from


def with_axis(layout: Layout, pose: Pose, sine: float) -> Pose:
    """An MS array bends the wave even where plane waves say too little of its axis."""
    if pose.axis is not None or layout.ms.antennas == 1:
        return pose
    sine = max(-0.999, min(0.999, sine))
    level = closed_form.axes_1d(layout, pose.position_m, sine)
    if layout.ms.rotation == "1d":
        return replace(pose, axis=level[0] if level else (1.0, 0.0, 0.0))
    leaving, _ = hop(pose.position_m, layout.ris.position_m)
    aside = cross(leaving, (0.0, 0.0, 1.0) if abs(leaving[2]) < 0.9 else (1.0, 0.0, 0.0))
    return replace(pose, axis=on_cone(leaving, sine, aside))


def with_axes(model: PlaneModel, pose: Pose, sines: list[float]) -> list[Pose]:
    """Each way in which the array may point, even if nobody asks for that, given the departures."""
    axes = []
    if pose.axis is None and pose.scatterers_m and model.observable[DEPARTURE]:
        axes = axes_from(model, pose.position_m, pose.scatterers_m, sines)
    return [replace(pose, axis=axis) for axis in axes] or [with_axis(model.layout, pose, sines[0])]


def flattened(
    plane: PlaneModel, observation: Observation, fit: ExactFit, spare: Real, example: Real
) -> tuple[Observation, Real]:
    """The observation with the fit's paths made plane, and the rays of those and of `spare`."""
    rays, _ = rays_of(plane.layout, fit.pose)
    rays[~plane.observable] = example[~plane.observable, None]
    slot_parts, subcarrier_parts = plane.parts(rays)
    samples = observation.samples - fit.signals[:, 0].sum(0)
    for signal, slots, tones in zip(
        fit.signals[:, 0], slot_parts[0], subcarrier_parts[0], strict=True
    ):
        flat = np.outer(slots, tones)
        scale = np.linalg.norm(signal) / (np.linalg.norm(flat) + 1e-300)
        samples += flat * (scale * np.exp(1j * np.angle(np.vdot(flat, signal))))
    size = float(np.linalg.norm(samples))
    off_beam = observation.off_beam_noise and observation.off_beam_noise / size**2
    samples /= size
    corrected = Observation(samples, observation.amplitude * size, off_beam, samples[None])
    return corrected, np.concatenate([rays, spare], axis=1)
