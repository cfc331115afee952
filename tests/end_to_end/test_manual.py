"""What the README and docs/cli.md say, held against the product."""

import re
from pathlib import Path

import testbed

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_readmes_python_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    names = {}
    exec(code, names)
    assert len(capsys.readouterr().out.splitlines()) == 6
    assert names["result"].score.position_error_m < 0.3


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", README)
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_every_json_key_is_documented(ristb):
    manual = (ROOT / "docs/cli.md").read_text(encoding="utf-8")
    (fix,) = ristb("run", "--captures", 1, "--json").objects
    (bounds,) = ristb("bounds", "--json").objects
    assert [key for key in [*fix, *fix["paths"][0], *bounds] if f"`{key}`" not in manual] == []


def test_every_exported_name_exists_and_is_documented():
    manual = (ROOT / "docs/cli.md").read_text(encoding="utf-8")
    for name in testbed.__all__:
        assert getattr(testbed, name).__name__ == name
        assert f"`{name}" in manual
