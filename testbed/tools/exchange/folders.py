"""Folders of sweeps: a file for each slot, and for several captures a folder for each."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import listed, natural_key
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import changing_counts
from testbed.formats.powers.readings import settled_dbm
from testbed.formats.sweeps.csv_traces import is_sweep_csv
from testbed.formats.sweeps.reader import SweepValues, read_sweep
from testbed.formats.sweeps.spectra import AS_TABLE, is_spectrum, read_spectrum
from testbed.formats.sweeps.touchstone import SUFFIX
from testbed.formats.sweeps.traces import Traces, ports, usual_name
from testbed.text.encodings import opening
from testbed.text.tables.columns import numberless

_LITTER = "thumbs.db", "desktop.ini", "__macosx"


class Folder:
    """The files of a source: a network analyser's sweeps, or else a spectrum analyser's traces.

    Attributes:
        files: for each capture's folder, its slots' files.
    """

    def __init__(self, source: Path, hints: Hints, notify: Notify) -> None:
        self.files, self._left_out = _find(source, is_sweep, hints, notify)
        self.has_phase = bool(self.files)
        if not self.files:
            self.files, self._left_out = _find(source, is_spectrum, hints, notify)
        if not self.files:
            raise InputError(
                f"{source} has no Touchstone files, sweeps in CSV or spectrum traces"
                f"{f' that match {hints.match}' if hints.match else ''}, nor have its folders. "
                f"Name the folder that holds the sweeps. {AS_TABLE}"
            )

    def expect(self, slots: int, origin: str) -> None:
        """Refuse a folder that has not one file for each of the `slots` that `origin` gives."""
        for folder, files in self.files.items():
            if len(files) != slots:
                others = [path.name for path in self._left_out if path.parent == folder]
                also = f" These are not sweeps: {listed(others)}." if others else ""
                raise InputError(
                    f"{folder} has {len(files)} sweeps, {files[0].name} to {files[-1].name}, but "
                    f"{origin} has {slots} profiles.{_irregular(files)}{also} Give one file for "
                    "each profile; --match PATTERN picks files by name."
                )


def carrier_powers(
    folder: Folder, carrier_hz: float, hints: Hints, origin: str, notify: Notify
) -> Real:
    """(captures, slots) in dBm: the level of each spectrum at its point nearest the carrier."""
    levels, units, peaks_hz = [], set(), []
    for path in itertools.chain(*folder.files.values()):
        spectrum = read_spectrum(path)
        if not spectrum.frequencies_hz[0] <= carrier_hz <= spectrum.frequencies_hz[-1]:
            raise InputError(
                f"{path} has {_span(spectrum.frequencies_hz)}, without the carrier, "
                f"{carrier_hz:.10g} Hz. Correct signal.carrier_hz. {AS_TABLE}"
            )
        at = abs(spectrum.frequencies_hz - carrier_hz).argmin()
        levels.append(spectrum.levels[at])
        units |= spectrum.units
        if (peak := spectrum.levels.argmax()) != at:
            peaks_hz.append(float(spectrum.frequencies_hz[peak]))
    for peak_hz, count in Counter(peaks_hz).most_common(1):
        if 2 * count > len(levels):
            notify(
                f"{origin}: traces are read at the carrier, but most peak at {peak_hz:.10g} Hz. "
                "If that is the signal, set signal.carrier_hz to it."
            )
    power_dbm = settled_dbm(np.array(levels), units, hints.unit_of_power, origin, notify)
    return power_dbm.reshape(len(folder.files), -1)


class Sweeps:
    """A folder's sweeps as the exchange format's snapshots, read a capture at a time."""

    def __init__(self, folder: Folder, config: Config, hints: Hints, notify: Notify) -> None:
        self.files = folder.files
        self._first = next(iter(self.files.values()))[0]
        traces, self._values = read_sweep(self._first), SweepValues([*self.files.values()], notify)
        self._names = _chosen(self._first, traces, config, hints, notify)
        self.frequencies_hz = self._values.of(self._first, traces, self._names[0])[0]
        slots = len(self.files[self._first.parent])
        self.shape: tuple[int, ...] = (
            len(self.files),
            slots,
            len(self.frequencies_hz),
            len(self._names),
        )
        self.dtype: np.dtype[Any] = np.dtype(np.complex128)

    def whole(self) -> NDArray[Any]:
        return np.stack(list(self.rows()))

    def rows(self) -> Iterator[NDArray[Any]]:
        for files in self.files.values():
            yield np.stack([self._snapshot(path) for path in files])

    def _snapshot(self, path: Path) -> Complex:
        traces, columns, wanted = read_sweep(path), [], self.frequencies_hz
        for name in self._names:
            found, values = self._values.of(path, traces, name)
            if found.shape != wanted.shape or not np.allclose(found, wanted, rtol=1e-9, atol=0):
                raise InputError(
                    f"{path} has {_span(found)}, but {self._first} has {_span(wanted)}"
                    f"{_first_difference(found, wanted)}. Every sweep needs the same frequencies; "
                    "is one cut off, rounded by a spreadsheet, or from another set?"
                )
            columns.append(values)
        return np.stack(columns, axis=1)


def entries(folder: Path) -> list[Path]:
    """A folder's files and folders in natural order, without what systems leave there."""
    with opening(folder):
        paths = list(folder.iterdir())
    kept = (
        p for p in paths if not p.name.startswith((".", "~$")) and p.name.lower() not in _LITTER
    )
    return sorted(kept, key=lambda path: natural_key(path.name, path.is_file()))


def is_sweep(path: Path) -> bool:
    if not path.is_file():
        return False
    return bool(SUFFIX.fullmatch(path.suffix)) or (
        path.suffix.lower() == ".csv" and is_sweep_csv(path)
    )


def _find(
    source: Path, is_wanted: Callable[[Path], bool], hints: Hints, notify: Notify
) -> tuple[dict[Path, list[Path]], list[Path]]:
    given = {Path(name).resolve() for name in (hints.profiles, hints.truth) if name is not None}
    left_out: list[Path] = []

    def sweeps(folder: Path) -> list[Path]:
        paths = [p for p in entries(folder) if not p.is_dir() and p.resolve() not in given]
        pattern = (hints.match or "*").lower()
        paths = [path for path in paths if fnmatchcase(path.name.lower(), pattern)]
        files = [path for path in paths if is_wanted(path)]
        left_out.extend(sorted({*paths} - {*files}))
        if len(kinds := sorted({path.suffix.lower() for path in files})) > 1:
            raise InputError(
                f"{folder} has sweeps as {' and as '.join(kinds)}. "
                f"Choose one kind, as with --match '*{kinds[-1]}'."
            )
        return files

    own = sweeps(source)
    inner = {p: files for p in entries(source) if p.is_dir() and (files := sweeps(p))}
    if own and len(inner) > 1:
        raise InputError(
            f"{source} has sweeps of its own ({listed([path.name for path in own])}) and in "
            f"{len(inner)} folders. Name one folder, or pick the files with --match PATTERN."
        )
    found = {source: own} if own else inner
    if not found:
        return {}, []
    unused = [p for p in entries(source) if p.is_dir() and p not in found]
    if names := [str(path.relative_to(source)) for path in left_out + unused]:
        notify(f"{source}: left out {listed(names)}.")
    if len(found) > 1:
        notify(f"{source}: the captures are, in order, {listed([path.name for path in found])}.")
    for folder, files in found.items():
        if remark := _irregular(files):
            notify(f"{folder}: check that the sweeps are in the order of the profiles.{remark}")
            break
    return found, left_out


def _irregular(files: list[Path]) -> str:
    """A sentence on names that break the pattern of the others, or on a gap in their numbers."""
    patterns = [numberless(path.stem.lower()) for path in files]
    usual, count = Counter(patterns).most_common(1)[0]
    if 1 < count < len(files):
        odd = [path.name for path, pattern in zip(files, patterns, strict=True) if pattern != usual]
        return f" Named unlike the others: {listed(odd)}."
    changing = changing_counts([path.stem for path in files])
    if len(changing) == 1:
        steps = np.diff(np.array(changing[0], dtype=object))
        if (steps == 1).sum() * 2 >= len(steps) and (steps != 1).any():
            return f" The numbers jump after {files[int((steps != 1).argmax())].name}."
    return ""


def _chosen(path: Path, traces: Traces, config: Config, hints: Hints, notify: Notify) -> list[str]:
    """The name of each BS antenna's trace."""
    antennas = config.bs.antennas
    names = [usual_name(n) for text in hints.parameter or () for n in re.findall(r"[^\s,]+", text)]
    if not names and antennas == 1:
        measured = [name for name, trace in traces.items() if trace.measured]
        through = [name for name in measured if len({*(ports(name) or (0, 1))}) == 2]
        if len(traces) == 1:
            return [*traces]
        if len(through) == 1:
            notify(f"{path}: {through[0]} is the only transmission measured, and is used.")
            return through
        if config.analyser and (name := usual_name(config.analyser.parameter)) in traces:
            notify(f"{path}: {name} is used, as analyser.parameter says.")
            return [name]
    if len(names) != antennas or len({*names}) != antennas:
        raise InputError(
            f"{path} holds {listed([*traces], 16)}, and bs.antennas is {antennas}. Name the path "
            "from the MS to each BS antenna once, as in --parameter S21 or --parameter S21,S31."
        )
    return names


def _span(frequencies_hz: Real) -> str:
    first, last = frequencies_hz[[0, -1]]
    return f"{len(frequencies_hz)} points from {first:.10g} to {last:.10g} Hz"


def _first_difference(found: Real, wanted: Real) -> str:
    if found.shape != wanted.shape:
        return ""
    at = int(np.isclose(found, wanted, rtol=1e-9, atol=0).argmin())
    return f": point {at + 1} is at {found[at]:.10g} and at {wanted[at]:.10g} Hz"
