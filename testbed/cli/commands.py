"""The subcommands, and how every failure becomes one message and an exit status."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from drivers import BenchError
from estimator import EstimatorError
from testbed.cli import bounds, calibrate, check, doctor, files, locate, report, serve, study
from testbed.cli.stopping import discard_output
from testbed.errors import InputError, TestbedError
from testbed.terminal import drop_blocked_output, notice

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command("run")(locate.run)
app.command("replay")(locate.replay)
app.command("calibrate")(calibrate.calibrate)
app.command("info")(files.info)
app.command("bounds")(bounds.bounds)
app.command("study")(study.study)
check.register(app)
report.register(app)
doctor.register(app)
serve.register(app)
app.command("import")(files.import_)
app.command("export")(files.export)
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
        return _fail(str(error), TestbedError.exit_status)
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
        raise InputError(f"{message}{stop} See `{name} --help`.") from None
    except BaseException:
        # An output that is blocked or gone must not hide this.
        drop_blocked_output()
        discard_output()
        raise
    sys.stdout.flush()
    return 0


def _fail(message: str, exit_status: int) -> int:
    notice(f"error: {message}")
    return exit_status
