"""The page on results, from the tables by which the JSON objects and the CSV file are made."""

from collections.abc import Iterator
from importlib import import_module

from docs.generator.text import (
    attribute_docstrings,
    definition_of,
    described,
    markdown,
    module_text,
    syntax_of,
    table,
)
from estimator.quality.codes import Code
from testbed.tools.exchange.fixes import CAPTURE_COLUMNS, COLUMNS

# The heading, the module and the name of each table of `Key`s.
_OBJECTS = (
    ("A fix", "testbed.results.result", "FIX_KEYS"),
    ("A path", "testbed.results.result", "PATH_KEYS"),
    ("The track", "testbed.results.result", "TRACK_KEYS"),
    ("A tracked scatterer", "testbed.results.result", "TRACKED_SCATTERER_KEYS"),
    ("Bounds", "testbed.cli.bounds", "BOUNDS_KEYS"),
    ("A comparison", "testbed.results.comparison", "COMPARISON_KEYS"),
)


def page() -> Iterator[str]:
    yield "# Results"
    for heading, module, name in _OBJECTS:
        keys = getattr(import_module(module), name)
        rows = [(f"`{key}`", described(each.meaning, key)) for key, each in keys.items()]
        yield from (f"## {heading}", _introduction(module, name), table(("Key", "Value"), rows))
    codes = attribute_docstrings(definition_of(Code).body)
    rows = [(f"`{each}`", described(codes.get(each.name), each)) for each in Code]
    yield from ("## Doubts", module_text(Code.__module__), table(("Code", "Meaning"), rows))
    yield from ("## The table of fixes", _introduction("testbed.tools.exchange.fixes", "COLUMNS"))
    rows = [(f"`{column}`", f"`{_place(steps)}`") for column, steps in COLUMNS.items()]
    yield table(("Column", "Holds this value of the fix"), rows)
    rows = [(f"`{name}`", described(each.meaning, name)) for name, each in CAPTURE_COLUMNS.items()]
    yield _introduction("testbed.tools.exchange.fixes", "CAPTURE_COLUMNS")
    yield table(("Column", "Value"), rows)


def _introduction(module: str, name: str) -> str:
    return markdown(described(attribute_docstrings(syntax_of(module).body).get(name), name))


def _place(steps: tuple[str | int, ...]) -> str:
    """As in "track.position_m[0]"."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]
