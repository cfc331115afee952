"""The captures at known positions in recordings of one bench."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers import Truth
from estimator.geometry import SPEED_OF_LIGHT_M_S
from estimator.methods.power.method import MIN_SLOTS
from testbed.config import Config
from testbed.config.effects import Use, tell_idle
from testbed.config.loader import stored_config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.store.calibration import processing
from testbed.store.calibration.identity import BenchIdentity, differences, identify, kind_of
from testbed.store.recording import Recording
from testbed.store.recording.wiring import captures_under
from testbed.text.terminal import first_few, printable

# The fit holds every capture in memory. A survey of a few dozen points stays far below both.
MAX_CAPTURES = 2000
MAX_BYTES = 1 << 30
# The fit takes the MS as still. Going this far in a capture leaves 3% of a path unexplained.
_STILL_WAVELENGTHS = 0.1


@dataclass
class Gathered:
    """Captures with a true position or direction, under the first recording's config."""

    config: Config
    bench: BenchIdentity
    captures: list[Capture] = field(default_factory=list)
    size: int = 0

    def add(self, capture: Capture) -> None:
        if self.captures and capture.is_power != self.captures[0].is_power:
            raise InputError(
                "Some of these captures are coherent and some hold power alone. Calibrate on one "
                "kind; a calibration from coherent captures serves both."
            )
        self.size += capture.snapshots.nbytes
        if not self.captures or capture.frame is not self.captures[-1].frame:
            self.size += capture.frame.profiles.nbytes
        if len(self.captures) == MAX_CAPTURES or self.size > MAX_BYTES:
            raise InputError(
                f"A calibration takes at most {MAX_CAPTURES:,} captures and {MAX_BYTES >> 20:,} "
                "MiB. Pick a few at each point with --captures, as in 0-5000:10."
            )
        self.captures.append(capture)


def parse_captures(captures: str | Iterable[int]) -> list[range]:
    """Indices, or text such as ``0,4,10-19,100-200:10``: ranges include both ends."""
    if not isinstance(captures, str):
        captures = ",".join(map(str, captures))
    ranges = []
    text = re.sub(r"\s*[-\u2013]\s*", "-", captures.strip("[] "))
    for part in re.split(r"[\s,;]+", text.strip(",;")):
        found = re.fullmatch(r"(\d{1,12})(?:-(\d{1,12})(?::([1-9]\d{0,11}))?)?", part, re.ASCII)
        if found is None or int(found[2] or found[1]) < int(found[1]):
            raise InputError(
                "--captures must list indices from 0 and rising ranges, as in 0,4,10-19 or "
                f"0-100:10; not {quoted(part)}."
            )
        ranges.append(range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1)))
    return ranges


def gather(
    paths: Sequence[Path],
    overrides: Sequence[str],
    wanted: list[range] | None,
    on_notice: Callable[[str], None],
) -> Gathered:
    """The usable captures among the `wanted` of each recording. Any other gives a notice."""
    gathered = None
    unmet = set(wanted or ())
    for path in paths:
        recording = Recording(path, on_notice)
        header = recording.header
        config = stored_config(header.config, str(path), overrides)
        if config.estimator.is_own and gathered is None:
            on_notice(
                f"{path} names the estimator {printable(config.estimator.method)}, which is not "
                "run: a calibration is fitted and scored with the built-in method."
            )
        if gathered is None:
            tell_idle(on_notice, Use("calibrate", config, "data", recording.holds_power()))
        withdrawn = recording.withdrawn()
        left_out, checked_hz = defaultdict(list), None
        for capture in captures_under(config, recording, on_notice):
            holding = {each for each in wanted or () if capture.index in each}
            if wanted is not None and not holding:
                continue
            unmet -= holding
            if reason := _flaw(capture, capture.index in withdrawn):
                left_out[reason].append(capture.index)
                continue
            frequencies_hz = capture.frame.frequencies_hz
            if gathered is None or checked_hz is not frequencies_hz:
                kind = kind_of(header.target, header.instruments)
                bench = identify(config, frequencies_hz, kind, header.instruments)
                gathered, checked_hz = gathered or Gathered(config, bench), frequencies_hz
                if found := differences(gathered.bench, bench) or _one_sided_processing(
                    gathered.bench, bench
                ):
                    raise InputError(
                        f"{path} is of another bench than {gathered.config.origin}: "
                        f"{'; '.join(found)}. Calibrate each bench from its own recordings."
                    )
            gathered.add(capture)
        for reason, indices in left_out.items():
            on_notice(f"{path}: left out capture {first_few(indices, 10)} ({reason}).")
    if unmet:
        raise InputError(
            f"--captures names capture {min(each.start for each in unmet)}, which no recording "
            "holds. They count from 0, and `ristb info` says how many there are."
        )
    if gathered is None:
        raise InputError(
            f"{', '.join(map(str, paths))}: no usable capture has a true position. Record some "
            "with `ristb run --survey`, or import them with truth_position_m."
        )
    return gathered


def _one_sided_processing(first: BenchIdentity, other: BenchIdentity) -> list[str]:
    """An older recording, or an import, does not say how the analyser was set."""
    one, two = first.processing, other.processing
    active = processing.in_effect(processing.unmatched(one, two) | processing.unmatched(two, one))
    return [f"only one says that the analyser had {processing.listed(active)}"] * bool(active)


def _flaw(capture: Capture, is_withdrawn: bool) -> str | None:
    truth = capture.truth or Truth()
    power_dbm = capture.power_dbm
    has_direction = power_dbm is not None and truth.direction_deg is not None
    if not (np.isfinite(truth.position_m or np.nan).all() or has_direction):
        return "no true position"
    if is_withdrawn:
        return "withdrawn by the operator"
    if capture.flags:
        return f"flagged as {', '.join(capture.flags)}"
    way_m = math.hypot(*truth.velocity_m_s or ()) * capture.duration_s
    if way_m * capture.frame.frequencies_hz.max() > _STILL_WAVELENGTHS * SPEED_OF_LIGHT_M_S:
        return "the MS moved during it"
    if power_dbm is not None:
        is_short = np.isfinite(power_dbm).sum(0).min() < MIN_SLOTS <= capture.frame.slots
        return f"fewer than {MIN_SLOTS} readings" if is_short else None
    if not (np.isfinite(capture.snapshots).all() and capture.snapshots.any()):
        return "NaN, infinity or nothing but zeros"
    return None
