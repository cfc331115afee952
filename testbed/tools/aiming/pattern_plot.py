"""A measured beam pattern beside the model's."""

from matplotlib.figure import Figure

from testbed.show.plots.style import BLUE, ORANGE, legend_below, literal
from testbed.tools.aiming.pattern import Lobes, Pattern

# Below the peak. Deeper nulls say nothing about a real surface.
_DEPTH_DB = 45.0


def draw(pattern: Pattern, title: str) -> Figure:
    """Both curves against the steered angle, each relative to its main lobe."""
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    angles_deg, peak_db = pattern.angles_deg, pattern.measured.peak_db
    measured_db, model_db = pattern.measured_db - peak_db, pattern.model_db - peak_db
    label = _label("measured", pattern.measured)
    axes.plot(angles_deg, measured_db, ".-", color=BLUE, markersize=4, label=label, zorder=3)
    axes.plot(angles_deg, model_db, color=ORANGE, label=_label("model", pattern.model))
    axes.axvline(pattern.ms_deg, color="0.3", linestyle=":", label=f"MS, at {pattern.ms_deg:.1f}°")
    lowest_db = max(min(measured_db.min(), model_db.min()), -_DEPTH_DB) - 2
    if pattern.noise_db is not None and pattern.noise_db - peak_db > lowest_db:
        axes.axhline(pattern.noise_db - peak_db, color="0.55", linestyle="--", label="noise floor")
    axes.set(
        title=literal(title),
        xlabel=f"Steered {pattern.cut} (degrees)",
        ylabel="Power over the main lobe's (dB)",
        xlim=(angles_deg[0], angles_deg[-1]),
        ylim=(lowest_db, max(measured_db.max(), model_db.max()) + 2),
    )
    axes.grid(alpha=0.3)
    legend_below(axes, columns=2)
    return figure


def _label(name: str, lobes: Lobes) -> str:
    figures = [f"offset {lobes.peak_offset_deg:+.1f}°"]
    if lobes.width_deg is not None:
        figures.append(f"width {lobes.width_deg:.1f}°")
    if lobes.side_lobe_db is not None:
        figures.append(f"side lobe {lobes.side_lobe_db:.1f} dB")
    return f"{name}: {', '.join(figures)}"
