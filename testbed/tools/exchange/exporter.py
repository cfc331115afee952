"""From a recording to the exchange format, with its geometry and a calibration's corrections."""

import itertools
import math
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator import EstimatorError, Frame
from estimator.geometry import Real, centred
from estimator.model.correction import SnapshotCorrection
from testbed.errors import InputError
from testbed.formats.arrays import (
    GEOMETRY,
    MAX_WHOLE_VALUES,
    MAY_VARY,
    MEASURED,
    MISSING_SLOTS,
    TRUTH,
)
from testbed.formats.npz import write_member
from testbed.formats.output import staged
from testbed.results.capture import Capture
from testbed.runs.estimation.own import recorded_config
from testbed.store.calibration.selection import for_replay, from_file
from testbed.store.recording import Recording
from testbed.store.recording.codec import array_name
from testbed.tools.exchange.fixes import write_fixes
from testbed.tools.exchange.settings import wiring_array

# These have NaN for a capture that lacks them.
_PADDED = *TRUTH, "slot_times_s"
# These are written once if all captures share them.
_ONCE_OR_EACH = *MAY_VARY, "sweep_s"


def export_captures(
    recording_path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    force: bool = False,
    *,
    calibration: str | os.PathLike[str] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> int:
    """Write a recording's captures to an .npz or .mat file, or its fixes to a .csv file.

    Returns the number of captures.
    `on_notice` is told of damage and of flagged captures. On any error `out` is left as it was.
    With `calibration`, a file from `calibrate` or the recording itself for the one that it stores,
    the snapshots are corrected as for your own estimator, and the fixes are made under it.
    """
    source, out = Path(recording_path), Path(out)
    notify = on_notice or (lambda _: None)
    with staged(out, source, force, calibration) as draft:
        suffix = out.suffix.lower()
        if suffix == ".csv":
            is_stored = calibration is None or Path(calibration).resolve() == source.resolve()
            given = None if is_stored else calibration
            return write_fixes(source, draft, notify, given)
        if suffix not in (".npz", ".mat"):
            raise InputError(
                f"Cannot export to {out}: give a name that ends in .npz, .mat or .csv."
            )
        plan = _plan(source, calibration, notify)
        if suffix == ".mat":
            _write_mat(draft, plan, Recording(source))
        else:
            with zipfile.ZipFile(draft, "w") as archive:
                _write(archive, plan, Recording(source), draft.parent)
    if plan.partial:
        notify(
            f"{source}: left out {plan.partial} captures that lack slots, since the exchange "
            "format needs one shape throughout."
        )
    if plan.flagged:
        notify(
            f"{source}: {plan.flagged} of {plan.count} captures carry quality flags, "
            "which the exchange format does not keep."
        )
    return plan.count


def _plan(
    source: Path, calibration: str | os.PathLike[str] | None, notify: Callable[[str], None]
) -> "_Plan":
    recording = Recording(source, notify)
    if calibration is not None:
        bench = ExportedBench(source, calibration, notify)
        plan = _Plan(recording, bench.corrected)
        plan.add_shared(bench.geometry(plan.shared["frequencies_hz"]))
        return plan
    plan = _Plan(recording, lambda capture: capture)
    try:
        plan.add_shared(ExportedBench(source, None, notify).geometry(plan.shared["frequencies_hz"]))
    except (InputError, EstimatorError) as error:
        # The captures are worth having even if what is stored beside them cannot be used.
        notify(f"The export has no geometry. {error}")
    return plan


def _values(capture: Capture) -> dict[str, NDArray[Any]]:
    """A capture's part of each array, without the truth and the times that are unknown."""
    values: dict[str, NDArray[Any]] = {
        array_name(capture): capture.snapshots,
        "pilots": capture.frame.pilots,
        "profiles": capture.frame.profiles,
        "frequencies_hz": capture.frame.frequencies_hz,
        "sweep_s": np.array(capture.sweep_s, float),
    }
    if capture.slot_times_s is not None:
        values["slot_times_s"] = capture.slot_times_s
    for name in TRUTH:
        known = getattr(capture.truth or Truth(), name.removeprefix("truth_"))
        if known is not None:
            values[name] = np.array(known, float) if known else np.empty((0, 3))
    return values


class _Plan:
    """A first pass over the recording, since an array's shape is written before its values.

    Attributes:
        shared: the arrays that are the same in every capture.
        shapes, dtypes: of one capture's part of each array.
    """

    def __init__(self, recording: Recording, corrected: Callable[[Capture], Capture]) -> None:
        self.corrected = corrected
        self.count = self.flagged = self.partial = 0
        self.shared: dict[str, NDArray[Any]] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.dtypes: dict[str, np.dtype[Any]] = {}
        for capture in recording.captures():
            if MISSING_SLOTS in capture.flags:
                self.partial += 1
                continue
            values = _values(corrected(capture))
            if self.count == 0:
                self.shared = {name: values[name] for name in (*_ONCE_OR_EACH, "frequencies_hz")}
            for name, part in values.items():
                if not self._add(name, part):
                    raise InputError(
                        f"{recording.path}: {name} changes at capture {capture.index}, and the "
                        "exchange format needs one shape and one set of frequencies throughout. "
                        "Read the captures in Python with testbed.recording.Recording."
                    )
            self.count += 1
            self.flagged += bool(capture.flags)
        if self.count == 0:
            raise InputError(f"{recording.path} holds no whole capture: nothing to export.")
        if self.shared.get("sweep_s") == 0:  # the format's default
            del self.shared["sweep_s"], self.shapes["sweep_s"]

    def add_shared(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.shared |= arrays
        for name, array in arrays.items():
            self._add(name, array)

    def _add(self, name: str, part: NDArray[Any]) -> bool:
        """Allow for one more capture's part; False if the format cannot."""
        shape = self.shapes.setdefault(name, part.shape)
        self.dtypes[name] = np.promote_types(self.dtypes.get(name, part.dtype), part.dtype)
        if name in MEASURED and len({*MEASURED} & {*self.shapes}) > 1:
            return False
        if name in _PADDED:
            self.shapes[name] = max(shape, part.shape)  # the most scatterers
            return True
        shared = self.shared.get(name, part)
        if shared is not part and not np.array_equal(shared, part):
            del self.shared[name]
            return name in _ONCE_OR_EACH and part.shape == shape
        return part.shape == shape

    def part(self, name: str, values: dict[str, NDArray[Any]]) -> NDArray[Any]:
        """One capture's part of an array, with NaN where it is unknown."""
        if name not in _PADDED:
            return values[name]
        padded = np.full(self.shapes[name], np.nan)
        if name in values:
            padded[: len(values[name])] = values[name]
        return padded


def _planned(plan: _Plan, recording: Recording) -> Iterator[Capture]:
    whole = (capture for capture in recording.captures() if MISSING_SLOTS not in capture.flags)
    count = 0
    for capture in itertools.islice(whole, plan.count):  # it may be growing
        count += 1
        yield plan.corrected(capture)
    if count != plan.count:
        raise InputError(f"{recording.path} changed during the export. Export it again.")


def _write_mat(path: Path, plan: _Plan, recording: Recording) -> None:
    from scipy.io import savemat

    shapes = {n: (plan.count, *shape) for n, shape in plan.shapes.items() if n not in plan.shared}
    if max(map(math.prod, shapes.values())) >= MAX_WHOLE_VALUES - 64:
        raise InputError(
            f"{recording.path} is too large for a .mat file, whose arrays end at 2 GiB. "
            "Export it to .npz."
        )
    arrays = {name: np.empty(shape, plan.dtypes[name]) for name, shape in shapes.items()}
    for at, capture in enumerate(_planned(plan, recording)):
        values = _values(capture)
        for name, array in arrays.items():
            array[at] = plan.part(name, values)
    with path.open("wb") as file:
        savemat(file, arrays | plan.shared, oned_as="column")


def _write(archive: zipfile.ZipFile, plan: _Plan, recording: Recording, scratch: Path) -> None:
    with ExitStack() as stack:
        # A zip file takes one member at a time, so all but the snapshots wait in scratch files.
        spools: dict[str, IO[bytes]] = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            for name in plan.shapes
            if name not in MEASURED and name not in plan.shared
        }

        def snapshots() -> Iterator[NDArray[Any]]:
            for capture in _planned(plan, recording):
                values = _values(capture)
                for name, spool in spools.items():
                    spool.write(plan.part(name, values).tobytes())
                yield capture.snapshots

        def spooled(name: str) -> Iterator[NDArray[Any]]:
            spools[name].seek(0)
            while block := spools[name].read(1 << 16):
                yield np.frombuffer(block, plan.dtypes[name])

        for name, shape in plan.shapes.items():  # snapshots comes first, and fills the spools
            if name in plan.shared:
                write_member(archive, name, shape, plan.dtypes[name], [plan.shared[name]])
            else:
                parts = spooled(name) if name in spools else snapshots()
                write_member(archive, name, (plan.count, *shape), plan.dtypes[name], parts)


class ExportedBench:
    """A recording's bench, under the given calibration or else under the one that it stores.

    Only a calibration that is given corrects the snapshots. The recording's own path gives the one
    that it stores.
    """

    def __init__(
        self,
        source: Path,
        calibration: str | os.PathLike[str] | None,
        notify: Callable[[str], None],
    ) -> None:
        recording = Recording(source)
        self._corrects = calibration is not None
        given = None
        if calibration is not None and os.path.realpath(calibration) != os.path.realpath(source):
            given = from_file(calibration)
        self._config, self._wiring = recorded_config(recording), wiring_array(recording)
        chosen = for_replay(recording, self._config, given, False, notify)
        if self._corrects:
            if chosen is None:
                raise InputError(f"{source} stores no calibration. Name one of `ristb calibrate`.")
            (given or chosen).tell_verdict(notify)
        self._calibration = None if chosen is None else chosen.content.correction
        self._last: tuple[Frame, SnapshotCorrection] | None = None

    def corrected(self, capture: Capture) -> Capture:
        """The capture as it is to be written, in its own precision."""
        if not self._corrects or self._calibration is None:
            return capture
        if capture.is_power:
            raise InputError(
                "A calibration corrects phases, and these captures are of power alone. Export "
                "without --calibration, or export the fixes to a .csv file."
            )
        if self._last is None or self._last[0] != capture.frame:
            layout = self._config.layout(capture.frame.frequencies_hz)
            fitted = self._calibration.at(layout.carrier_hz)
            try:
                self._last = capture.frame, SnapshotCorrection(layout, capture.frame, fitted)
            except EstimatorError as error:
                raise InputError(f"Capture {capture.index} cannot be corrected: {error}") from error
        correction = self._last[1]
        snapshots: Any = correction.apply(capture.snapshots).astype(capture.snapshots.dtype)
        return replace(capture, frame=correction.frame, snapshots=snapshots)

    def geometry(self, frequencies_hz: Real) -> dict[str, NDArray[Any]]:
        """The arrays named in `GEOMETRY`, and any wiring."""
        layout = self._config.layout(frequencies_hz)
        if self._calibration is not None:
            layout = self._calibration.at(layout.carrier_hz).mounted(layout)
        ris, bs, ms = layout.ris, layout.bs, layout.ms
        values = (
            ris.position_m,
            ris.normal,
            ris.up,
            np.add(ris.position_m, ris.offsets_m()),
            np.add(bs.position_m, bs.offsets_m()),
            centred(ms.antennas, ms.spacing_m),
            [layout.carrier_hz],
            [self._corrects],
        )
        arrays = {name: np.array(each, float) for name, each in zip(GEOMETRY, values, strict=True)}
        return arrays | self._wiring
