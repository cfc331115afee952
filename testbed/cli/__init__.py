"""The `ristb` command.

`python -m testbed` is the same command as `ristb`. `ristb --version` prints the version, and
`ristb COMMAND --help` what stands here. A file of the wrong kind, such as a recording given to
`run`, gets a message with the command that takes it.
"""

import sys
from collections.abc import Sequence

from testbed.cli.signals import Stopped, stop_on_signals
from testbed.text.terminal import notice


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, by default this process's, and return its exit status."""
    try:
        with stop_on_signals():
            # Imported here, so that Ctrl-C while NumPy and SciPy load is no traceback either.
            from testbed.cli.commands import execute

            return execute(list(sys.argv[1:] if arguments is None else arguments))
    except Stopped as stopped:
        # On a terminal, the line so far holds an echoed ^C, or a survey's question.
        start = "\n" if sys.stderr.isatty() else ""
        notice(" ".join([f"{start}Stopped.", *getattr(stopped, "__notes__", ())]))
        return stopped.exit_status
