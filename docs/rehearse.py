"""Run the manual's examples: `python docs/rehearse.py [PAGE...]`, by default on every page.

Each page gets an empty folder, in which its fenced blocks are taken in order:

    sh            runs in a new `bash -e -o pipefail`, with this Python's `ristb` on the PATH
    python        runs in one namespace for the whole page
    title="NAME"  after any language: is saved under that name, and not run
    console       is not run, but each `ristb` command in it must parse

Other blocks are left alone. What a page leaves running in the background ends with the page.
"""

import argparse
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import textwrap
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import typer

from testbed.cli.commands import command_group, with_survey_value

ROOT = Path(__file__).resolve().parents[1]
# A page takes seconds, so this only ends one that hangs.
PAGE_TIMEOUT_S = 600
SHOWN_LINES = 30
FENCED = re.compile(
    r"^[ \t]*(?P<fence>`{3,})(?P<info>[^`\n]*)\n(?P<body>.*?)(?:^[ \t]*(?P=fence)[ \t]*$|\Z)",
    re.MULTILINE | re.DOTALL,
)


class BlockError(Exception):
    """Its arguments are the page's line that failed, and why."""


@dataclass(frozen=True)
class Block:
    language: str
    title: str | None
    first_line: int
    text: str

    @property
    def aligned(self) -> str:
        """The text after so many empty lines that errors give the page's line numbers."""
        return "\n" * (self.first_line - 1) + self.text


def blocks(page: Path) -> Iterator[Block]:
    text = page.read_text(encoding="utf-8")
    for found in FENCED.finditer(text):
        title = re.search(r'title="([^"]+)"', found["info"])
        yield Block(
            language=found["info"].strip().partition(" ")[0],
            title=title[1] if title else None,
            first_line=text.count("\n", 0, found.start("body")) + 1,
            text=textwrap.dedent(found["body"]),
        )


def run_shell(block: Block) -> None:
    with tempfile.NamedTemporaryFile("r") as failed_line:
        trap = f"trap 'echo $LINENO > {failed_line.name}' ERR; "
        status = subprocess.call(["bash", "-e", "-o", "pipefail", "-c", trap + block.aligned])
        if status:
            line = int(failed_line.read() or block.first_line)
            raise BlockError(line, f"the command ended with status {status}")


def run_python(block: Block, page: Path, names: dict[str, object]) -> None:
    try:
        exec(compile(block.aligned, str(page), "exec"), names)
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(page)]
        raise BlockError(lines[-1] if lines else block.first_line, repr(error)) from None


def ristb_commands(block: Block) -> Iterator[tuple[int, list[str]]]:
    """The line and the arguments of each. Where a block has prompts, other lines are output."""
    prompt = r"\$ " if re.search(r"^\$ ", block.text, re.MULTILINE) else ""
    pattern = rf"^{prompt}(?:\S*/)?ristb ((?:.*\\\n)*.*)"
    for found in re.finditer(pattern, block.text, re.MULTILINE):
        line = block.first_line + block.text.count("\n", 0, found.start())
        try:
            words = shlex.split(found[1].replace("\\\n", " "), comments=True)
        except ValueError as error:
            raise BlockError(line, str(error)) from None
        yield line, list(takewhile(lambda word: not re.match(r"\d?[<>|&;]", word), words))


def parse_commands(block: Block) -> None:
    """Refuse an unknown command or option, or an option without its value. Nothing is run."""
    for line, arguments in ristb_commands(block):
        arguments = with_survey_value(arguments)
        command = command_group(arguments or ["--help"])
        if arguments and not arguments[0].startswith("-"):
            name, *arguments = arguments
            if (command := command.commands.get(name)) is None:
                raise BlockError(line, f"ristb has no command {name!r}")
        context = typer.Context(command, help_option_names=["-h", "--help"])
        try:
            command.make_parser(context).parse_args(arguments)
        except typer.TyperException as error:
            raise BlockError(line, error.format_message()) from None


def run_here(page: Path) -> int:
    """Take a page's blocks in this process and folder, and return an exit status."""
    names: dict[str, object] = {"__name__": "__main__"}
    sys.path[0] = str(Path.cwd())  # as for a script of the reader's
    try:
        for block in blocks(page):
            if block.title:
                Path(block.title).parent.mkdir(parents=True, exist_ok=True)
                Path(block.title).write_text(block.text, encoding="utf-8")
            elif block.language == "sh":
                run_shell(block)
            elif block.language == "python":
                run_python(block, page, names)
            elif block.language == "console":
                parse_commands(block)
    except BlockError as error:
        line, reason = error.args
        print(f"{page}:{line}: {reason}")
        return 1
    return 0


def rehearse(page: Path) -> tuple[bool, str]:
    """Whether a page passes in a process and a folder of its own, and what to say of it."""
    started = time.monotonic()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-u", Path(__file__).resolve(), "--here", page.resolve()],
            cwd=folder,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        with suppress(subprocess.TimeoutExpired):
            process.wait(PAGE_TIMEOUT_S)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        passed = process.wait() == 0
        log.seek(0)
        last_lines = log.read().decode(errors="replace").splitlines()[-SHOWN_LINES:]
    verdict = f"{'ok' if passed else 'FAILED':6} {time.monotonic() - started:5.1f} s  {page}"
    return passed, verdict if passed else "\n    ".join([verdict, *last_lines])


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Run the examples on the manual's pages.")
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="by default, all")
    parser.add_argument("--here", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.here:
        return run_here(options.here)
    pages = options.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if missing := [str(page) for page in pages if not page.is_file()]:
        parser.error(f"there is no page {', '.join(missing)}")
    failures = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for passed, report in pool.map(rehearse, pages):
            print(report, flush=True)
            failures += not passed
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
