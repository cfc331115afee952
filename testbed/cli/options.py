"""Options that several commands share."""

from typing import Annotated

import typer

Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Override a config key. May be repeated.",
        show_default=False,
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object per line.")]
ConfigSource = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped config.")
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="S", min=0, help="Seed of the frame and the twin (run.seed)."),
]
