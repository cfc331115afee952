"""What the benchmarks share: arguments, and the Markdown tables behind docs/figures.md."""

import argparse
import math
import os
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import scipy


def at_least(least: int, text: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more, not {text!r}")
    return int(text)


def count(text: str) -> int:
    return at_least(1, text)


def seed(text: str) -> int:
    return at_least(0, text)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    return (
        f"{processor}, {os.cpu_count()} cores; {platform.system()}, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def parser(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        prog=f"python -m benchmarks.{Path(sys.argv[0]).stem}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def announced(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the arguments, and print them with the machine, so that the figures can be repeated."""
    args = parser.parse_args()
    given = "".join(f", {name} {value}" for name, value in vars(args).items() if value is not None)
    print(f"`{parser.prog}`{given}; on {machine()}.\n", flush=True)
    return args


def standard_error(trials: int) -> str:
    return f"An RMSE has a standard error of up to {100 / math.sqrt(2 * trials):.1f}%."


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    print(lines[0], "|---" * len(header) + "|", *lines[1:], "", sep="\n", flush=True)


def growth_table(heading: str, measure: Callable[[int], dict[str, float]]) -> None:
    """Print named sizes for a short recording and for a long one."""
    counts = 1_000, 10_000
    few, many = map(measure, counts)
    rows = ([k, f"{few[k]:.2f}", f"{many[k]:.2f}", f"{many[k] / few[k]:.2f}"] for k in few)
    table([heading, *(f"{each:,} captures" for each in counts), "Ratio"], rows)
