"""From an IQ recording of our bursts to captures. Each burst's mark says which slot it is."""

from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from drivers.radio.burst import BurstFormat, Samples
from drivers.radio.modem import Burst, Modem
from estimator import Frame
from testbed.bench.radio import burst_format
from testbed.bench.session.sweep import own_times_s
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import MISSING_SLOTS, listed
from testbed.formats.hints import Hints, Notify
from testbed.formats.sigmf.reader import Iq
from testbed.results.capture import Capture

_UNTIMED = "the burst follows a gap whose length core:datetime does not give to the sample"


def demodulated(
    iq: Iq, frame: Frame, config: Config, hints: Hints, origin: str, notify: Notify
) -> Generator[Capture, None, None]:
    """The captures in the order of their bursts. One that lacks slots gets a shorter frame."""
    form = burst_format(config)
    _check(iq, form, origin, notify)
    problems: Counter[str] = Counter()
    numbers: list[int] = []
    # The radio sends a pilot at a norm of 1 at most.
    scales = np.maximum(1, np.linalg.norm(frame.pilots, axis=1))
    reached = 0
    for number, bursts in _by_capture(_scan(iq, form, hints, origin, problems), frame.slots):
        if (reached := max(reached, *bursts)) >= frame.slots:
            raise InputError(
                f"{origin} has a burst for slot {reached}, but the frame has {frame.slots} slots. "
                "Give the config that was used for the run."
            )
        good = {slot: b.snapshot for slot, b in sorted(bursts.items()) if b.snapshot is not None}
        if not good:
            continue
        slots, applied = list(good), frame
        flags = {flag for snapshot in good.values() for flag in snapshot.flags}
        if len(good) < frame.slots:
            flags.add(MISSING_SLOTS)
            applied = Frame(frame.pilots[slots], frame.profiles[slots], frame.frequencies_hz)
        snapshots = np.stack([good[slot].samples * scales[slot] for slot in slots])
        times_s = own_times_s(good.values())
        yield Capture(
            len(numbers), applied, snapshots, flags=tuple(sorted(flags)), slot_times_s=times_s
        )
        numbers.append(number)
    commonest = "".join(f" Most often, {text}." for text, _ in problems.most_common(1))
    if not numbers:
        raise InputError(
            f"{origin} holds no usable burst of this config.{commonest} Check [signal] and [radio] "
            "against the run, core:datatype, and that a reference is the last channel."
        )
    if problems:
        notify(f"{origin}: {problems.total()} of its bursts could not be used.{commonest}")
    if numbers != list(range(len(numbers))):
        notify(f"{origin}: the run's captures {listed(numbers)} are numbered from 0 here.")


def _check(iq: Iq, form: BurstFormat, origin: str, notify: Notify) -> None:
    if iq.channels != form.rx_channels:
        reference = ", then the reference" * (form.timing == "reference")
        raise InputError(
            f"{origin} has core:num_channels = {iq.channels}, but the config needs "
            f"{form.rx_channels}: each BS antenna{reference}. Check bs.antennas and radio.timing."
        )
    rate_hz = iq.sample_rate_hz
    if rate_hz is not None and abs(rate_hz / form.sample_rate_hz - 1) > 1e-6:
        raise InputError(
            f"{origin} has core:sample_rate = {rate_hz:g}, but radio.sample_rate_hz is "
            f"{form.sample_rate_hz:g}. Give the config that was used for the run."
        )
    for centre_hz in sorted(iq.centres_hz):
        differs = (
            f"{origin} has core:frequency = {centre_hz:.12g}, "
            f"but the config tunes to {form.centre_hz:.12g}."
        )
        if (
            abs(centre_hz - form.centre_hz)
            > form.sample_rate_hz / form.fft_size + form.max_offset_hz
        ):
            raise InputError(f"{differs} Correct signal.carrier_hz, or the metadata.")
        if min(abs(centre_hz - form.centre_hz), abs(centre_hz - form.carrier_hz)) > 1:
            notify(f"{differs} The config's frequencies are used.")


def _scan(
    iq: Iq, form: BurstFormat, hints: Hints, origin: str, problems: Counter[str]
) -> Iterator[Burst]:
    modem, stated = Modem(form), iq.stretches[0].clock
    if hints.start_sample is None and stated is None and form.timing == "shared":
        raise InputError(
            f'{origin} has no core:global_index, and radio.timing = "shared" measures delays on '
            "the receiver's sample clock. Give its count at the first sample: --start-sample N."
        )
    for stretch in iq.stretches:
        clock = stretch.clock
        if hints.start_sample is not None:
            clock = hints.start_sample + (
                stretch.first + stretch.lost if clock is None else clock - (stated or 0)
            )
        bursts = modem.scan(cast(Samples, stretch), clock)
        while True:
            # Samples of the wrong type are any floats at all, and overflow.
            with np.errstate(all="ignore"):
                burst = next(bursts, None)
            if burst is None:
                break
            if not stretch.timed:
                burst = replace(burst, snapshot=None, problem=_UNTIMED)
            elif burst.snapshot and clock is None:
                time_s = modem.middle_s(stretch.first + stretch.lost + burst.start)
                burst = replace(burst, snapshot=replace(burst.snapshot, time_s=time_s))
            if burst.problem:
                problems[burst.problem] += 1
            yield burst


def _by_capture(bursts: Iterator[Burst], slots: int) -> Iterator[tuple[int, dict[int, Burst]]]:
    """Each capture's number, and the last burst of each slot: the run discarded earlier ones."""
    number, found = 0, dict[int, Burst]()
    for burst in bursts:
        if (mark := burst.mark) is None:
            continue
        next_run = len(found) == slots and (mark.slot, mark.attempt) == (0, 0)
        if found and (mark.capture != number or next_run):
            yield number, found
            found = {}
        number, found[mark.slot] = mark.capture, burst
    if found:
        yield number, found
