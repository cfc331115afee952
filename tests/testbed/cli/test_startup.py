"""A command imports only what it needs."""

import subprocess
import sys

import pytest

from testbed.cli.commands import COMMANDS, command_group, function_of

SCRIPT = "import sys, testbed.cli; testbed.cli.main(); print(*sys.modules, file=sys.stderr)"
HEAVY = {"matplotlib", "pyvisa", "zmq"}


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ("--help", {"numpy", "pydantic"}),
        ("--version", {"numpy"}),
        ("run --help", {"testbed.tools"}),
        ("replay --help", {"testbed.tools", "testbed.runs.live", "sim.emulators"}),
        ("calibrate --help", {"testbed.runs.live", "sim.emulators"}),
        ("info --help", {"testbed.runs.live"}),
    ],
)
def test_a_command_leaves_out_what_it_does_not_use(arguments, unused):
    command = [sys.executable, "-c", SCRIPT, *arguments.split()]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())
    assert "testbed.cli.commands" in loaded
    assert not loaded & (HEAVY | unused)


def test_the_list_of_commands_has_their_own_help():
    listed = command_group(["--help"]).commands
    assert list(listed) == list(COMMANDS)
    for name, command in listed.items():
        assert command.help.split() == function_of(name).__doc__.split()


def test_an_unknown_option_without_a_command_gets_a_message(ristb):
    outcome = ristb("--foo")
    assert (outcome.status, "--foo" in outcome.err) == (2, True)
