"""The elements' map as plain lines."""

import numpy as np

from estimator.calibration.surface.faults import ElementMap

# Wider surfaces are drawn without spaces, to fit 80 columns for as long as can be.
_MOST_SPACED = 36


def element_map_lines(found: ElementMap) -> list[str]:
    """The surface from the front, with row 0 at the bottom."""
    marks = np.select([found.dead, found.faulty, found.unsure], ["X", "!", "?"], ".")
    rows, columns = marks.shape
    gap = " " * (columns <= _MOST_SPACED)
    ruler = "".join(f"{column:<{5 * (1 + len(gap))}}" for column in range(0, columns, 5))
    return [
        "Seen from the front:  . sound   X dead   ! weak or out of phase   ? unsure",
        *(f"{row:>5}  {gap.join(marks[row])}" for row in reversed(range(rows))),
        f"{'':7}{ruler}".rstrip(),
    ]
