"""A sweep of beams over a sector."""

import math

import numpy as np

from estimator.geometry import Complex, Layout, Ris
from testbed.config.frame import FrameSection
from testbed.runs.frames.steering import steering_profile

# Most of a room, as seen from a wall. Beyond 60 degrees a surface has half its aperture left.
AZIMUTH_DEG = -60.0, 60.0
ELEVATION_DEG = -30.0, 30.0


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
