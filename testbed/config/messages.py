"""Validation errors as sentences that name the key, the allowed values and the nearest key."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from testbed.config.model import Sections
from testbed.config.suggestions import likely_keys, unit_advice, unit_of

Schema = dict[str, Any]

# So that a message fits on one screen, and a quoted value on one line.
_MAX_PROBLEMS = 10
_MAX_QUOTE = 80
_OTHER_UNIT = re.compile(r"_([cmk]m|[kmg]hz|[mun]s|rad)$")


def quoted(value: Any) -> str:
    """A user's value much as TOML spells it: short, on one line, with no control codes."""
    text = json.dumps(value, default=str)
    return text if len(text) <= _MAX_QUOTE else text[:_MAX_QUOTE] + "..."


def explain(
    error: ValidationError, data: Mapping[str, Any], origin: str, model: type[BaseModel] = Sections
) -> str:
    """One message with every problem of a config, or of another `model`."""
    root = model.model_json_schema()
    problems = dict.fromkeys(_problem(detail, data, root) for detail in error.errors())
    return listed_problems(origin, list(problems))


def listed_problems(origin: str, problems: list[str]) -> str:
    """One message, with a line for each if there are several."""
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
            schema = resolved(schema["properties"][step], root)
            if step not in value:
                return f"{'.'.join([*path, step])} is missing; add {allowed_values(schema, root)}"
        elif "items" in schema and isinstance(value, list):
            schema = resolved(schema["items"], root)
        else:
            break  # the remaining steps lie inside one value: a coordinate, or a union's member
        value = value[step]
        path.append(str(step))
    problem = f"{'.'.join(path)} must be {allowed_values(schema, root)}, not {quoted(value)}"
    key = next((step for step in reversed(path) if not step.isdigit()), "")
    return ". ".join(filter(None, (problem, _unit_hint(key, value))))


def _unit_hint(key: str, value: Any) -> str:
    """For a number out of range, or one that was typed with a unit."""
    if isinstance(value, str) and re.fullmatch(r"[-+\d.,e ]*\d ?[^\W\d]{1,3}", value[:80]):
        return f"Give it in {unit}, as a bare number" if (unit := unit_of(key)) else ""
    numbers = value if isinstance(value, list) else [value]
    if not all(type(each) in (int, float) and abs(each) < 1e30 for each in numbers):
        return ""
    return unit_advice(key, tuple(map(float, value)) if isinstance(value, list) else float(value))


def meant_keys(name: str) -> list[str]:
    """The config's dotted keys that a bare word may stand for."""
    root = Sections.model_json_schema()
    return [key for key in likely_keys("", name, list(_all_keys(root, root))) if "." in key]


def _unknown(path: list[str], key: str, table: Schema, root: Schema) -> str:
    prefix = "".join(f"{step}." for step in path)
    known = list(table["properties"])
    keys = list(dict.fromkeys([*(prefix + each for each in known), *_all_keys(root, root)]))
    guesses = likely_keys(".".join(path), key, keys)
    hint = f"; did you mean {' or '.join(guesses)}?" if guesses else "."
    if len(guesses) == 1 and (unit := unit_of(guesses[0])) and _OTHER_UNIT.search(key):
        hint += f" It is in {unit}."
    listing = f"[{'.'.join(path)}] takes" if path else "The sections are"
    name = quoted(prefix + key).strip('"')
    return f"unknown key {name}{hint} {listing} {', '.join(known)}"


def _all_keys(table: Schema, root: Schema, prefix: str = "") -> Iterator[str]:
    for key, schema in table.get("properties", {}).items():
        yield prefix + key
        yield from _all_keys(resolved(schema, root), root, f"{prefix}{key}.")


def resolved(schema: Schema, root: Schema) -> Schema:
    """The schema with references followed, and without null, which TOML cannot spell."""
    if "$ref" in schema:
        return root["$defs"][schema["$ref"].rpartition("/")[2]]
    members = schema.get("anyOf") or schema.get("allOf") or []
    members = [member for member in members if member.get("type") != "null"]
    return resolved(members[0], root) if len(members) == 1 else schema


def allowed_values(schema: Schema, root: Schema) -> str:
    """What a schema accepts, as a noun phrase."""
    schema = resolved(schema, root)
    if "anyOf" in schema:
        members = [member for member in schema["anyOf"] if member.get("type") != "null"]
        return " or ".join(allowed_values(member, root) for member in members)
    if "enum" in schema or "const" in schema:
        return " or ".join(map(quoted, schema.get("enum") or [schema["const"]]))
    if "properties" in schema:
        return f"a section with {', '.join(schema.get('required') or schema['properties'])}"
    if "prefixItems" in schema:
        items = schema["prefixItems"]
        return f"a list of {len(items)} values, each {allowed_values(items[0], root)}"
    if "items" in schema:
        most = f" of at most {schema['maxItems']:,} items" if "maxItems" in schema else ""
        if not schema["items"]:
            return f"a list{most}, and not an empty one"
        return f"a list{most}, each {allowed_values(schema['items'], root)}"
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
