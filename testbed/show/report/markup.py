"""HTML from plain text. Whatever is not already `Html` is escaped on its way in."""

import base64
import html
from collections.abc import Callable, Iterable, Sequence
from io import BytesIO

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.text.terminal import printable

_LONGEST_TEXT, _LONGEST_LISTING = 1000, 100_000
# Small enough for its labels to be read on a phone.
_PANEL_IN = 4.5, 4.2
_PLOT_STYLE = {
    "font.size": 10.5,
    "axes.titlesize": 11.5,
    "axes.edgecolor": "0.55",
    "svg.hashsalt": "ristb",  # the same recording gives the same page
}


class Html(str):
    """Finished markup."""


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}... ({len(text) - most:,} more characters)"


def join(parts: Iterable[str]) -> Html:
    return Html(
        "".join(
            part
            if isinstance(part, Html)
            else html.escape(printable(_clipped(part, _LONGEST_TEXT)))
            for part in parts
        )
    )


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. An attribute's trailing underscore is dropped, as in `class_`."""
    pairs = "".join(f' {key.rstrip("_")}="{join([value])}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>{join(children)}</{name}>")


def listing(title: str, text: str) -> Html:
    """Many lines, folded away under a title."""
    lines = map(printable, _clipped(text, _LONGEST_LISTING).split("\n"))
    return tag("details", tag("summary", title), tag("pre", Html(html.escape("\n".join(lines)))))


def table(head: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Html:
    lines = [tag("tr", *(tag("th", each) for each in head))]
    lines += [tag("tr", *(tag("td", each) for each in row)) for row in rows]
    return tag("div", tag("table", *lines, class_=kind), class_="scroll")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """Labels with their values. An empty value is left out."""
    return tag("dl", *(join([tag("dt", label), tag("dd", text)]) for label, text in pairs if text))


def panel(draw: Callable[[Axes], None]) -> Html:
    """One plot, as an image within the page."""
    image = BytesIO()
    with style.context(["default", _PLOT_STYLE]):
        axes = Figure(_PANEL_IN, layout="constrained").subplots()
        draw(axes)
        assert isinstance(axes.figure, Figure)
        nameless = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        axes.figure.savefig(image, format="svg", dpi=200, metadata=nameless)
    data = base64.b64encode(image.getvalue()).decode("ascii")
    return Html(f'<img alt="{join([axes.get_title()])}" src="data:image/svg+xml;base64,{data}">')


def panels(images: Iterable[Html]) -> Html:
    images = list(images)
    return tag("div", *images, class_="panels pairs" if len(images) in (1, 2, 4) else "panels")
