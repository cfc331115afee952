"""Validation errors as sentences that name the key, the allowed values and the nearest key."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from testbed.config.model import Config

Schema = dict[str, Any]

_MAX_PROBLEMS = 10
_MAX_QUOTE = 80


def quoted(value: Any) -> str:
    """A user's value much as TOML spells it: short, on one line, with no control codes."""
    text = json.dumps(value, default=str)
    return text if len(text) <= _MAX_QUOTE else text[:_MAX_QUOTE] + "..."


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for, perhaps with its unit left off."""
    words = list(known)
    stems = [each for each in words if word and each.startswith(word)]
    return next(iter(stems or difflib.get_close_matches(word, words, n=1)), None)


def explain(
    error: ValidationError, data: Mapping[str, Any], origin: str, model: type[BaseModel] = Config
) -> str:
    """One message with every problem of a config, or of another `model`."""
    root = model.model_json_schema()
    problems = list(dict.fromkeys(_problem(detail, data, root) for detail in error.errors()))
    if len(problems) == 1:
        return f"{origin}: {problems[0]}"
    lines = [f"{origin} has {len(problems)} problems:", *problems[:_MAX_PROBLEMS]]
    if len(problems) > _MAX_PROBLEMS:
        lines.append(f"and {len(problems) - _MAX_PROBLEMS} more")
    return "\n  ".join(lines)


def _problem(detail: Mapping[str, Any], data: Mapping[str, Any], root: Schema) -> str:
    if detail["type"] == "value_error" and (sentence := str(detail["ctx"]["error"])):
        return sentence
    schema = root
    value: Any = data
    path: list[str] = []
    for step in detail["loc"]:
        if "properties" in schema:
            if step not in schema["properties"]:
                return _unknown(path, str(step), schema, root)
            schema = _resolved(schema["properties"][step], root)
            if step not in value:
                return f"{'.'.join([*path, step])} is missing; add {_allowed(schema, root)}"
        elif "items" in schema and isinstance(value, list):
            schema = _resolved(schema["items"], root)
        else:
            break  # the remaining steps lie inside one value: a coordinate, or a union's member
        value = value[step]
        path.append(str(step))
    return f"{'.'.join(path)} must be {_allowed(schema, root)}, not {quoted(value)}"


def _unknown(path: list[str], key: str, table: Schema, root: Schema) -> str:
    prefix = "".join(f"{step}." for step in path)
    known = list(table["properties"])
    guesses = [full for full in _all_keys(root, root) if full.endswith(f".{key}")]
    if (match := nearest(key, known)) and (path or not guesses):
        guesses = [prefix + match]
    hint = f"; did you mean {' or '.join(guesses)}?" if guesses else "."
    listing = f"[{'.'.join(path)}] takes" if path else "The sections are"
    name = quoted(prefix + key).strip('"')
    return f"unknown key {name}{hint} {listing} {', '.join(known)}"


def _all_keys(table: Schema, root: Schema, prefix: str = "") -> Iterator[str]:
    for key, schema in table.get("properties", {}).items():
        yield prefix + key
        yield from _all_keys(_resolved(schema, root), root, f"{prefix}{key}.")


def _resolved(schema: Schema, root: Schema) -> Schema:
    """The schema with references followed, and without null, which TOML cannot spell."""
    if "$ref" in schema:
        return root["$defs"][schema["$ref"].rpartition("/")[2]]
    members = schema.get("anyOf") or schema.get("allOf") or []
    members = [member for member in members if member.get("type") != "null"]
    return _resolved(members[0], root) if len(members) == 1 else schema


def _allowed(schema: Schema, root: Schema) -> str:
    """What a schema accepts, as a noun phrase."""
    schema = _resolved(schema, root)
    if "anyOf" in schema:
        members = [member for member in schema["anyOf"] if member.get("type") != "null"]
        return " or ".join(_allowed(member, root) for member in members)
    if "enum" in schema or "const" in schema:
        return " or ".join(map(quoted, schema.get("enum") or [schema["const"]]))
    if "properties" in schema:
        return f"a section with {', '.join(schema.get('required') or schema['properties'])}"
    if "prefixItems" in schema:
        items = schema["prefixItems"]
        return f"a list of {len(items)} values, each {_allowed(items[0], root)}"
    if "items" in schema:
        most = f" of at most {schema['maxItems']:,} items" if "maxItems" in schema else ""
        if not schema["items"]:
            return f"a list{most}, and not an empty one"
        return f"a list{most}, each {_allowed(schema['items'], root)}"
    nouns = {"integer": "a whole number", "number": "a number", "boolean": "true or false"}
    nouns["object"] = (
        "a table of texts" if isinstance(schema.get("additionalProperties"), dict) else "a table"
    )
    words = [nouns.get(schema["type"], "text")]
    for bound, word in (
        ("minimum", "from"),
        ("exclusiveMinimum", "above"),
        ("maximum", "up to"),
        ("exclusiveMaximum", "below"),
    ):
        if bound in schema:
            words.append(f"{word} {schema[bound]:{',' if schema['type'] == 'integer' else 'g'}}")
    return " ".join(words)
