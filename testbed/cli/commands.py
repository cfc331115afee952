"""The subcommands, and how every failure becomes one message and an exit status.

| Status | Meaning |
|---|---|
| 0 | done |
| 1 | the run or a check failed |
| 2 | bad usage, config or file |
| 130, 143, 129 | stopped by Ctrl-C, SIGTERM or SIGHUP; by another signal, 128 + its number |

The status is 0 also with `suspect` or `no_fix` results, a recording that is damaged or cut off, or
a reader that closed the pipe. It is 1 if the bench or the disk failed, for example, if a device did
not stop, or if `calibrate` wrote a file that it does not recommend.

Errors and notices go to standard error. Unless the process is killed, the bench is closed and the
recording says how the run ended. A stopped run says whether RF is off, how many captures it kept,
and how to resume.
"""

import ast
import gc
import io
import sys
from collections.abc import Callable
from difflib import get_close_matches
from functools import cache, wraps
from importlib import import_module
from importlib.util import find_spec
from inspect import Parameter, Signature, isfunction, signature
from itertools import pairwise
from typing import Annotated, Any

import typer

from testbed.cli.signals import discard_output
from testbed.errors import InputError, TestbedError
from testbed.text.kinds import refuse_other_kind
from testbed.text.terminal import drop_blocked_output, notice

# Each command's module in this package, and its function. Only the module of the command that is
# called gets imported, and this one imports nothing that loads NumPy until it is needed.
COMMANDS = {
    "run": ("locate", "run"),
    "replay": ("replay", "replay"),
    "calibrate": ("calibrate", "calibrate"),
    "info": ("files", "info"),
    "bounds": ("bounds", "bounds"),
    "study": ("study", "study"),
    "check": ("check", "check"),
    "report": ("files", "report"),
    "compare": ("compare", "compare"),
    "doctor": ("doctor", "doctor"),
    "steer": ("aim", "steer"),
    "watch": ("aim", "watch"),
    "pattern": ("aim", "pattern"),
    "serve": ("serve", "serve"),
    "keys": ("serve", "make_keys"),
    "import": ("exchange", "import_"),
    "export": ("exchange", "export"),
    "truth": ("exchange", "truth"),
    "config": ("files", "config"),
}


def function_of(name: str) -> Callable[..., None]:
    """The function that carries out a command."""
    module, function = COMMANDS[name]
    if (module := f"testbed.cli.{module}") not in sys.modules:
        # What imports make is never garbage, and searching it takes a sixth of their time.
        gc.disable()
        try:
            import_module(module)
        finally:
            gc.freeze()
            gc.enable()
    return with_shared_options(getattr(sys.modules[module], function))


def with_shared_options(function: Callable[..., None]) -> Callable[..., None]:
    """For Typer: a parameter that is annotated with a function gives way to that function's."""
    parameters: list[Parameter] = []
    shared = {}
    for name, parameter in signature(function).parameters.items():
        if isfunction(source := parameter.annotation.__metadata__[0]):
            shared[name] = source
        parameters += signature(source).parameters.values() if name in shared else [parameter]

    @wraps(function)
    def command(**given: Any) -> None:
        for name, source in shared.items():
            given[name] = source(*map(given.pop, signature(source).parameters))
        function(**given)

    command.__annotations__ = {each.name: each.annotation for each in parameters}
    command.__dict__["__signature__"] = Signature(parameters)
    return command


def command_group(arguments: list[str]) -> Any:
    """Typer's parser for these arguments. Any command but theirs has only its help text."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    called = next((word for word in arguments if not word.startswith("-")), None)
    for name, (module, function) in COMMANDS.items():
        if name == called:
            app.command(name)(function_of(name))
        elif arguments[0] not in COMMANDS:
            text = _docstrings(module).get(function) or function_of(name).__doc__
            app.command(name, help=text)(lambda: None)
    return typer.main.get_command(app)


@cache
def _docstrings(module: str) -> dict[str, str | None]:
    """Of a module's functions, without importing it. Empty where its source is not installed."""
    spec: Any = find_spec(f"testbed.cli.{module}")
    body = ast.parse(spec.loader.get_source(spec.name) or "").body
    return {each.name: ast.get_docstring(each) for each in body if type(each) is ast.FunctionDef}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ristb {version('ristb')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_print_version),
    ] = False,
) -> None:
    """Locate a mobile through a reconfigurable intelligent surface. Start with `ristb run`."""


def execute(arguments: list[str]) -> int:
    """Carry out a command line and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file name may hold characters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(with_survey_value(arguments) or ["--help"])
    except BrokenPipeError:
        # The reader, `head` for example, has all that it wants.
        discard_output()
        return 0
    except TestbedError as error:
        return _fail(str(error), error.exit_status)
    except MemoryError:
        return _fail("Out of memory. Use fewer slots, subcarriers or antennas.", 1)
    except OSError as error:
        # Commands explain their own files' errors, so this is mostly standard output's.
        discard_output()
        return _fail(f"Cannot use {error.filename or 'the output'}: {error.strerror or error}.", 1)
    except Exception as error:
        from drivers import BenchError
        from estimator import EstimatorError

        if isinstance(error, EstimatorError):
            return _fail(str(error), InputError.exit_status)
        if isinstance(error, BenchError):
            return _fail("\n".join([str(error), *getattr(error, "__notes__", ())]), 1)
        raise


def with_survey_value(arguments: list[str]) -> list[str]:
    """Spell a `--survey` without a file as `--survey=`, since Typer has no optional values."""

    def is_file(word: str) -> bool:
        from testbed.config import shipped_configs

        word = word.lower()
        return not (word.startswith("-") or word.endswith(".toml") or word in shipped_configs())

    return [
        "--survey=" if word == "--survey" and not is_file(following) else word
        for word, following in pairwise([*arguments, "-"])
    ]


def _dispatch(arguments: list[str]) -> int:
    # Not `app()`, which would take over broken pipes and the process's exit.
    group = command_group(arguments)
    try:
        # The parser uses up its list.
        with group.make_context("ristb", arguments[:], help_option_names=["-h", "--help"]) as root:
            group.invoke(root)
    except typer.Exit as done:
        sys.stdout.flush()
        return done.exit_code
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        name = "ristb" if context is None else context.command_path
        message = error.format_message()
        stop = "" if message.endswith((".", "?")) else "."
        hint = _hint(error, arguments[0])
        raise InputError(f"{message}{stop}{hint} See `{name} --help`.") from None
    except BaseException:
        # An output that is blocked or gone must not hide this.
        drop_blocked_output()
        discard_output()
        raise
    sys.stdout.flush()
    return 0


def _hint(error: Exception, first: str) -> str:
    """For a file in a command's place, and a config's key in an option's."""
    from testbed.config import shipped_configs
    from testbed.config.messages import meant_keys

    if first not in COMMANDS:
        refuse_other_kind(first, "a command", ["folder"])
        return f" To run that config, write `ristb run {first}`." * (first in shipped_configs())
    option = getattr(error, "option_name", "")
    context = getattr(error, "ctx", None)
    known = [name for each in context.command.params for name in each.opts] if context else []
    # At most one letter in five differs. Typer has then suggested the right option already.
    is_misspelt = get_close_matches(option, known, cutoff=0.8)
    if "--set" in known and option.startswith("--") and not is_misspelt:
        keys = meant_keys(option[2:].lower())
        return f" A config's key is changed with --set {keys[0]}=VALUE." if keys else ""
    return ""


def _fail(message: str, exit_status: int) -> int:
    notice(f"error: {message}")
    return exit_status
