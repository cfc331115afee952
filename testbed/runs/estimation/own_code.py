"""A user's estimator class: loading it, taking it to workers, and saying where it failed."""

import ast
import os
import sys
import tempfile
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

from estimator import EstimatorError
from testbed.errors import InputError
from testbed.formats.code import load_module
from testbed.text.terminal import printable

# Of an exception's text. An array in it would otherwise fill the screen and the recording.
_MAX_MESSAGE = 400
# As many as a study's methods, with room to spare.
_MAX_LOADED = 16

# The classes that this process has loaded, each with its file, by their `OwnCode.reading`.
_loaded: dict[str, tuple[Any, str]] = {}
# On a worker, the folders that were put on the module path, and the scratch ones among them.
_worker_folders: set[str] = set()
_scratch: dict[str, tempfile.TemporaryDirectory[str]] = {}


class OwnMethodError(EstimatorError):
    """The user's class raised an exception, or gave what is no fix."""


@dataclass(frozen=True)
class OwnCode:
    """A class as it was when it was read. It is plain data, so that it can be sent to a worker.

    Attributes:
        name: "file.py:Class" or "module:Class".
        folder: where its file or its top package lies on the machine that read it.
        files: the name and the content of its file, then of the neighbours that it imports. There
            are none for a package, which workers must have installed.
        digest: of that code, or of the package's module.
        reading: tells this reading from any other, so that each is loaded once by each process.
    """

    name: str
    folder: str
    files: tuple[tuple[str, bytes], ...] = field(repr=False)
    digest: str
    reading: str

    def load(self) -> Any:
        """The class; an `InputError` if this is a worker that cannot load it."""
        if self.reading not in _loaded:
            source, _, class_name = self.name.rpartition(":")
            folder = self._unpacked()
            source = str(folder / self.files[0][0]) if self.files else source
            _keep(self.reading, _import(source, class_name, folder, f"On a worker, {self.name}"))
        return _loaded[self.reading][0]

    @contextmanager
    def running(self) -> Iterator[None]:
        """For a call into the class: its prints go to standard error, and whatever it raises
        becomes an `OwnMethodError`. Ctrl-C passes."""
        self.load()
        path = _loaded[self.reading][1]
        try:
            with redirect_stdout(sys.stderr):
                yield
        except (KeyboardInterrupt, OwnMethodError):
            raise
        except BaseException as error:
            raise OwnMethodError(f"{self.name} raised {_described(error, path)}") from error

    def _unpacked(self) -> Path:
        """The folder itself, with any data in it, if this worker sees it. Otherwise a copy."""
        folder = Path(self.folder)
        if any(_content(folder / name) != content for name, content in self.files):
            if self.digest not in _scratch:
                _scratch[self.digest] = tempfile.TemporaryDirectory(prefix="ristb-")
            folder = Path(_scratch[self.digest].name).resolve()
            for name, content in self.files:
                (folder / name).write_bytes(content)
        # A cluster's worker outlives a study, and may hold an earlier version of a neighbour.
        for name, _ in self.files:
            held = getattr(sys.modules.get(Path(name).stem), "__file__", None)
            if held and str(Path(held).parent) in _worker_folders:
                del sys.modules[Path(name).stem]
        sys.path[:] = [each for each in sys.path if each not in _worker_folders]
        if self.files and str(folder) not in sys.path:
            _worker_folders.add(str(folder))
        return folder


def read_code(name: str, folder: Path, origin: str) -> OwnCode:
    """Load the class `name`, beside the config in `folder` or else in the working folder.

    Raises:
        InputError: it is missing, fails to load, or has no `estimate`. `origin` names the config.
    """
    source, _, class_name = name.rpartition(":")
    top = source.partition(".")[0]
    if not any(os.path.exists(folder / each) for each in (source, top, f"{top}.py")):  # noqa: PTH110
        folder = Path()
    found = _import(source, class_name, folder, f"{origin}: the estimator {name}")
    path = Path(found[1])
    is_package = path.stem == "__init__" or ("." in source and not source.lower().endswith(".py"))
    files = _with_neighbours(path) if path.suffix.lower() == ".py" and not is_package else {}
    digest = sha256(repr(files or _content(path)).encode()).hexdigest()
    home = path.parent if files else folder.resolve()
    code = OwnCode(name, str(home), tuple(files.items()), digest, uuid.uuid4().hex)
    _keep(code.reading, found)
    return code


def _keep(reading: str, found: tuple[Any, str]) -> None:
    _loaded[reading] = found
    if len(_loaded) > _MAX_LOADED:
        del _loaded[next(iter(_loaded))]


def _import(source: str, class_name: str, folder: Path, subject: str) -> tuple[Any, str]:
    """The class, and its module's file."""
    try:
        with redirect_stdout(sys.stderr):
            module = load_module(source, folder)
    except (Exception, SystemExit) as error:
        if isinstance(error, FileNotFoundError) and _line_in(error, source) is None:
            raise InputError(
                f"{subject} cannot be loaded: there is no file {source} beside the config or in "
                "the working folder"
            ) from error
        raise InputError(f"{subject} cannot be loaded: {_described(error, source)}") from error
    found = getattr(module, class_name, None)
    if not callable(found):
        usable = [n for n, each in vars(module).items() if callable(getattr(each, "estimate", 0))]
        others = f"; it has {', '.join(usable)}" if usable else ""
        raise InputError(f"{subject} cannot be loaded: {source} has no {class_name}{others}")
    if isinstance(found, type) and not callable(getattr(found, "estimate", None)):
        raise InputError(f"{subject} lacks the method estimate(snapshots)")
    return found, str(Path(getattr(module, "__file__", None) or source).resolve())


def _content(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


def _with_neighbours(path: Path) -> dict[str, bytes]:
    """The file, and the files beside it that it imports, directly or through each other."""
    files: dict[str, bytes] = {}
    waiting = [path.name]
    while waiting:
        if (name := waiting.pop()) in files or (content := _content(path.parent / name)) is None:
            continue
        files[name] = content
        with suppress(SyntaxError, ValueError):  # it is reported if that file is ever imported
            for node in ast.walk(ast.parse(content)):
                if isinstance(node, ast.Import):
                    waiting += [f"{each.name}.py" for each in node.names]
                elif isinstance(node, ast.ImportFrom):
                    waiting.append(f"{node.module}.py")
    return files


def _line_in(error: BaseException, source: str) -> str | None:
    """The last line that ran in the user's file or module, or in a file beside it."""
    names = Path(source).name, f"{source.rpartition('.')[2]}.py"
    folder, place = None, None
    for frame, line in traceback.walk_tb(error.__traceback__):
        path = Path(frame.f_code.co_filename)
        if folder is None and path.name in names and path.parent != Path(__file__).parent:
            folder = path.parent
        if path.parent == folder:
            place = f"{path.name}, line {line}"
    return place


def _described(error: BaseException, source: str) -> str:
    """As in "KeyError: 'a' (mine.py, line 12)". A `SyntaxError`'s own text has its line."""
    text = ""
    with suppress(Exception):
        text = " ".join(str(error).split())
    text = text if len(text) <= _MAX_MESSAGE else f"{text[:_MAX_MESSAGE]}..."
    place = _line_in(error, source)
    return printable(type(error).__name__ + f": {text}" * bool(text) + f" ({place})" * bool(place))
