"""What the README and the manual say, held against the product."""

import math
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PYTHON = (ROOT / "docs/python.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Programs rely on these, so a name may be added here and never removed.
EXPORTS = {
    "testbed": "Capture Config InputError Result TestbedError calibrate check load_config "
    "replay run",
    "estimator": "BaseStation Bounds Estimator EstimatorError Fix Frame Layout Mobile Options Path "
    "Ris Scene Track bounds",
    "sim": "Twin World",
    "drivers": "Analyser Bench BenchError BenchInfo KnowsTruth LinkError Slot Snapshot Surface "
    "Switch Truth",
}


def test_the_readmes_python_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    names = {}
    exec(code, names)
    assert len(capsys.readouterr().out.splitlines()) == 6
    assert names["result"].score.position_error_m < 0.3


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert page.name == "README.md" or f"(docs/{page.name})" in README
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_json_key_is_documented(ristb):
    manual = (ROOT / "docs/cli.md").read_text(encoding="utf-8")
    (fix,) = ristb("run", "--captures", 1, "--json").objects
    (bounds,) = ristb("bounds", "--json").objects
    assert [key for key in [*fix, *fix["paths"][0], *bounds] if f"`{key}`" not in manual] == []


def test_the_python_pages_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", PYTHON, re.DOTALL)
    names = {}
    exec(code, names)
    assert math.dist(names["fix"].position_m, names["scene"].position_m) < 3 * names["limit"].peb_m


@pytest.mark.parametrize(("package", "promised"), EXPORTS.items())
def test_the_exports_are_those_promised_and_documented(package, promised):
    module = import_module(package)
    assert sorted(module.__all__) == sorted(promised.split())
    section = PYTHON.split(f"## `{package}`")[1].split("\n## ")[0]
    for name in module.__all__:
        assert getattr(module, name).__name__ == name
        assert f"`{name}" in section
