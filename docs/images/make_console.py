"""Draw console.png from a real run of the `robot` config: python docs/images/make_console.py."""

import io
from pathlib import Path

from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont
from rich.console import Console
from rich.style import Style
from rich.terminal_theme import TerminalTheme

import testbed
from testbed.results.record import CaptureRecord
from testbed.results.summary import RunSummary
from testbed.show.console.dashboard import HEIGHT, WIDTH, dashboard

CELL_WIDTH, CELL_HEIGHT, FONT_SIZE, MARGIN = 18, 35, 30, 30
BACKGROUND, FOREGROUND = (22, 25, 31), (220, 223, 228)
RED, GREEN, YELLOW = (224, 108, 117), (140, 205, 120), (229, 192, 123)
BLUE, MAGENTA, CYAN = (97, 175, 239), (205, 135, 230), (86, 190, 205)
THEME = TerminalTheme(
    BACKGROUND, FOREGROUND, [BACKGROUND, RED, GREEN, YELLOW, BLUE, MAGENTA, CYAN, FOREGROUND]
)


def font(family: str, weight: str = "normal") -> ImageFont.FreeTypeFont:
    """One of the fonts that come with Matplotlib."""
    path = font_manager.findfont(font_manager.FontProperties(family=family, weight=weight))
    return ImageFont.truetype(str(path), FONT_SIZE)


def draw_cell(draw: ImageDraw.ImageDraw, x: int, y: int, character: str, style: Style) -> None:
    colour = tuple(style.color.get_truecolor(THEME)) if style.color else FOREGROUND
    if style.dim:
        colour = tuple((3 * a + 2 * b) // 5 for a, b in zip(colour, BACKGROUND, strict=True))
    if style.bgcolor:
        box = x, y, x + CELL_WIDTH, y + CELL_HEIGHT
        draw.rectangle(box, fill=tuple(style.bgcolor.get_truecolor(THEME)))
    # The monospaced font has no Braille.
    family = "DejaVu Sans" if "\u2800" <= character <= "\u28ff" else "DejaVu Sans Mono"
    face = font(family, "bold" if style.bold else "normal")
    draw.text((x + CELL_WIDTH / 2, y), character, colour, face, anchor="ma")


def main() -> None:
    config = testbed.load_config("robot")
    results = list(testbed.run(config, target="twin"))
    summary = RunSummary(map(CaptureRecord.of, results))
    trail_m = [each.track.position_m for each in results if each.track and each.track.position_m]
    title = f"run robot, seed {config.run.seed}"
    screen = dashboard(results[-1], summary, title, len(results), trail_m)
    console = Console(file=io.StringIO(), width=WIDTH, color_system="truecolor")
    size = WIDTH * CELL_WIDTH + 2 * MARGIN, HEIGHT * CELL_HEIGHT + 2 * MARGIN
    image = Image.new("RGB", size, BACKGROUND)
    draw = ImageDraw.Draw(image)
    for row, line in enumerate(console.render_lines(screen)):
        cells = [(letter, part.style or Style()) for part in line for letter in part.text]
        for column, (letter, style) in enumerate(cells):
            draw_cell(draw, MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT, letter, style)
    image.save(Path(__file__).with_name("console.png"), optimize=True)


if __name__ == "__main__":
    main()
