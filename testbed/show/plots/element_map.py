"""The elements' map: each one's gain and phase against a sound element's."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from estimator.calibration.surface.faults import ElementMap
from testbed.show.plots.style import ORANGE, RED


def draw_element_map(found: ElementMap) -> Figure:
    """Gain and phase side by side, seen from the front, with the faults marked."""
    figure = Figure((10, 4.8), layout="compressed")
    gains_db = 20 * np.log10(abs(found.gains) + 1e-15)
    # A dead element's phase is that of the noise.
    phases_deg = np.where(found.dead, np.nan, np.angle(found.gains, deg=True))
    size = min(60.0, 12_000 / max(found.gains.shape) ** 2)
    panels = (
        (gains_db, "viridis", (-20, 5), "gain (dB)"),
        (phases_deg, "twilight_shifted", (-180, 180), "phase (degrees)"),
    )
    for axes, (values, colours, (low, high), label) in zip(
        figure.subplots(1, 2), panels, strict=True
    ):
        image = axes.imshow(values, colours, vmin=low, vmax=high, origin="lower")
        figure.colorbar(image, label=label)
        axes.set(xlabel="column", ylabel="row")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(integer=True))
        for mask, marker, colour, name in (
            (found.dead, "x", RED, "dead"),
            (found.faulty & ~found.dead, "+", ORANGE, "weak or out of phase"),
            (found.unsure, ".", "0.5", "unsure"),
        ):
            if mask.any():
                rows, columns = np.nonzero(mask)
                axes.scatter(columns, rows, size, colour, marker=marker, label=name)
    handles, names = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Each element against a sound one, seen from the front")
    return figure
