"""Reading the sweeps of one source, of either kind, as complex values."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from estimator.geometry import Complex, Real
from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.hints import Notify
from testbed.formats.sweeps.csv_traces import read_sweep_csv
from testbed.formats.sweeps.touchstone import SUFFIX, read_touchstone
from testbed.formats.sweeps.traces import Trace, Traces, settled

_NEIGHBOURS = 16  # files that are read ahead, where one alone does not show its units
# Fewer are read ahead where they would together exceed about this size.
_NEIGHBOUR_BYTES = 1 << 24


def read_sweep(path: Path) -> Traces:
    return read_touchstone(path) if SUFFIX.fullmatch(path.suffix) else read_sweep_csv(path)


class SweepValues:
    """Turns the traces in each capture's files into values. A remark on units is made once."""

    def __init__(self, captures: Sequence[Sequence[Path]], notify: Notify) -> None:
        self._captures, self._notify = captures, notify
        self._said: set[str] = set()

    def of(self, path: Path, traces: Traces, name: str) -> tuple[Real, Complex]:
        """The frequencies in Hz and the values of one of a file's traces."""
        trace = _named(path, traces, name)
        if not np.isfinite(trace.frequencies_hz).all():
            line = trace.lines[int(np.argmin(np.isfinite(trace.frequencies_hz)))]
            raise InputError(f"{path}, line {line}: the frequency is not a number. Save it again.")

        def neighbours() -> list[Trace]:
            others = (each.get(trace.name) for each in self._sample)
            return [trace, *(t for t in others if t and t.form == trace.form and t.path != path)]

        if not (np.isfinite(trace.first) & np.isfinite(trace.second)).any():
            values = trace.values(("db", "deg") if trace.form[0] == "db" else ("re", "im"))
        else:
            values = trace.values(
                settled(trace, neighbours, lambda text: self._notify_once(path, text))
            )
        if not np.isfinite(values).all():
            at = int(np.argmin(np.isfinite(values)))
            heading = trace.headings[int(np.isfinite(trace.first[at]))]
            fault = f"{path}, line {trace.lines[at]}: the cell of {heading} is empty or no number."
            if len(self._captures) == 1:
                raise InputError(f"{fault} Save the sweep again.")
            self._notify_once(path.parent, f"{fault} Its capture is flagged.", str(path.parent))
        return trace.frequencies_hz, values

    def _notify_once(self, path: Path, text: str, key: str | None = None) -> None:
        key = key or re.sub(r"from \S+ to \S+", "", text.removeprefix(str(path)))
        if key not in self._said:
            self._said.add(key)
            self._notify(text)

    @cached_property
    def _sample(self) -> list[Traces]:
        """Files from all over the source."""
        files = [path for capture in self._captures for path in capture]
        count = min(_NEIGHBOURS, _NEIGHBOUR_BYTES // max(files[0].stat().st_size, 1) + 1)
        return [read_sweep(path) for path in files[:: -(-len(files) // count)]]


def _named(path: Path, traces: Traces, name: str) -> Trace:
    """The trace of that name, or the only one that the user has put a name of their own before."""
    if name in traces:
        return traces[name]
    # A memory trace, or one converted to an impedance or admittance, is not what was measured.
    own = [n for n in traces if n.endswith(f"_{name}") and not re.search(r"MEM|(^|_)[ZY]_", n)]
    if len(own) != 1:
        raise InputError(
            f"{path} has no {name} with its phase. Give --parameter one of: {listed([*traces])}."
        )
    return traces[own[0]]
