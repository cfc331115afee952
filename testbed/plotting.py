"""What all figures share. They are drawn without pyplot, so they need no display."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from testbed.terminal import printable


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")


def log_ticks(low: float, high: float) -> LogLocator:
    """Enough ticks to read a logarithmic scale by, however little it spans."""
    if high < 10 * low:
        return LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    return LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))


def save(figure: Figure, path: Path, kind: str) -> None:
    """Write a figure as "png", "pdf" or "svg", whatever the path's suffix."""
    figure.savefig(path, format=kind, dpi=130, facecolor="white")
