"""What a message names exists: a key, a command, a flag for each command that prints it."""

import ast
import re
from functools import cache
from pathlib import Path

import testbed
from testbed.cli.commands import COMMANDS, command_group
from testbed.config.model import Sections
from testbed.config.scopes import COMMANDS as CONFIGURED
from testbed.config.scopes import ON_A_BENCH, table_in
from testbed.store.calibration.model import BenchCalibration

ROOT = Path(testbed.__file__).parents[1]
FLAG = r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w{-])"
ON_WORKERS = "replay", "study", "bounds"
# Which commands can print the flags in a file or folder; the longest match holds. Any other file
# may name a flag only together with its command, as in `ristb run --resume`.
PRINTERS = {
    "drivers/remote/endpoints.py": ["run", "serve"],
    "drivers/remote/keys.py": ["keys"],
    "testbed/bench/": ON_A_BENCH,
    "testbed/bench/named_files.py": CONFIGURED,
    "testbed/bench/twin.py": CONFIGURED,
    "testbed/config/": CONFIGURED,
    "testbed/config/effects.py": ON_A_BENCH,
    # For a config's codebook, `Hints` spells these flags as keys of [frame].
    "testbed/formats/": ["import"],
    "testbed/formats/mocap": ["truth"],
    "testbed/formats/takes.py": ["truth"],
    "testbed/formats/output.py": ["import", "export", "truth", "report", "compare", "calibrate"],
    "testbed/results/comparison.py": ["compare"],
    "testbed/runs/estimation/": CONFIGURED,
    "testbed/runs/executors/": ON_WORKERS,
    "testbed/runs/executors/local.py": [*ON_WORKERS, "compare"],
    "testbed/runs/": ["run"],
    "testbed/show/console/dashboard.py": ["run", "replay"],
    "testbed/show/report/": ["report"],
    "testbed/show/report/figures.py": ["replay"],
    "testbed/store/calibration/selection.py": ["replay", "compare", "report", "check"],
    "testbed/store/recording/": ["run", "check"],
    "testbed/store/recording/wiring.py": ["replay", "compare", "report", "check", "calibrate"],
    "testbed/text/kinds.py": ["run", "replay"],
    "testbed/text/tables/": ["import"],
    "testbed/tools/aiming/pattern.py": ["pattern"],
    "testbed/tools/calibrate/": ["calibrate"],
    "testbed/tools/checks/": ["check"],
    "testbed/tools/doctor/": ["doctor"],
    "testbed/tools/exchange/": ["import"],
    "testbed/tools/exchange/exporter.py": ["export"],
    "testbed/tools/exchange/mocap": ["truth"],
    "testbed/tools/planning/": ["bounds"],
    "testbed/tools/study/": ["study"],
}
# These flags are those of pytest, and of the radio's flowgraph.
OTHER_PROGRAMS = "testbed/pytest_plugin.py", "drivers/radio/bench.py"


@cache
def flags(command):
    parameters = command_group([command]).commands[command].params
    return {"--help", *(name for each in parameters for name in each.opts)}


def texts(node):
    """Every string but the docstrings, with {} for each value that is put in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(p.value if isinstance(p, ast.Constant) else "{}" for p in node.values)
        parts = [p for p in node.values if not isinstance(p, ast.Constant)]
    elif isinstance(node, ast.Constant):
        yield from [node.value] * isinstance(node.value, str)
        return
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    else:
        parts = ast.iter_child_nodes(node)
    for part in parts:
        yield from texts(part)


@cache
def messages():
    paths = [
        p for top in ("testbed", "estimator", "drivers", "sim") for p in (ROOT / top).rglob("*.py")
    ]
    trees = {p.relative_to(ROOT).as_posix(): ast.parse(p.read_bytes()) for p in paths}
    return [(file, text) for file, tree in trees.items() for text in texts(tree) if " " in text]


def wrong_flags(file, text):
    named = [each for each in re.findall(r"(?:ristb|Give it to) (\w+)", text) if each in COMMANDS]
    printers = PRINTERS.get(max(filter(file.startswith, PRINTERS), key=len, default=""), COMMANDS)
    if file.startswith("testbed/cli/"):  # a file has several commands, or what they share
        own = [name for name, (module, _) in COMMANDS.items() if module == Path(file).stem]
        named += own or COMMANDS
    return [
        flag
        for flag in re.findall(FLAG, text)
        if not any(flag in flags(each) for each in named)
        and not all(flag in flags(each) for each in printers)
    ]


def is_key(model, steps):
    field = model.model_fields.get(steps[0])
    inner = field and table_in(field.annotation)
    return bool(field) and (not (inner and steps[1:]) or is_key(inner, steps[1:]))


def wrong_keys(text):
    text = re.sub(r"[\w.]+\(.*\)", "", text)  # a call in Python
    dotted = re.findall(rf"(?<![\w./-])(?:{'|'.join(Sections.model_fields)})(?:\.[a-z_]\w*)+", text)
    return [
        key
        for key in dotted
        if not key.endswith((".py", ".toml", ".csv", ".json", ".ristb", ".npz", "_"))
        and not any(is_key(model, key.split(".")) for model in (Sections, BenchCalibration))
    ]


def test_a_flag_exists_for_the_commands_that_advise_it():
    assert wrong_flags("estimator/quality/checks.py", "Add --no-calibration.")
    assert wrong_flags("testbed/tools/study/plan.py", "Use `ristb bounds --resume`.")
    ours = [(file, text) for file, text in messages() if file not in OTHER_PROGRAMS]
    assert [(file, wrong, text) for file, text in ours if (wrong := wrong_flags(file, text))] == []


def test_a_command_that_is_advised_exists():
    advised = {name for _, text in messages() for name in re.findall(r"`ristb ([a-z]+)", text)}
    assert "calibrate" in advised and advised <= COMMANDS.keys()


def test_a_key_that_is_advised_exists():
    assert wrong_keys("Set twin.snr or twin.room.walls, not twin.room.order.") == [
        "twin.snr",
        "twin.room.walls",
    ]
    # The twin's own messages are given after "in [twin], ".
    found = [(file, key) for file, text in messages() for key in wrong_keys(text)]
    assert [
        (f, key) for f, key in found if not f.startswith("sim/") or wrong_keys(f"twin.{key}")
    ] == []
