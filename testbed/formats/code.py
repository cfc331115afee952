"""Importing a user's own Python file or module."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def names_a_file(source: str) -> bool:
    return source.lower().endswith(".py")


def load_module(source: str, folder: Path) -> ModuleType:
    """Run "file.py", or import "module". It is looked for in `folder`, and may import its
    neighbours. Whatever its code raises is passed on."""
    if not names_a_file(source):
        _search(folder)
        return importlib.import_module(source)
    path = folder / source if (folder / source).is_file() else Path(source)
    _search(path.parent)
    spec = importlib.util.spec_from_file_location(f"ristb_own_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    # Dataclasses look their module up by name while it is still being run.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _search(folder: Path) -> None:
    """Last in the path, so that a file there cannot stand in for an installed module."""
    if (name := str(folder.resolve())) not in sys.path:
        sys.path.append(name)
