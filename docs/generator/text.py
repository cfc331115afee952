"""Docstrings from the source, and Markdown from docstrings."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from itertools import pairwise

_LIST_HEADINGS = ("Args:", "Attributes:", "Raises:")
_PROSE_HEADINGS = ("Returns:", "Yields:")


class Undescribed(Exception):
    """Something that the reference lists has no description."""


def described(text: str | None, name: str) -> str:
    if not (text and text.strip()):
        raise Undescribed(f"{name} has no description; add a docstring or a help text")
    return text


@cache
def syntax_of(module: str) -> ast.Module:
    return ast.parse(inspect.getsource(import_module(module)))


def definition_of(thing: type) -> ast.ClassDef | ast.FunctionDef:
    """Of a class or a function that stands at the top of its module."""
    body = syntax_of(thing.__module__).body
    return next(node for node in reversed(body) if getattr(node, "name", "") == thing.__name__)


def attribute_docstrings(body: Sequence[ast.stmt]) -> dict[str, str]:
    """The strings that stand under assignments, which Python itself does not keep."""
    found = {}
    for pair in pairwise(body):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[name] = inspect.cleandoc(text)
    return found


def module_text(module: str) -> str:
    """A module's docstring without its first paragraph, which speaks of the code."""
    text = ast.get_docstring(syntax_of(module)) or ""
    return markdown(described(text.partition("\n\n")[2], module))


def markdown(docstring: str) -> str:
    """Sections such as "Args:" become lists, and indented paragraphs become blocks of text."""
    blocks = []
    # A section goes on over a blank line for as long as it is indented.
    for part in re.split(r"\n\n+(?=\S)", docstring.replace("``", "`")):
        heading, _, rest = part.partition("\n")
        if heading in _LIST_HEADINGS:
            entries = re.split(r"\n+(?=\S)", textwrap.dedent(rest))
            items = [re.sub(r"^([\w.*, ]+):", r"`\1`:", one_line(each)) for each in entries]
            blocks += [heading, "\n".join(f"- {item}" for item in items)]
        elif heading in _PROSE_HEADINGS:
            blocks.append(f"{heading} {one_line(rest)}")
        else:
            prose, _, indented = part.partition("\n\n")
            blocks.append(re.sub("::$", ":", prose))
            if indented:
                blocks.append(code(textwrap.dedent(indented)))
    return "\n\n".join(blocks)


def one_line(text: str) -> str:
    return " ".join(text.split())


def code(text: str) -> str:
    """As "text", since CI runs the manual's blocks of `sh` and `python`."""
    return f"```text\n{text}\n```"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(one_line(cell).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join([line(head), "|---" * len(head) + "|", *map(line, rows)])


def link(text: str, heading: str) -> str:
    """To a heading on the same page, by GitHub's rule for anchors."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text}](#{anchor})"
