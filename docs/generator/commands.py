"""The page on the commands, from their functions' docstrings and Typer annotations."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import get_args, get_type_hints

from typer.models import ArgumentInfo

from docs.generator.text import code, described, link, markdown, module_text, table
from testbed.cli.commands import COMMANDS, function_of


def page() -> Iterator[str]:
    commands = {f"ristb {name}": function_of(name) for name in COMMANDS}
    summaries = [
        (link(f"`{name}`", name), described(inspect.getdoc(function), name).partition("\n")[0])
        for name, function in commands.items()
    ]
    yield from ("# Commands", table(("Command", "Does"), summaries), module_text("testbed.cli"))
    for name, function in commands.items():
        yield from command(name, function)
    yield from ("## Exit status", module_text("testbed.cli.commands"))
    yield from ("## The console", module_text("testbed.cli.locate"))
    yield from ("## Aiming", module_text("testbed.cli.aim"))


def command(name: str, function: Callable[..., None]) -> Iterator[str]:
    """One command's section."""
    hints = get_type_hints(function, include_extras=True)
    usage, rows = [name], []
    for parameter in inspect.signature(function).parameters.values():
        info = next(iter(get_args(hints[parameter.name])[1:]), None)
        meaning = described(getattr(info, "help", None), f"{parameter.name} of {name}")
        is_required = parameter.default is parameter.empty
        if isinstance(info, ArgumentInfo):
            spelling = (info.metavar or parameter.name.upper()).strip("[]")
            usage.append(spelling if is_required else f"[{spelling}]")
        else:
            # Inside `Annotated`, Typer keeps an option's flag where its default would be.
            own_name = f"--{parameter.name.replace('_', '-')}"
            flag = info.default if isinstance(info.default, str) else own_name
            spelling = f"{flag} {info.metavar or ''}".strip()
            usage += [spelling] * is_required
        if info.max is not None:
            meaning += f" From {info.min:,} to {info.max:,}."
        if not is_required and parameter.default not in (None, False):
            meaning += f" Default: `{parameter.default}`."
        rows.append((f"`{spelling}`", _flags_as_code(meaning)))
    yield f"## {name}"
    yield code(" ".join(usage + ["[OPTIONS]"] * any(row[0].startswith("`--") for row in rows)))
    yield _flags_as_code(markdown(described(inspect.getdoc(function), name)))
    yield table(("Argument or option", "Meaning"), rows)


def _flags_as_code(text: str) -> str:
    return re.sub(r"`[^`]*`|(--[a-z-]+)", lambda hit: f"`{hit[1]}`" if hit[1] else hit[0], text)
