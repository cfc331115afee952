"""The generated reference, held against the product."""

import math
import re
from importlib import import_module
from typing import Annotated

import pytest
import typer

from docs.generator import FOLDER, commands, keys, pages
from docs.generator.text import Undescribed, markdown
from testbed.cli.commands import COMMANDS, command_group
from testbed.config.keys import Section
from testbed.tools.exchange.fixes import COLUMNS

# Programs rely on these, so a name may be added here and never removed.
EXPORTS = {
    "testbed": "Capture Config InputError Result TestbedError calibrate check load_config "
    "replay run",
    "estimator": "BaseStation Bounds Doubt Estimator EstimatorError Fix Frame Layout Mobile "
    "Options Path PowerBounds PowerEstimator Ris Scene Track bounds power_bounds steering",
    "sim": "Twin World",
    "drivers": "Analyser Bench BenchError BenchInfo Generator KnowsTruth LinkError Positioner "
    "PowerMeter PowerReading Slot Snapshot Surface Switch Truth",
}


class HalfDescribed(Section):
    gain_db: float = 0.0
    """Has a meaning."""
    phase_deg: float = 0.0


def section(page, heading):
    text = (FOLDER / page).read_text(encoding="utf-8")
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def listed(page, heading):
    """The first word in each row of the section's table."""
    return re.findall(r"^\| `([^` ]+)", section(page, heading), re.MULTILINE)


def test_the_pages_are_current():
    stored = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.glob("*.md")}
    made = pages()
    stale = [name for name in made | stored if made.get(name) != stored.get(name)]
    assert stale == [], "run `python docs/generate.py`"


def test_a_key_without_a_description_is_refused():
    with pytest.raises(Undescribed, match="phase_deg"):
        list(keys.sections(HalfDescribed))


def test_an_option_without_a_description_is_refused():
    def tune(fast: Annotated[bool, typer.Option("--fast")] = False):
        """Tune."""

    with pytest.raises(Undescribed, match="fast of ristb tune"):
        list(commands.command("ristb tune", tune))


def test_the_options_are_those_that_the_commands_take():
    for name in COMMANDS:
        command = command_group([name]).commands[name]
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        rows = listed("commands.md", f"ristb {name}")
        assert [row for row in rows if row.startswith("--")] == flags


def test_the_json_keys_are_those_that_are_printed(ristb):
    fix = ristb("run", "walk", "--captures", 6, "--json").objects[-1]
    (bounds,) = ristb("bounds", "--json").objects
    assert listed("results.md", "A fix") == list(fix)
    assert [*listed("results.md", "A path"), "std", "tile"] == list(fix["paths"][0])
    assert listed("results.md", "The track") == list(fix["track"])
    assert listed("results.md", "A tracked scatterer") == list(fix["track"]["scatterers"][0])
    assert listed("results.md", "Bounds") == list(bounds)
    for first, *rest in COLUMNS.values():
        assert rest[0] in fix["track"] if first == "track" else first in fix


@pytest.mark.parametrize(("package", "promised"), EXPORTS.items())
def test_the_exports_are_those_promised_and_documented(package, promised):
    module = import_module(package)
    assert sorted(module.__all__) == sorted(promised.split())
    for name in module.__all__:
        assert getattr(module, name).__name__ == name
        assert f"### `{package}.{name}`" in section("python.md", f"`{package}`")


def test_a_docstrings_sections_and_equations_become_markdown():
    docstring = "Sum:\n\n    y = a + b\n\nArgs:\n    a: the first\n        term.\n    b: the other."
    assert markdown(docstring) == (
        "Sum:\n\n```text\ny = a + b\n```\n\nArgs:\n\n- `a`: the first term.\n- `b`: the other."
    )


def test_the_example_of_an_own_frame_finds_the_ms():
    page = (FOLDER.parents[1] / "how-to/use-from-python.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    assert math.dist(names["fix"].position_m, names["scene"].position_m) < 3 * names["limit"].peb_m
