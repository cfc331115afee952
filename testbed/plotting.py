"""What all figures share. They are drawn without pyplot, so they need no display."""

from pathlib import Path

from matplotlib.figure import Figure

from testbed.terminal import printable


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")


def save(figure: Figure, path: Path, kind: str) -> None:
    """Write a figure as "png", "pdf" or "svg", whatever the path's suffix."""
    figure.savefig(path, format=kind, dpi=130, facecolor="white")
