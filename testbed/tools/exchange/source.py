"""From a source of any kind to its captures."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from drivers import Truth
from estimator import EstimatorError, Frame
from estimator.geometry import Real
from testbed.config import Config
from testbed.config.sections import SignalSection
from testbed.errors import InputError
from testbed.formats.arrays import AXES, TIMES, Array, Held, check_arrays, varies
from testbed.formats.axes import other_orders, with_truths
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import Labels, SlotFiles
from testbed.formats.names import WIRING, known_arrays
from testbed.formats.output import refuse_same_file
from testbed.formats.powers.layouts import lists_powers
from testbed.formats.powers.reader import read_powers
from testbed.formats.powers.readings import Book
from testbed.formats.profiles.files import config_lengths, converted, holds_table, read_frame_file
from testbed.formats.profiles.reader import labelled_profiles
from testbed.formats.profiles.units import Wanted
from testbed.formats.profiles.words import named_by_words
from testbed.formats.sigmf import reader as sigmf
from testbed.formats.slot_times import checked_times
from testbed.formats.sources import holds_arrays, open_arrays
from testbed.formats.sweeps.spectra import TABLE_SUFFIXES
from testbed.runs.frames.codebooks import with_book
from testbed.runs.frames.schedule import build_frame
from testbed.tools.exchange.folders import Folder, Sweeps, carrier_powers, entries, is_sweep
from testbed.tools.exchange.measured import Captures, Measured, PowerAlone, Snapshots, captures_of

_NO_PROFILES = (
    "Give --profiles a CSV, .npz or .mat file, or the word config for the config's frame."
)
# A table of powers may use a part of a codebook. This has a beam for each degree of a half-space.
_USUAL_PROFILES = 181**2


@dataclass
class Source:
    """A file or folder of measurements. What must stay open while it is read goes on `stack`.

    Attributes:
        folders: the captures' names, where they come from folders or from a table's labels.
        count: how many captures there are, where that is known before they are read.
        measured: snapshots or power alone, which `captures` decides for all that follows.
        wiring: an export's note of the wiring that its profiles are under.
    """

    path: Path
    config: Config
    hints: Hints
    out: Path
    scratch: Path
    notify: Notify
    stack: ExitStack
    folders: Sequence[str] = ()
    count: int | None = None
    measured: Measured = field(default_factory=Snapshots)
    wiring: Array | None = None

    @property
    def seed(self) -> int | None:
        """That of the frame, if it was drawn from the config."""
        if not self.hints.frame_from_config:
            return None
        return self.config.run.seed if self.hints.seed is None else self.hints.seed

    def captures(self) -> Captures:
        source = self.path
        if os.path.isdir(source):  # noqa: PTH112 - Path's raises where it may not look
            inside = [p for p in entries(source) if p.suffix.lower() == ".sigmf-meta"]
            if len(inside) > 1:
                raise InputError(f"{source} holds {len(inside)} SigMF recordings. Name one.")
            return self._from_iq(inside[0]) if inside else self._from_sweeps()
        if not holds_arrays(source) and sigmf.is_sigmf(source):
            return self._from_iq(source)
        if is_sweep(source) and not lists_powers(source):
            raise InputError(
                f"{source} is one sweep. Name the folder that has one for each profile."
            )
        if source.suffix.lower() in TABLE_SUFFIXES:
            return self._from_table()
        return self._from_arrays()

    def _given_frame(
        self, sweeps: SlotFiles = (), wanted: Wanted | None = None
    ) -> dict[str, Array]:
        """The profiles that --profiles or --seed gives, and the pilots that come with them."""
        config, hints, notify = self.config, self.hints, self.notify
        if (seed := self.seed) is None:
            if hints.profiles is None:
                return {}
            return read_frame_file(
                Path(hints.profiles), config, hints, self.scratch, notify, sweeps, wanted=wanted
            )
        if config.signal is None and config.frame and config.frame.profiles == "beams":
            raise config.missing("signal", "the carrier_hz for which the beams were formed")
        # Other profiles, and pilots, do not depend on the frequencies, which the source may give.
        signal = config.signal or SignalSection(carrier_hz=1e9, bandwidth_hz=1, subcarriers=1)
        frame = build_frame(with_book(config.model_copy(update={"signal": signal}), notify), seed)
        return {"profiles": Held(frame.profiles), "pilots": Held(frame.pilots)}

    def _with_pilots(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """The arrays, with pilots of 1 where a single MS antenna has none."""
        if "pilots" in arrays:
            return dict(arrays)
        if self.config.ms.antennas > 1:
            raise InputError(
                f"{self.path} lacks pilots (slots, MS antennas), and ms.antennas is "
                f"{self.config.ms.antennas}. Give --profiles an .npz or .mat file that has "
                "pilots too, or give --profiles config."
            )
        shape = arrays["profiles"].shape
        return {**arrays, "pilots": Held(np.ones((shape[-3] if len(shape) > 2 else 1, 1)))}

    def _from_arrays(self) -> Captures:
        config, hints, origin = self.config, self.hints, str(self.path)
        hints.allow("a file of arrays", "axes", "power_unit")
        found = self.stack.enter_context(open_arrays(self.path, self.scratch))
        known = known_arrays(found, origin, self.notify, hints.unit_of_power)
        arrays, self.wiring = known.arrays, found.get(WIRING)
        if known.power_unit:
            self.measured = PowerAlone(known.power_unit)
        if "frequencies_hz" not in arrays:
            arrays["frequencies_hz"] = Held(self._config_frequencies(arrays["power_dbm"].shape))
        lengths = config_lengths(config)
        # Whatever the order of the axes, captures and slots are no longer than the longest two.
        measured = arrays[self.measured.name].shape
        wanted = math.prod(sorted(measured)[-2:]), f"what was measured has the shape {measured}"
        given = self._given_frame(wanted=wanted)
        if "pilots" in arrays and not hints.frame_from_config:
            given.pop("pilots", None)
        if not given:
            if "profiles" not in arrays:
                raise InputError(f"{origin} lacks profiles (slots, rows, columns). {_NO_PROFILES}")
            hints = replace(hints, profile_unit=hints.profile_unit or known.profile_unit)
            arrays["profiles"] = converted(
                arrays["profiles"], config, hints, origin, self.notify, wanted
            )
        if given and len(shape := given["profiles"].shape) > 2:
            lengths["slots"] = shape[-3]
        times = {name: arrays.pop(name) for name in TIMES if name in arrays}
        own = {name: array for name, array in arrays.items() if name not in given}
        arrays = with_truths(own, lengths, other_orders(hints), origin, self.notify) | given
        return self._checked(arrays, times)

    def _from_table(self) -> Captures:
        config, hints, origin = self.config, self.hints, str(self.path)
        hints.allow("a table of powers", "axes", "power_unit")
        labels: list[Labels] = []
        frame: dict[str, Array]
        wanted = None
        with suppress(OSError):  # which reading the table explains
            room = self.path.stat().st_size // 2  # a reading takes a digit and a separator
            wanted = max(room, _USUAL_PROFILES), f"{origin} has room for only {room:,} readings"
        if (
            hints.frame_from_config
            or hints.profiles is None
            or not holds_table(Path(hints.profiles))
        ):
            frame = self._given_frame(wanted=wanted)
        else:
            profiles, labels = labelled_profiles(
                Path(hints.profiles), config, hints, self.notify, wanted
            )
            frame = {"profiles": Held(profiles)}
        if not frame:
            raise InputError(f"{origin}: a table of powers does not hold profiles. {_NO_PROFILES}")
        if any(varies(name, array) for name, array in frame.items()):
            raise InputError(f"{hints.profiles} has a frame for each capture. Give one for all.")
        name = "the config" if hints.frame_from_config else str(hints.profiles)
        book = Book(
            name,
            frame["profiles"].shape[0],
            [each for each in labels if any(each.texts)],
            partial(named_by_words, frame["profiles"].whole(), config, hints, name),
        )
        powers = read_powers(self.path, book, config, hints, self.notify)
        self.measured, self.folders = PowerAlone(), powers.names
        if not powers.truths and hints.truth is None:
            self.notify(
                f"{origin} gives no truth, so there will be no errors. It would be under x_m, y_m "
                "and z_m, or azimuth_deg; or give --truth."
            )
        frequencies_hz = powers.frequencies_hz
        arrays = {name: Held(array.whole()[powers.profiles]) for name, array in frame.items()}
        arrays["power_dbm"] = Held(powers.power_dbm)
        arrays["frequencies_hz"] = Held(
            self._config_frequencies() if frequencies_hz is None else frequencies_hz
        )
        truths = {at: truth for at, truth in enumerate(powers.truths) if truth != Truth()}
        return (replace(each, truth=truths.get(each.index)) for each in self._checked(arrays))

    def _config_frequencies(self, shape: tuple[int, ...] = ()) -> Real:
        """For powers of this `shape` whose file gives none: the subcarriers, or the carrier."""
        if self.config.signal is None:
            raise InputError(
                f"{self.path} does not give its frequency. Set carrier_hz in the config's "
                "[signal], or give the file frequencies_hz (in a table, a column frequency_hz)."
            )
        stated_hz = self.config.frequencies_hz()
        if len(stated_hz) == 1 or (len(shape) > 2 and len(stated_hz) in shape):
            return stated_hz
        return np.array([self.config.signal.carrier_hz])

    def _from_sweeps(self) -> Captures:
        config, hints, notify = self.config, self.hints, self.notify
        folder = Folder(self.path, hints, notify)
        if folder.has_phase:
            hints.allow("a folder of sweeps", "parameter", "match", "axes")
            sweeps = Sweeps(folder, config, hints, notify)
        else:
            hints.allow("a folder of spectrum traces", "power_unit", "match", "axes")
        for files in folder.files.values():
            for path in files:
                refuse_same_file(path, self.out)
        names = [[path.name for path in files] for files in folder.files.values()]
        count = sum(map(len, names))
        if not (frame := self._given_frame(names, (count, f"{self.path} has {count:,} sweeps"))):
            raise InputError(
                f"{self.path}: a sweep does not say which profile was set. {_NO_PROFILES}"
            )
        shape = frame["profiles"].shape
        folder.expect(
            shape[-3] if len(shape) > 2 else len(names[0]), str(hints.profiles or "config")
        )
        self.folders = [Path(os.path.abspath(path)).name for path in folder.files]  # noqa: PTH100
        if folder.has_phase:
            return self._checked(
                {"snapshots": sweeps, "frequencies_hz": Held(sweeps.frequencies_hz), **frame}
            )
        self.measured, carrier_hz = PowerAlone(), self._config_frequencies()
        power_dbm = carrier_powers(folder, carrier_hz[0], hints, str(self.path), notify)
        return self._checked(
            {"power_dbm": Held(power_dbm[..., None, None]), "frequencies_hz": Held(carrier_hz)}
            | frame
        )

    def _from_iq(self, path: Path) -> Captures:
        from testbed.bench.radio import burst_format
        from testbed.tools.exchange.bursts import demodulated

        config, origin = self.config, str(path)
        self.hints.allow("a SigMF recording", "start_sample", "axes")
        for part in sigmf.pair(path):
            refuse_same_file(part, self.out)
        form = burst_format(config)
        iq = self.stack.enter_context(sigmf.open_sigmf(path, form, self.scratch, self.notify))
        if self.hints.profiles is None and self.hints.seed is None:
            self.hints = replace(self.hints, profiles="config")
            self.notify(
                f"{origin}: the frame is drawn from run.seed = {self.seed}. "
                "If the run had another seed, give --seed."
            )
        arrays = self._with_pilots(self._given_frame())
        try:
            frame = Frame(
                arrays["pilots"].whole(), arrays["profiles"].whole(), config.frequencies_hz()
            )
        except EstimatorError as error:
            raise InputError(
                f"{self.hints.profiles}: {error}. Give the run's one frame."
            ) from error
        return demodulated(iq, frame, config, self.hints, origin, self.notify)

    def _checked(
        self, arrays: Mapping[str, Array], times: Mapping[str, Array] | None = None
    ) -> Captures:
        arrays = self._with_pilots(arrays)
        # Pilots come last, since those that were filled in follow from the profiles.
        arrays = {n: arrays[n] for n in sorted(AXES, key=lambda n: n == "pilots") if n in arrays}
        also = f" with --profiles {self.hints.profiles}" if self.hints.profiles else ""
        check_arrays(arrays, f"{self.path}{also}")
        shape, origin = next(iter(arrays.values())).shape, str(self.path)
        self.count = shape[0]
        if times:
            arrays |= checked_times(times, shape, other_orders(self.hints), origin, self.notify)
        return captures_of(arrays, self.measured, origin)
