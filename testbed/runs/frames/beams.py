"""Beams from the BS to a point, in a direction or over a sector; the same bytes on every machine.

A hop of length d multiplies by exp(-j 2 pi d / wavelength), so all elements add up in phase under

    profile[e] = exp(+j 2 pi (d_bs[e] + d_target[e]) / wavelength)

at the carrier, where d is the element's distance from the centre of each end.
"""

import math

import numpy as np

from estimator.direction import direction_axes
from estimator.geometry import Complex, Layout, Real, Ris, Vector, along, dot, unit, vector
from estimator.model.response import Calibration
from sim import exact
from testbed.bench.twin import phase_states
from testbed.config.sections import FrameSection
from testbed.errors import InputError

# Common phases tried within one step between states. The gain varies slowly with that phase.
_COMMON_PHASES = 8
# A sweep's sector: most of a room, as seen from a wall. Beyond 60 degrees a surface has half its
# aperture left.
AZIMUTH_DEG = -60.0, 60.0
ELEVATION_DEG = -30.0, 30.0


def direction_of(ris: Ris, azimuth_deg: float, elevation_deg: float) -> Vector:
    """The unit vector at these angles from the planned surface, as a fix's `direction_deg`."""
    ahead, side, up = map(vector, direction_axes(ris))
    azimuth, elevation = exact.phasor([azimuth_deg / 360, elevation_deg / 360]).tolist()
    level = along(along((0.0, 0.0, 0.0), azimuth.real, ahead), azimuth.imag, side)
    return along(along((0.0, 0.0, 0.0), elevation.real, level), elevation.imag, up)


def steering_profile(
    layout: Layout,
    phase_bits: int | None = None,
    *,
    point_m: Vector | None = None,
    direction_deg: tuple[float, float] | None = None,
    calibration: Calibration | None = None,
    spherical: bool = True,
) -> Complex:
    """The profile (rows, columns) that steers from the BS to one point or in one direction.

    Args:
        phase_bits: gives the strongest beam that 2 ** phase_bits states allow. None is continuous.
        point_m: [x, y, z] to focus on.
        direction_deg: [azimuth, elevation] of a far target, from the surface as it was planned.
        calibration: gives the surface's real mounting, and the shift of its feed.
        spherical: False takes both hops as plane waves.
    """
    calibration = calibration or Calibration()
    ris = calibration.mounted(layout).ris
    if point_m is not None and direction_deg is None:
        target_m = _farther_m(ris, vector(point_m, "the point"), spherical)
    elif direction_deg is not None and point_m is None:
        target_m = -_projected_m(ris, direction_of(layout.ris, *direction_deg))
    else:
        raise InputError("a beam needs either a point or a direction")
    across, up = calibration.feed_shift
    shift = along(along((0.0, 0.0, 0.0), across, ris.right), up, ris.up)
    feed_m = _farther_m(ris, layout.bs.position_m, spherical) - _projected_m(ris, shift)
    turns = (feed_m + target_m) / layout.wavelength_m
    if phase_bits is None:
        return exact.phasor(turns)
    # A phase common to all elements leaves the beam as it is, but decides how each is rounded.
    common = np.arange(_COMMON_PHASES)[:, None, None] / (_COMMON_PHASES << phase_bits)
    candidates = nearest_states(turns + common, phase_bits)
    sums = exact.total(exact.multiply(candidates, exact.phasor(-turns)).reshape(len(common), -1))
    best: Complex = candidates[np.argmax(sums.real * sums.real + sums.imag * sums.imag)]
    return best


def nearest_states(turns: Real, phase_bits: int) -> Complex:
    """The coefficients of the states that are nearest to phases, which are given in turns."""
    count = 1 << phase_bits
    return phase_states(phase_bits)[np.floor(turns * count + 0.5).astype(np.int64) % count]


def _projected_m(ris: Ris, direction: Vector) -> Real:
    """Each element's offset from the centre along `direction`, (rows, columns)."""
    x, y, z = np.moveaxis(ris.offsets_m(), -1, 0)
    projected: Real = x * direction[0] + y * direction[1] + z * direction[2]
    return projected


def _farther_m(ris: Ris, point_m: Vector, spherical: bool) -> Real:
    """How much farther the point is from each element than from the centre, (rows, columns)."""
    hop = along(point_m, -1.0, ris.position_m)
    if dot(hop, hop) == 0:
        raise InputError("a beam cannot be steered at the surface's own centre")
    if not spherical:
        return -_projected_m(ris, unit(hop))
    x, y, z = np.moveaxis(np.array(hop) - ris.offsets_m(), -1, 0)
    farther: Real = np.sqrt(x * x + y * y + z * z) - np.sqrt(dot(hop, hop))
    return farther


def beam_book(layout: Layout, frame: FrameSection, phase_bits: int | None) -> Complex:
    """A beam for each block, (blocks, rows, columns), from the BS and the surface as configured."""
    directions_deg = beam_directions_deg(layout.ris, frame)
    return np.array([steering_profile(layout, phase_bits, direction_deg=d) for d in directions_deg])


def beam_directions_deg(ris: Ris, frame: FrameSection) -> list[tuple[float, float]]:
    """Each block's (azimuth, elevation): the centres of cells that tile the sector.

    They run in lines of one elevation, from each first edge to the second. The number of lines
    makes the beams about as many beamwidths apart in both angles.
    """
    azimuth, elevation = (
        frame.beam_azimuth_deg or AZIMUTH_DEG,
        frame.beam_elevation_deg or ELEVATION_DEG,
    )
    # In proportion to the beamwidths that the sector spans. A lone row or column steers nothing.
    wide = abs(azimuth[1] - azimuth[0]) * ris.columns * ris.column_spacing_m * (ris.columns > 1)
    high = abs(elevation[1] - elevation[0]) * ris.rows * ris.row_spacing_m * (ris.rows > 1)
    count = frame.blocks
    lines = max(1, round(math.sqrt(count * min(high / wide, count)))) if wide else count
    return [
        (azimuth_deg, elevation_deg)
        for line, elevation_deg in enumerate(_centres(elevation, lines))
        for azimuth_deg in _centres(azimuth, (line + 1) * count // lines - line * count // lines)
    ]


def _centres(edges: tuple[float, float], count: int) -> list[float]:
    return [edges[0] + (edges[1] - edges[0]) * (cell + 0.5) / count for cell in range(count)]
