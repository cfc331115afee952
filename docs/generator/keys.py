"""The pages on TOML files, from their pydantic models: the config and the calibration."""

import ast
import json
import re
from collections.abc import Iterator
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from docs.generator.text import (
    attribute_docstrings,
    definition_of,
    described,
    link,
    markdown,
    module_text,
    one_line,
    table,
)
from testbed.config.effects import IDLE
from testbed.config.messages import allowed_values
from testbed.config.model import Sections
from testbed.config.scopes import COMMANDS, scope_of, table_in
from testbed.config.suggestions import spelt
from testbed.store.calibration.model import BenchCalibration

Model = type[BaseModel]


def config_page() -> Iterator[str]:
    yield from ("# Config", module_text("testbed.config"))
    yield from sections(Sections, is_config=True)
    yield from ("## Keys without effect", module_text("testbed.config.effects"))
    yield table(
        ("Keys", "Apart from", "Where"), [(_listed(r.keys), _listed(r.but), r.where) for r in IDLE]
    )
    for heading, module in (
        ("Overrides", "overrides"),
        ("Element states from a file", "states"),
        ("Wrong units", "plausibility"),
        ("Files and mistakes", "loader"),
        ("Size limits", "model"),
    ):
        yield from (f"## {heading}", module_text(f"testbed.config.{module}"))


def _listed(keys: str) -> str:
    return ", ".join(f"`{key}`" for key in keys.split())


def calibration_page() -> Iterator[str]:
    yield from ("# The calibration file", module_text("testbed.store.calibration.model"))
    yield from sections(BenchCalibration)


def sections(
    model: Model, prefix: str = "", seen: dict[Model, str] | None = None, is_config: bool = False
) -> Iterator[str]:
    """The table of a model's keys, and then a section for each table that it holds."""
    seen = {} if seen is None else seen
    meanings, schema = _meanings(model), model.model_json_schema()
    rows, inner_sections = [], []
    for key, field in model.model_fields.items():
        meaning = one_line(described(meanings.get(key), prefix + key))
        meaning, _, stated_default = meaning.partition(" Default: ")
        if inner := table_in(field.annotation):
            is_list = get_origin(field.annotation) is tuple
            heading = f"[[{prefix}{key}]]" if is_list else f"[{prefix}{key}]"
            inner_sections.append((inner, f"{prefix}{key}", heading))
            most = schema["properties"][key].get("maxItems")
            kind = "a list of tables" if is_list else "a table"
            values = link(f"a list of at most {most:,} tables" if most else kind, heading)
        else:
            values = _values(allowed_values(schema["properties"][key], schema))
        default = stated_default.removesuffix(".") or _default(field)
        affects = [_affected(prefix + key)] if is_config else []
        rows.append((f"`{key}`", values, default, meaning, *affects))
    yield table(("Key", "Takes", "Default", "Meaning", *["Affects"] * is_config), rows)
    for inner, name, heading in inner_sections:
        yield f"## {heading}"
        if inner in seen:
            yield f"It has the keys of {link(f'`{seen[inner]}`', seen[inner])}."
            continue
        seen[inner] = heading
        yield markdown(described(ast.get_docstring(definition_of(inner)), heading))
        yield from sections(inner, f"{name}.", seen, is_config)


def _meanings(model: Model) -> dict[str, str]:
    """Those of inherited keys too."""
    meanings: dict[str, str] = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        meanings |= attribute_docstrings(definition_of(base).body)
    return meanings


def _affected(key: str) -> str:
    """Its commands; empty for a table whose keys differ."""
    if (scope := scope_of(Sections, key.split("."))) is None:
        return ""
    others = [name for name in COMMANDS if name not in scope.commands]
    if len(others) < len(scope.commands):
        return "all" + f" but {', '.join(others)}" * bool(others)
    return ", ".join(scope.commands)


def _values(phrase: str) -> str:
    """An error message's words for what a key takes, shortened for a table."""
    phrase = re.sub(r'"[^"]*"', r"`\g<0>`", phrase).replace("` or `", "`, `")
    phrase = re.sub(r"e\+?(-?)0?(?=\d)", r"e\1", phrase)
    phrase = re.sub(r"from (\S+) up to", r"from \1 to", phrase)
    phrase = re.sub(r"(?<=\d) below", " to below", phrase)
    return phrase.replace("values, each a number", "numbers").replace(" of texts", "")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        return "its keys' defaults"
    if value in (None, (), {}):
        return "none"
    return f"`{json.dumps(value) if isinstance(value, str | bool) else spelt(value)}`"
