"""Which calibration a run or a replay uses, and refusing one that is for another bench."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from estimator.geometry import Real
from testbed.config import Config
from testbed.config.loader import shipped_folder
from testbed.errors import InputError
from testbed.store.calibration import processing
from testbed.store.calibration.identity import (
    BenchIdentity,
    Kind,
    differences,
    identify,
    kind_of,
    known_processing,
)
from testbed.store.calibration.model import (
    NO_HELP,
    BenchCalibration,
    calibration_from_dict,
    load_calibration,
)
from testbed.store.calibration.transfer import carried_over
from testbed.store.recording import Recording
from testbed.text.terminal import first_few

# A file; None for the twin's own or the recording's; False for none at all.
Choice = str | os.PathLike[str] | Literal[False] | None

# Named in one message; the rest are counted.
_MOST_DIFFERENCES = 6


@dataclass(frozen=True)
class Chosen:
    """A calibration, with its `name` and the `remedy` for messages."""

    content: BenchCalibration
    name: str
    remedy: str = "Use this bench's own calibration, or make one with `ristb calibrate`."

    def misfit(self, here: BenchIdentity) -> str:
        """Why it is not for that bench; empty if it is."""
        return first_few(differences(self.content.bench, here), _MOST_DIFFERENCES, "; ")

    def require_fit(
        self,
        config: Config,
        frequencies_hz: Real,
        kind: Kind,
        instruments: Mapping[str, Any] | None = None,
    ) -> None:
        if misfit := self.misfit(identify(config, frequencies_hz, kind, instruments)):
            raise InputError(f"{self.name} is for another bench: {misfit}. {self.remedy}")

    def doubts(self, instruments: Mapping[str, Any]) -> list[str]:
        """What cannot be checked about a bench that it fits, as sentences."""
        bench, found = self.content.bench, []
        now, then = processing.processing_of(instruments), known_processing(bench)
        if unsaid := processing.unmatched(now, then):
            found.append(
                f"{self.name} does not say how the analyser was set. It holds only if that was as "
                f"now: {processing.listed(unsaid)}."
            )
        if unseen := processing.in_effect(processing.unmatched(then, now)):
            found.append(
                f"{self.name} holds only for data taken with the analyser's "
                f"{processing.listed(unseen)}, and these do not say how they were taken."
            )
        if "radio" in bench.instruments and max(bench.bs.antennas, bench.ms.antennas) > 1:
            found.append(
                f"{self.name} holds only if the radios have not restarted or retuned since it was "
                "made, or if they repeat their channels' phases."
            )
        return found

    def tell_verdict(self, on_notice: Callable[[str], None]) -> None:
        """Give a notice if it is not recommended."""
        if not (reference := self.content.reference).recommended:
            likeliest = f" {reference.causes[0]}" if reference.causes else ""
            on_notice(f"{self.name} is not recommended: {NO_HELP}.{likeliest} Going on with it.")


def bench_notices(chosen: Chosen | None, instruments: Mapping[str, Any]) -> list[str]:
    """What a run says once its bench is open, and `chosen` is known to fit that."""
    if chosen is None:
        return processing.cautions(instruments, {})
    remembered = known_processing(chosen.content.bench)
    return processing.cautions(instruments, remembered) + chosen.doubts(instruments)


def from_file(path: str | os.PathLike[str]) -> Chosen:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"calibration must be a file's path, None or False, not {path!r}")
    return Chosen(load_calibration(Path(path)), os.fspath(path))


def for_run(
    config: Config, on_twin: bool, choice: Choice, on_notice: Callable[[str], None]
) -> Chosen | None:
    """Checked as far as the config can tell. The open bench has the last word."""
    if choice is False:
        return None
    if choice is None:
        return for_twin(config, on_notice) if on_twin else None
    chosen = from_file(choice)
    kind: Kind = "twin" if on_twin else "hardware" if config.surface else "unknown"
    chosen.require_fit(config, config.frequencies_hz(), kind)
    chosen.tell_verdict(on_notice)
    return chosen


def for_twin(config: Config, on_notice: Callable[[str], None]) -> Chosen | None:
    """The one that `twin.calibration` names, carried over to the config's geometry.

    One that is missing or is for other hardware gives a notice, as does a part that is left out.
    """
    if config.twin is None or not (name := config.twin.calibration):
        return None
    shipped = shipped_folder("configs")
    folders = [config.folder] * (config.folder != shipped) + [shipped / "calibrations"]
    # Unlike Path's method, this does not raise for a name that is too long.
    path = next((f / name for f in folders if os.path.isfile(f / name)), None)  # noqa: PTH113
    if path is None:
        problem = "is neither beside the config nor shipped"
    else:
        content, remarks = carried_over(load_calibration(path), config)
        chosen = Chosen(content, name)
        if not (misfit := chosen.misfit(identify(config, config.frequencies_hz(), "twin"))):
            for remark in remarks:
                on_notice(f"The twin's calibration {name} is carried over. {remark}")
            chosen.tell_verdict(on_notice)
            return chosen
        problem = f"no longer fits {config.origin}: {misfit}"
    on_notice(
        f"The twin's calibration {name} {problem}. Going on without it, so fixes may be metres "
        "off. To make a new one:\n"
        "  ristb run CONFIG --twin --no-calibration --survey POINTS.csv --record survey.ristb\n"
        "  ristb calibrate survey.ristb --out twin-calibration.toml\n"
        'and set twin.calibration = "twin-calibration.toml", with the file beside the config.'
    )
    return None


def for_replay(
    recording: Recording,
    config: Config,
    given: Chosen | None,
    is_changed: bool,
    on_notice: Callable[[str], None] = lambda _: None,
) -> Chosen | None:
    """`given`, or else the recording's own, which is checked again if the config `is_changed`."""
    header, path = recording.header, recording.path
    if given is not None:
        chosen = Chosen(given.content, f"{path}: {given.name}")
    elif header.calibration is not None:
        name = f"The calibration in {path}"
        remedy = "Leave that key as it was, or add --no-calibration."
        chosen = Chosen(calibration_from_dict(header.calibration, name), name, remedy)
        if not is_changed:
            return chosen
    else:
        return None
    # Its own pass, since the caller's gives the notices of damage.
    if (first := next(Recording(path).captures(), None)) is not None:
        kind = kind_of(header.target, header.instruments)
        chosen.require_fit(config, first.frame.frequencies_hz, kind, header.instruments)
        for doubt in chosen.doubts(header.instruments) if given else ():
            on_notice(doubt)
    return chosen
