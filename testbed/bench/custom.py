"""Making the drivers that a config names. Only a run on hardware loads a user's own class."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from drivers import Bench, BenchError, LinkError
from testbed.bench.checked import (
    checked_frequencies,
    checked_level,
    checked_settings,
    checked_sweep,
)
from testbed.config import Config
from testbed.config.keys import names_a_class
from testbed.errors import InputError
from testbed.formats.code import load_module

_Check = Callable[[Any], Any]
_CHECKS: dict[str, _Check] = {
    "open": checked_settings,
    "frequencies_hz": lambda answer: checked_frequencies(answer, "frequencies_hz"),
    "read_dbm": checked_level,
    "sweep": checked_sweep,
}


@contextmanager
def as_config_error(config: Config, section: str) -> Iterator[None]:
    """Making a driver touches nothing, so what it refuses is the config's fault."""
    try:
        yield
    except BenchError as error:
        raise InputError(f"{config.origin}: in [{section}], {error}") from error


def load_driver(config: Config, section: str, protocol: type) -> Any:
    """An instance of the section's "module:Class" or "file.py:Class", made with its `options`.

    A file or module is looked for beside the config, and may import its neighbours.
    """
    keys = getattr(config, section)
    name, options = keys.driver, keys.options
    where = f"{config.origin}: {section}.driver = {name!r}"
    if not names_a_class(name):
        raise InputError(f'{where} must have the form "module:Class" or "file.py:Class"')
    source, _, class_name = name.rpartition(":")
    try:
        driver = getattr(load_module(source, config.folder), class_name)(**(options or {}))
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} cannot be loaded: {type(error).__name__}: {error}") from error
    needed = [each for each in dir(protocol) if not each.startswith("_")]
    if missing := [each for each in needed if not callable(getattr(driver, each, None))]:
        raise InputError(f"{where} lacks the methods {', '.join(missing)}")
    guarded = _Guarded()
    optional = [each for each in ("truth", "verify") if callable(getattr(driver, each, None))]
    for method in (*needed, *optional):
        # A whole bench's answers are checked by the run; a device's are used before that.
        check = None if protocol is Bench else _CHECKS.get(method)
        call = _with_bench_errors(getattr(driver, method), f"{class_name}.{method}", check)
        setattr(guarded, method, call)
    return guarded


class _Guarded:
    """A user's driver whose methods raise only the bench's own errors."""


def _with_bench_errors(
    method: Callable[..., Any], name: str, check: _Check | None
) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            answer = method(*arguments)
        except BenchError:
            raise
        except (Exception, SystemExit) as error:
            # Sockets and serial ports report a lost link as one OSError or another.
            kind = LinkError if isinstance(error, OSError | EOFError) else BenchError
            raise kind(f"{name} raised {type(error).__name__}: {error}") from error
        return answer if check is None else check(answer)

    return call
