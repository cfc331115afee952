"""What an export adds to a recording's captures: the geometry, and a calibration's corrections."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator import EstimatorError, Frame
from estimator.geometry import Real, centred
from estimator.model.correction import SnapshotCorrection
from testbed.errors import InputError
from testbed.formats.arrays import GEOMETRY
from testbed.results.capture import Capture
from testbed.runs.estimation.own import recorded_config
from testbed.store.calibration.selection import for_replay, from_file
from testbed.store.recording import Recording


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
        self._config = recorded_config(recording)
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
        if capture.power_dbm is not None:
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
        """The arrays named in `GEOMETRY`."""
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
        return {name: np.array(each, float) for name, each in zip(GEOMETRY, values, strict=True)}
