"""From a path, a shipped name or a dict to a checked `Config`.

Files may be UTF-8, UTF-16 or a Windows code page, with any line ends, up to 1 MiB. Keys and choices
may be in any letter case. Numbers take a decimal point, or with `--set` a decimal comma.

A config's mistakes are listed in one message, with the file, the key and what is allowed:

    lab.toml has 2 problems:
      bs.antennas must be a whole number from 1 up to 4,096, not 0
      unknown key ms.rotaton; did you mean ms.rotation? [ms] takes antennas, rotation, ...
"""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from testbed.config.messages import explain, quoted
from testbed.config.model import NamedFile, Sections
from testbed.config.overrides import (
    FILE_KEYS,
    file_keys_set_by,
    keys_set_by,
    parse_override,
    set_key,
)
from testbed.config.plausibility import doubts, refuse_impossible, warnings
from testbed.config.scopes import scope_of
from testbed.config.suggestions import nearest
from testbed.errors import InputError
from testbed.text.encodings import read_text
from testbed.text.kinds import refuse_other_kind
from testbed.text.terminal import notice

# A shipped config has a few KiB.
MAX_CONFIG_BYTES = 1 << 20
# No key of ours nests half as deep; the limit keeps a wrong file from exhausting the stack.
_MAX_DEPTH = 16

# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212\u2013\u201c\u201d\u2018\u2019", "  --\"\"''")


class Config(Sections):
    """A checked config. Make one with `load_config`."""

    def with_data(self, data: Mapping[str, Any], overrides: Sequence[str] = ()) -> "Config":
        """A config from a changed `to_dict`, with this one's origin, folder and named files."""
        config = config_from_dict(data, self.origin, overrides, self.folder).with_files_of(self)
        config._overridden = self._overridden + config._overridden
        return config

    def with_files_of(self, other: "Config") -> "Config":
        """With each file of `other` that both name, unless this one has its own."""
        names, others = self._file_names(), other._file_names()
        return self._with({k: f for k, f in other._files.items() if names.get(k) == others.get(k)})

    def with_files_in(self, keys: Collection[str], *folders: Path) -> "Config":
        """Allowed to open the files that `keys` name, each from the first folder that has it."""
        names = {key: name for key, name in self._file_names().items() if key in keys}
        paths = {key: _first_existing(name, folders) for key, name in names.items()}
        return self._with({key: NamedFile(path.absolute()) for key, path in paths.items()})

    def _file_names(self) -> dict[str, str]:
        frame, twin = self.frame, self.twin
        names = frame.book_name if frame else None, twin.traced if twin else None
        return {key: name for key, name in zip(FILE_KEYS, names, strict=True) if name}

    def _with(self, files: dict[str, NamedFile]) -> "Config":
        copy = self.model_copy()
        copy._files = files | self._files
        return copy


def with_run_settings(
    config: Config, *, captures: int | None = None, seed: int | None = None
) -> Config:
    """`config` with these keys of its [run] section replaced, and checked like any other key."""
    settings = {"captures": captures, "seed": seed}
    given = {key: value for key, value in settings.items() if value is not None}
    if not given:
        return config
    data = config.to_dict()
    return config.with_data(data | {"run": data["run"] | given})


def shipped_folder(name: str) -> Path:
    """The "configs" or the "examples" that come with ristb."""
    package = Path(__file__).resolve().parents[1]
    in_wheel, in_checkout = package / name, package.parent / name
    return in_wheel if in_wheel.is_dir() else in_checkout


def shipped_configs() -> dict[str, Path]:
    """The configs that come with ristb, by name."""
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("*.toml"))}


def load_config(
    source: str | Path, overrides: Sequence[str] = (), *, on_notice: Callable[[str], None] = notice
) -> Config:
    """Read a TOML file or, where there is no such file, the shipped config of that name.

    Args:
        overrides: each "section.key=value", applied in order.
        on_notice: told of each value that is possible, but more likely in the wrong unit.

    Raises:
        InputError: naming the file, the key and the allowed values.
    """
    path = find_config(str(source))
    try:
        config = _read(path, str(source), overrides)
    except InputError:
        refuse_other_kind(path, "a config", ["config"])
        raise
    refuse_impossible(config)
    for warning in warnings(config):
        on_notice(warning)
    return config


def _read(path: Path, origin: str, overrides: Sequence[str]) -> Config:
    text = read_text(path, MAX_CONFIG_BYTES)
    data = plain_data(parse_toml(text, origin), origin)
    keys = {".".join(parse_override(override)[0]) for override in overrides}
    if not keys & {"ris", "ris.element_states"}:
        read_named_states(data, path.parent)
    config = _validated(data, origin, overrides, path.parent)
    return config.with_files_in(FILE_KEYS, path.parent)


def config_from_dict(
    data: Mapping[str, Any], origin: str, overrides: Sequence[str] = (), folder: Path = Path()
) -> Config:
    """Check nested dicts as `load_config` checks a file. `origin` names them in messages.

    `data` may come from a recording, so a file that it names is never opened. One that `overrides`
    name is looked for in the working folder, and then in `folder`. For the same reason, an
    implausible value is refused only if `overrides` bring it about.
    """
    config = _validated(data, origin, overrides, folder)
    if overrides and any(doubt.is_impossible for doubt in doubts(config)):
        stored = []
        with suppress(InputError):  # the overrides may be what completes the data
            stored = doubts(_validated(data, origin, (), folder))
        refuse_impossible(config, stored)
    return config


def stored_config(data: Mapping[str, Any], origin: str, overrides: Sequence[str]) -> Config:
    """A recording's config. The tables that decided what was measured stay as they were, since
    they say which bench a calibration is for."""
    config = config_from_dict(data, origin, overrides)
    tables = {key.partition(".")[0] for key in config.overridden}
    if kept := [name for name in tables if (own := scope_of(Config, [name])) and own.is_measured]:
        stored = config_from_dict(data, origin)
        return config.model_copy(update={name: getattr(stored, name) for name in kept})
    return config


def _validated(
    data: Mapping[str, Any], origin: str, overrides: Sequence[str], folder: Path
) -> Config:
    if not isinstance(data, Mapping):
        raise InputError(f"{origin}: a config is a table of sections, not {quoted(data)}")
    plain = plain_data(data, origin)
    named, overridden = [], []
    for override in overrides:
        steps, value = parse_override(override)
        for key in file_keys_set_by(".".join(steps)):
            named.append(key)
            section, name = key.split(".")
            if isinstance(table := plain.get(section), dict):
                table.pop(f"{name}_sha256", None)  # it is that of the file before
        set_key(plain, steps, value)
        plain = plain_data(plain, f"--set {quoted(override)}")
        overridden += keys_set_by(steps, value)
        if steps in (["ris"], ["ris", "element_states"]):
            read_named_states(plain, Path(), folder)
    if overrides and not origin.endswith(" (with --set)"):
        origin = f"{origin} (with --set)"
    try:
        config = Config.model_validate(plain, context={"origin": origin, "folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, plain, origin)) from None
    config._overridden = tuple(overridden)
    return config.with_files_in(named, Path(), folder)


def read_named_states(data: dict[str, Any], *folders: Path) -> None:
    """Where `ris.element_states` names a file, put its table there. An empty name means none."""
    ris = data.get("ris")
    if not isinstance(ris, dict) or not isinstance(name := ris.get("element_states"), str):
        return
    del ris["element_states"]
    if name:
        from testbed.config.states import read_states

        if "\0" in name:
            raise InputError(f"ris.element_states must name a file, not {quoted(name)}")
        ris["element_states"] = read_states(_first_existing(name, folders))


def _first_existing(name: str, folders: Sequence[Path]) -> Path:
    paths = [folder / name for folder in folders]
    return next(filter(os.path.exists, paths), paths[0])


def find_config(source: str) -> Path:
    """The file at `source`, or else the shipped config of that name."""
    # Unlike Path's methods, these do not raise for a name that is too long or out of reach.
    if os.path.exists(source) and not os.path.isdir(source):  # noqa: PTH110, PTH112
        return Path(source)
    shipped = shipped_configs()
    if source.lower() in shipped:
        return shipped[source.lower()]
    refuse_other_kind(source, "a config", ["config"])
    if re.match(r"[\w.]+=", source):
        raise InputError(f"{source} is no config file. To change a key, write --set {source}")
    if source.lower().endswith(".ristb"):
        raise InputError(
            f"{source} is no config file. To make a recording, use "
            f"`ristb run --record {source}`; `ristb replay` reads one"
        )
    match = f"{source}.toml" if os.path.lexists(f"{source}.toml") else None
    match = match or nearest(source.lower(), shipped)
    hint = f"; did you mean {match}?" if match else "."
    raise InputError(
        f"{source} is neither a config file nor a shipped config{hint} "
        f"Give the path of a .toml file, or one of: {', '.join(shipped)}"
    )


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """TOML as people type it, or an `InputError` that shows the line."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise _too_deep(origin) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        advice = 'Write key = value, with quotes around "text" and # before a comment'
        if re.search(r"=\s*[-+]?\d+,\d", line):
            advice = "Write a number with a decimal point and no commas, and a list in [brackets]"
        raise InputError(
            f"{origin} is not valid TOML: {error}, in {quoted(line.strip())}. {advice}"
        ) from None


def _too_deep(origin: str) -> InputError:
    return InputError(f"{origin} nests values more than {_MAX_DEPTH} deep; is it a config?")


def plain_data(value: Any, origin: str, depth: int = 0, keep_case: bool = False) -> Any:
    """A copy made of dicts and lists, with keys in lower case unless they are a driver's own."""
    if depth > _MAX_DEPTH:
        raise _too_deep(origin)
    if isinstance(value, list | tuple):
        return [plain_data(item, origin, depth + 1, keep_case) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = str(key) if keep_case else str(key).lower()
        if name in table:
            raise InputError(f"{origin} has {quoted(name)} twice, in two letter cases; keep one")
        table[name] = plain_data(item, origin, depth + 1, keep_case or name == "options")
    return table
