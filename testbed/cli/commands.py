"""The subcommands, and how every failure becomes one message and an exit status.

| Status | Meaning |
|---|---|
| 0 | done |
| 1 | the run or a check failed |
| 2 | bad usage, config or file |
| 130, 143, 129 | stopped by Ctrl-C, SIGTERM or SIGHUP |

The status is 0 also with `suspect` or `no_fix` results, a recording that is damaged or cut off, or
a reader that closed the pipe. It is 1 if the bench or the disk failed, for example, if a device did
not stop, or if `calibrate` wrote a file that it does not recommend.

Errors and notices go to standard error. Unless the process is killed, the bench is closed and the
recording says how the run ended. A stopped run says whether RF is off, how many captures it kept,
and how to resume.
"""

import io
import sys
from difflib import get_close_matches
from importlib.metadata import version
from typing import Annotated

import typer

from drivers import BenchError
from estimator import EstimatorError
from testbed.cli import (
    aim,
    bounds,
    calibrate,
    check,
    compare,
    doctor,
    files,
    locate,
    report,
    serve,
    study,
    truth,
)
from testbed.cli.stopping import discard_output
from testbed.config import shipped_configs
from testbed.config.messages import meant_keys
from testbed.errors import InputError, TestbedError
from testbed.runs.ending import notes_of
from testbed.text.kinds import refuse_other_kind
from testbed.text.terminal import drop_blocked_output, notice

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command("run")(locate.run)
app.command("replay")(locate.replay)
app.command("calibrate")(calibrate.calibrate)
app.command("info")(files.info)
app.command("bounds")(bounds.bounds)
app.command("study")(study.study)
app.command("check")(check.check)
app.command("report")(report.report)
app.command("compare")(compare.compare)
app.command("doctor")(doctor.doctor)
app.command("steer")(aim.steer)
app.command("watch")(aim.watch)
app.command("pattern")(aim.pattern)
app.command("serve")(serve.serve)
app.command("keys")(serve.make_keys)
app.command("import")(files.import_)
app.command("export")(files.export)
app.command("truth")(truth.truth)
app.command("config")(files.config)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ristb {version('ristb')}")
        raise typer.Exit


@app.callback()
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
        return _dispatch(locate.with_survey_value(arguments) or ["--help"])
    except BrokenPipeError:
        # The reader, `head` for example, has all that it wants.
        discard_output()
        return 0
    except TestbedError as error:
        return _fail(str(error), error.exit_status)
    except EstimatorError as error:
        return _fail(str(error), InputError.exit_status)
    except BenchError as error:
        return _fail("\n".join([str(error), *notes_of(error)]), TestbedError.exit_status)
    except MemoryError:
        return _fail("Out of memory. Use fewer slots, subcarriers or antennas.", 1)
    except OSError as error:
        # Commands explain their own files' errors, so this is mostly standard output's.
        discard_output()
        return _fail(f"Cannot use {error.filename or 'the output'}: {error.strerror or error}.", 1)


def _dispatch(arguments: list[str]) -> int:
    # Not `app()`, which would take over broken pipes and the process's exit.
    command = typer.main.get_command(app)
    try:
        with command.make_context("ristb", arguments, help_option_names=["-h", "--help"]) as root:
            command.invoke(root)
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
    if first not in {each.name for each in app.registered_commands}:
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
