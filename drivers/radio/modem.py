"""From received samples (items, channels) to snapshots, live or from a recording.

The burst's arrival over the air never sets the time origin, since that would swallow the delay
being measured. Under "reference" timing each subcarrier is divided by the last channel's, which
is cabled to MS antenna 0. Under "shared" timing bursts leave at whole multiples of their length
on the receiver's own sample clock. Either way a delay multiplies by exp(-j 2 pi f tau).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy import fft

from drivers.bench import Snapshot
from drivers.errors import LinkError
from drivers.radio.burst import LABEL_TONES, BurstFormat, Mark, Samples

# Another burst, the worst impostor, passes at one position with probability exp(-_THRESHOLD).
_THRESHOLD = 25.0
# How much the channel may change within a burst, as a share of its power.
_DRIFT = 0.005
# The least signal-to-noise ratio of the reference's estimate, per subcarrier: 25 dB.
_REFERENCE_SNR = 316.0


@dataclass(frozen=True)
class Arrival:
    """The index of a burst's first symbol, and its rough frequency offset in turns a sample."""

    start: int
    offset: float


@dataclass(frozen=True)
class Burst:
    """One burst of a recording: a `snapshot`, or else the `problem`. Its mark may be unreadable."""

    start: int
    mark: Mark | None
    snapshot: Snapshot | None
    problem: str = ""


class Modem:
    """The receiver for one `BurstFormat`. It keeps nothing from one burst to the next."""

    def __init__(self, form: BurstFormat) -> None:
        self.form = form
        self._referenced = form.timing == "reference"
        self._marked = slice(-1, None) if self._referenced else slice(None)
        self._marks = np.delete(np.arange(form.symbols), form.pilot_symbols)
        self._empty_bins = form.bins[form.bins != -1] + 1

    def find(self, samples: Samples, mark: Mark) -> Arrival | None:
        """Where the burst with this mark is, once a little more than its opening seal is in."""
        part = self.form.part_symbols
        found = self._search(samples, self.form.tones(mark)[2 * part : 3 * part])
        return found and Arrival(found.start - 2 * self.form.part_length, found.offset)

    def end(self, arrival: Arrival) -> int:
        """The index after the burst's closing silence."""
        return arrival.start + self.form.length - self.form.silence

    def demodulate(
        self, samples: Samples, mark: Mark, arrival: Arrival, clock: int | None = None
    ) -> Snapshot:
        """The burst's snapshot; a `LinkError` if it is not whole.

        Args:
            clock: for shared timing, the sample clock's count at `samples[0]`.
        """
        form, tones = self.form, self.form.tones(mark)
        start = arrival.start if self._referenced else self._scheduled(arrival, clock)
        air_start = start + form.shift * self._referenced
        air = samples[:, : form.bs_antennas]
        flags = set()
        if self._referenced:
            # The first estimate suffers from the crosstalk that the offset itself causes.
            rough = Arrival(start, self._offset(samples[:, -1:], arrival, tones))
            offset = self._offset(samples[:, -1:], rough, tones)
            gains, noise = self._gains(samples[:, -1:], start, offset, tones)
            self._check_seals(gains, noise, 0)
            reference = gains[:, self._marks].mean(axis=1)
            if _power(reference) * len(self._marks) < _REFERENCE_SNR * median(noise.tolist()):
                flags.add("weak_reference")
            gains, noise = self._gains(air, air_start, offset, tones)
        else:
            gains, noise = self._gains(air, start, 0.0, tones)
            self._check_seals(gains, noise, arrival.start - start)
            reference = np.array(form.amplitude / math.sqrt(form.subcarriers))

        body = samples[min(start, air_start) :][: form.symbols * form.symbol_length]
        if np.abs(np.ascontiguousarray(body).view(body.real.dtype)).max() >= form.clip_level:
            flags.add("clipped")
        pilots = gains[:, form.pilot_symbols]
        limit = 2 * _spread(pilots[:, 0].size) * median(noise[self._marks].tolist())
        if "clipped" not in flags and (
            noise[form.pilot_symbols].max() > limit + _DRIFT * max(_power(pilots), _power(gains))
        ):
            raise LinkError("interference or a dropout hit the burst's pilots")
        rest = form.delay_s * form.sample_rate_hz - form.shift
        response = pilots.mean(axis=1) / reference * self._advance(rest)
        return Snapshot(np.ascontiguousarray(response.T, np.complex128), frozenset(flags))

    def scan(self, samples: Samples, clock: int | None = None) -> Iterator[Burst]:
        """Every burst of a recording, in order, with its mark read from its label.

        `samples` is only sliced, a few bursts at a time, so it may be a memory map.
        """
        form, position = self.form, 0
        sync = form.common_tones[: form.part_symbols]
        while position < len(samples):
            found = self._search(np.asarray(samples[position : position + 2 * form.length]), sync)
            if found is None:
                position += form.length
                continue
            start = position + found.start
            first = max(0, start - 2 * form.silence)
            piece = np.asarray(samples[first : start + form.length])
            arrival, mark = Arrival(start - first, found.offset), None
            try:
                mark = self._read_label(piece, arrival)
                at = None if clock is None else clock + first
                yield Burst(start, mark, self.demodulate(piece, mark, arrival, at))
            except LinkError as error:
                yield Burst(start, mark, None, str(error))
            position = start + form.part_length

    def _search(self, samples: Samples, tones: Samples) -> Arrival | None:
        """The first place that matches these symbols, by normalised correlation."""
        form, template = self.form, self.form.to_time(tones)
        length, places = len(template), len(samples) - len(template) + 1
        if places <= form.symbol_length:
            return None
        rows = np.nan_to_num(samples[:, self._marked].T, nan=0, posinf=0, neginf=0)
        rows = (rows - rows.mean(axis=1, keepdims=True)).astype(np.complex64, copy=False)
        size = fft.next_fast_len(len(samples))
        spectrum, matched = fft.fft(rows, size), fft.fft(template, size).conj()
        steps = np.arange(-form.offset_steps, form.offset_steps + 1)
        rolls = np.round(steps * size / (2 * length)).astype(int)
        best, best_roll = np.zeros(places, np.float32), np.zeros(places, int)
        for roll in rolls:
            match = np.abs(fft.ifft(spectrum * np.roll(matched, roll))[:, :places])
            power = np.square(match).sum(axis=0)
            best_roll[power > best] = roll
            best = np.maximum(best, power)
        total = np.r_[0.0, np.cumsum(np.square(np.abs(rows)).sum(axis=0), dtype=np.float64)]
        # The floor keeps rounding errors in a digital silence from looking like a match.
        energy = total[length:] - total[:places] + 1e-9 * total[-1]
        hits = np.flatnonzero(best > _THRESHOLD / tones.size * _power(template) * length * energy)
        # A symbol repeats within itself, so the first hit may precede the peak by up to a symbol.
        if not hits.size or hits[0] + form.symbol_length > places:
            return None
        peak = int(hits[0] + best[hits[0] : hits[0] + form.symbol_length].argmax())
        return Arrival(peak, best_roll[peak] / size)

    def _scheduled(self, arrival: Arrival, clock: int | None) -> int:
        """Where the shared clock says that a path of no length would arrive."""
        form = self.form
        if clock is None:
            raise LinkError('no rx_time tag came with the burst, and timing = "shared" needs one')
        half = form.length // 2
        late = (clock + arrival.start - form.silence - form.shift + half) % form.length - half
        if not -form.early <= late <= form.prefix - form.early:
            raise LinkError(
                f"the burst arrived {(late + form.shift) / form.sample_rate_hz:.3g} s after its "
                "time, outside the cyclic prefix. If that figure stays, set radio.delay_s to the "
                "radios' and cables' share of it; otherwise the radios do not share their time"
            )
        return arrival.start - late

    def _gains(
        self, samples: Samples, start: int, offset: float, tones: Samples
    ) -> tuple[Samples, Samples]:
        """Received over sent (channels, symbols, subcarriers), and each symbol's noise power."""
        form, count = self.form, len(tones)
        first = start + form.prefix - form.early
        body = samples[max(first, 0) : first + count * form.symbol_length]
        if len(body) < count * form.symbol_length or not np.isfinite(body).all():
            raise LinkError("the burst is cut off, or holds samples that are not numbers")
        windows = body.T.reshape(-1, count, form.symbol_length)[:, :, : form.fft_size]
        if offset:
            turn = -2j * np.pi * offset
            between = np.exp(turn * (first + form.symbol_length * np.arange(count)))[:, None]
            within = np.exp(turn * np.arange(form.fft_size))
            spectrum = fft.fft(windows * (between * within).astype(np.complex64), norm="forward")
            self._remove_dc(spectrum, between * fft.fft(within, norm="forward"))
        else:
            spectrum = fft.fft(windows, norm="forward")
        noise = np.square(np.abs(spectrum[:, :, self._empty_bins])).mean(axis=(0, 2))
        return spectrum[:, :, form.bins] * (tones.conj() * self._advance(form.early)), noise

    def _remove_dc(self, spectrum: Samples, shape: Samples) -> None:
        """Fit the receiver's DC offset to the empty bins, and subtract it.

        Correcting the frequency has moved it off bin 0, into `shape` (symbols, bins), and the
        transmitter's leakage onto bin 0, where it is the same in every symbol.
        """
        seen = np.zeros_like(shape)
        seen[:, self._empty_bins] = shape[:, self._empty_bins]
        seen[:, 0] = shape[:, 0] - shape[:, 0].mean()
        # The second term bounds the noise that the fit adds, where the empty bins show little.
        weight = np.vdot(seen, seen).real + 0.1 * np.sum(np.abs(shape[0, self.form.bins]) ** 2)
        if weight > 1e-12:
            levels = spectrum.reshape(len(spectrum), -1) @ seen.conj().ravel() / weight
            spectrum -= levels[:, None, None] * shape

    def _advance(self, samples: float) -> Samples:
        """What undoes a delay, per subcarrier."""
        return np.exp(2j * np.pi * samples / self.form.fft_size * self.form.bins)

    def _offset(self, reference: Samples, arrival: Arrival, tones: Samples) -> float:
        """The frequency offset from the symbols `tones`, over ever longer baselines."""
        form, part = self.form, self.form.part_symbols
        phasors = self._gains(reference, arrival.start, arrival.offset, tones)[0][0].sum(axis=1)
        opening = min(len(tones), 3 * part)
        baselines = [(0, 1, opening - 1), (0, opening // 2, opening - opening // 2)]
        if len(tones) == form.symbols:
            baselines.append((2 * part, part + form.averages, part))
        step = 0.0
        for first, lag, count in baselines:
            change = np.vdot(phasors[first:][:count], phasors[first + lag :][:count])
            step += float(np.angle(change * np.exp(-1j * step * lag))) / lag
        return arrival.offset + step / (2 * np.pi * form.symbol_length)

    def _check_seals(self, gains: Samples, noise: Samples, late: int) -> None:
        """Refuse a burst whose ends saw another channel than its middle, as after lost samples."""
        part = self.form.part_symbols
        middle = gains[:, 2 * part : 3 * part].mean(axis=1)
        # Symbols that have slipped fill the empty bins, so the quietest part gives the noise.
        floor = noise[self._marks].reshape(4, part).mean(axis=1).min()
        limit = 2.5 * _spread(middle.size) * floor / part + _DRIFT * _power(middle)
        # The strongest path alone still tells when each subcarrier is deep in the noise.
        path = middle @ self._advance(late)
        for end in gains[:, :part].mean(axis=1), gains[:, -part:].mean(axis=1):
            kept = np.vdot(path, end @ self._advance(late)).real
            if not (_power(end - middle) <= limit and kept > 0.6 * np.vdot(path, path).real):
                drift = "" if self._referenced else ", or the radios' frequencies differ"
                raise LinkError(f"the burst's two ends disagree: samples were lost in it{drift}")

    def _read_label(self, samples: Samples, arrival: Arrival) -> Mark:
        part, marked = self.form.part_symbols, samples[:, self._marked]
        tones = self.form.common_tones[: 2 * part]
        offset = self._offset(marked, arrival, tones[:part]) if self._referenced else 0.0
        gains, _ = self._gains(marked, arrival.start, offset, tones)
        channel = gains[:, :part].mean(axis=1, keepdims=True)
        votes = np.zeros(LABEL_TONES, np.complex128)
        soft = (gains[:, part:] * channel.conj()).sum(axis=0).ravel()
        np.add.at(votes, np.arange(soft.size) % LABEL_TONES, soft)
        mark = Mark.from_bytes(np.packbits(votes.view(np.float64) < 0).tobytes())
        if mark is None:
            raise LinkError("the burst's label is too weak or too damaged to read")
        return mark


def _power(values: Samples) -> float:
    return float(np.vdot(values, values).real) / values.size


def _spread(count: int) -> float:
    """A factor that the mean of `count` noise powers all but never exceeds its expectation by."""
    return 1 + 8 / math.sqrt(count) + 20 / count
