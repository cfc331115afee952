"""From received samples (items, channels) to snapshots, live or from a recording.

The burst's arrival over the air never sets the time origin, since that would swallow the delay
being measured. Under "reference" timing each subcarrier is divided by the last channel's, which
is cabled to MS antenna 0. Under "shared" timing bursts leave at whole multiples of their length
on the receiver's own sample clock. Either way a delay multiplies by exp(-j 2 pi f tau).
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy import fft

from drivers.bench import Snapshot
from drivers.errors import LinkError
from drivers.radio.burst import LABEL_TONES, BurstFormat, Mark, Samples
from drivers.radio.search import Arrival, find_mark, find_sync

# How much the channel may change within a burst, as a share of its power: a chosen tolerance,
# which equals a turn of 4 degrees.
_MAX_DRIFT_SHARE = 0.005
# The least signal-to-noise ratio of the reference's estimate, per subcarrier: 25 dB.
_MIN_REFERENCE_SNR = 316.0
# At one bin a subcarrier lies at the receiver's DC, whose offset or notch spoils it.
_MOST_OFFSET_BINS = 0.7
# A frequency offset of this many FFT bins leaves crosstalk near -80 dB.
_HARMLESS_OFFSET_BINS = 1e-4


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
        self._window = slice(form.prefix - form.early, form.symbol_length - form.early)
        self._early = self._advance(form.early).astype(np.complex64)
        self._delay_phasors = self._advance(form.delay_s * form.sample_rate_hz - form.shift)
        self._within = np.arange(form.fft_size)
        self._between = form.symbol_length * np.arange(form.symbols)
        # Times values by symbol, these rows give the means of the sync, the label, the opening
        # seal, the closing seal and the pilots.
        sizes = [form.part_symbols] * 3 + [form.averages, form.part_symbols]
        self._means = np.repeat(np.diag(np.reciprocal(sizes, dtype=np.float32)), sizes, axis=1)
        self._means = self._means[[0, 1, 2, 4, 3]]

    def find(self, samples: Samples, mark: Mark) -> Arrival | None:
        """Where the burst with this mark is, once a little more than its opening seal is in."""
        return find_mark(self.form, samples, mark)

    def end(self, arrival: Arrival) -> int:
        """The index after the burst's closing silence."""
        return arrival.start + self.form.length - self.form.silence

    def demodulate(
        self, samples: Samples, mark: Mark, arrival: Arrival, clock: int | None = None
    ) -> Snapshot:
        """The burst's snapshot; a `LinkError` if it is not whole.

        Args:
            clock: the sample clock's count at `samples[0]`. Shared timing needs it, and it gives
                the snapshot its time.
        """
        form, tones = self.form, self.form.tones(mark)
        start = arrival.start if self._referenced else self._scheduled_start(arrival, clock)
        air, flags = slice(form.bs_antennas), set()
        if self._referenced:
            air_start = start + form.shift
            gains, noise, offset = self._gains_by_reference(samples, mark, arrival)
            means = self._means @ gains
            self._check_seals(means[-1:], noise[-1], 0)
            reference = means[-1, :4].sum(axis=0) / 4
            if _power(reference) * len(self._marks) < _MIN_REFERENCE_SNR * median(
                noise[-1].take(self._marks).tolist()
            ):
                flags.add("weak_reference")
            if abs(offset) * form.fft_size > _MOST_OFFSET_BINS:
                flags.add("large_offset")
            # The offset has turned the antennas' later samples further.
            scale = self._delay_phasors * cmath.exp(-2j * math.pi * offset * form.shift) / reference
        else:
            air_start = start
            gains, noise = self._gains(self._windows(samples, start, form.symbols), 0.0, tones)
            means = self._means @ gains
            self._check_seals(means, noise.mean(axis=0), arrival.start - start)
            scale = self._delay_phasors * math.sqrt(form.subcarriers) / form.amplitude

        body = samples[min(start, air_start) :][: form.symbols * form.symbol_length]
        if np.abs(np.ascontiguousarray(body).view(body.real.dtype)).max() >= form.clip_level:
            flags.add("clipped")
        else:
            self._check_pilots(gains[air], noise[air].sum(axis=0) / form.bs_antennas)
        response = means[air, 4] * scale
        time_s = None if clock is None else self.middle_s(clock + arrival.start)
        return Snapshot(np.ascontiguousarray(response.T, np.complex128), frozenset(flags), time_s)

    def middle_s(self, start: int) -> float:
        """The time of a burst's middle, from the sample clock's count at its start."""
        return (start + self.form.symbols * self.form.symbol_length / 2) / self.form.sample_rate_hz

    def scan(self, samples: Samples, clock: int | None = None) -> Iterator[Burst]:
        """Every burst of a recording, in order, with its mark read from its label.

        `samples` is only sliced, a few bursts at a time, so it may be a memory map.
        """
        form, position = self.form, 0
        while position < len(samples):
            found = find_sync(form, np.asarray(samples[position : position + 2 * form.length]))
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

    def _scheduled_start(self, arrival: Arrival, clock: int | None) -> int:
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

    def _windows(self, samples: Samples, start: int, count: int) -> Samples:
        """What the FFT takes of `count` symbols: (channels, symbols, `fft_size`)."""
        form = self.form
        first = start + self._window.start
        body = samples[max(first, 0) : first + count * form.symbol_length].T.copy()
        if body.shape[1] < count * form.symbol_length or not np.isfinite(body).all():
            raise LinkError("the burst is cut off, or holds samples that are not numbers")
        return body.reshape(-1, count, form.symbol_length)[:, :, : form.fft_size]

    def _offset_phasors(self, offset: float, count: int) -> tuple[Samples, Samples]:
        """What undoes a frequency offset: by symbol (count,), and within one (`fft_size`,)."""
        turn = -2j * math.pi * offset
        return np.exp(turn * self._between[:count]), np.exp(turn * self._within)

    def _gains(self, windows: Samples, offset: float, tones: Samples) -> tuple[Samples, Samples]:
        """Received over sent (channels, symbols, subcarriers), and noise (channels, symbols)."""
        if offset:
            between, within = self._offset_phasors(offset, len(tones))
            turned = windows * (between[:, None] * within).astype(np.complex64)
            spectrum = fft.fft(turned, norm="forward", overwrite_x=True)
            self._remove_dc(spectrum, between, fft.fft(within, norm="forward"))
        else:
            spectrum = fft.fft(windows, norm="forward")
        noise = np.square(np.abs(spectrum.take(self._empty_bins, axis=2))).sum(axis=2)
        gains = spectrum.take(self.form.bins, axis=2) * (tones.conj() * self._early)
        return gains, noise / len(self._empty_bins)

    def _gains_by_reference(
        self, samples: Samples, mark: Mark, arrival: Arrival
    ) -> tuple[Samples, Samples, float]:
        """`_gains` of all channels at the reference's frequency offset, and that offset."""
        form, tones = self.form, self.form.tones(mark)
        windows = self._windows(samples, arrival.start, form.symbols)
        if form.shift:
            windows[:-1] = self._windows(samples[:, :-1], arrival.start + form.shift, form.symbols)
        # The first estimate suffers from DC, and from the crosstalk that the offset itself causes.
        between, within = self._offset_phasors(arrival.offset, form.symbols)
        phasors = (windows[-1] * form.wave(mark)[:, self._window].conj()) @ within * between
        offset = arrival.offset + self._frequency_offset(phasors)
        gains, noise = self._gains(windows, offset, tones)
        left = self._frequency_offset(gains[-1].sum(axis=1))
        if abs(left) * form.fft_size > _HARMLESS_OFFSET_BINS:
            gains, noise = self._gains(windows, offset + left, tones)
        else:
            gains *= np.exp(-2j * math.pi * left * self._between).astype(np.complex64)[:, None]
        return gains, noise, offset + left

    def _remove_dc(self, spectrum: Samples, between: Samples, shape: Samples) -> None:
        """Fit the receiver's DC offset to the empty bins, and subtract it.

        Correcting the frequency has moved it off bin 0, into `between` (symbols,) times `shape`
        (bins,), and the transmitter's leakage onto bin 0, where it is the same in every symbol.
        """
        empty, used = shape.take(self._empty_bins), shape.take(self.form.bins)
        changing = (between - between.sum() / len(between)) * shape[0]
        # The last term bounds the noise that the fit adds, where the empty bins show little.
        weight = len(between) * _energy(empty) + _energy(changing) + 0.1 * _energy(used)
        if weight > 1e-12:
            seen = spectrum.take(self._empty_bins, axis=2) @ empty.conj() @ between.conj()
            levels = (seen + spectrum[:, :, 0] @ changing.conj()) / weight
            amounts = (levels[:, None] * between).astype(np.complex64)
            spectrum -= amounts[:, :, None] * shape.astype(np.complex64)

    def _advance(self, samples: float) -> Samples:
        """What undoes a delay, per subcarrier."""
        return np.exp(2j * np.pi * samples / self.form.fft_size * self.form.bins)

    def _frequency_offset(self, phasors: Samples) -> float:
        """The frequency offset that the first symbols' phasors show, over ever longer baselines."""
        form, part = self.form, self.form.part_symbols
        opening = min(len(phasors), 3 * part)
        baselines = [(0, 1, opening - 1), (0, opening // 2, opening - opening // 2)]
        if len(phasors) == form.symbols:
            baselines.append((2 * part, part + form.averages, part))
        step = 0.0
        for first, lag, count in baselines:
            change = complex(np.vdot(phasors[first:][:count], phasors[first + lag :][:count]))
            step += cmath.phase(change * cmath.exp(-1j * step * lag)) / lag
        return step / (2 * math.pi * form.symbol_length)

    def _check_seals(self, means: Samples, noise: Samples, late: int) -> None:
        """Refuse a burst whose ends saw another channel than its middle, as after lost samples."""
        middle = means[:, 2]
        # Symbols that have slipped fill the empty bins, so the quietest part gives the noise.
        floor = min((self._means[:4] @ noise).tolist()) / self.form.part_symbols
        limit = 2.5 * _noise_margin(middle.size) * floor + _MAX_DRIFT_SHARE * _power(middle)
        # The strongest path alone still tells when each subcarrier is deep in the noise.
        paths = means @ self._advance(late) if late else means.sum(axis=2)
        for end in 0, 3:
            kept = np.vdot(paths[:, 2], paths[:, end]).real
            if not (_power(means[:, end] - middle) <= limit and kept > 0.6 * _energy(paths[:, 2])):
                drift = "" if self._referenced else ", or the radios' frequencies differ"
                raise LinkError(f"the burst's two ends disagree: samples were lost in it{drift}")

    def _check_pilots(self, gains: Samples, noise: Samples) -> None:
        pilots = gains[:, self.form.pilot_symbols]
        limit = 2 * _noise_margin(pilots[:, 0].size) * median(noise.take(self._marks).tolist())
        worst = max(noise[self.form.pilot_symbols].tolist())
        if worst > limit + _MAX_DRIFT_SHARE * max(_power(pilots), _power(gains)):
            raise LinkError("interference or a dropout hit the burst's pilots")

    def _read_label(self, samples: Samples, arrival: Arrival) -> Mark:
        part, offset = self.form.part_symbols, 0.0
        windows = self._windows(samples[:, self._marked], arrival.start, 2 * part)
        tones = self.form.common_tones[: 2 * part]
        if self._referenced:
            sync, _ = self._gains(windows[:, :part], arrival.offset, tones[:part])
            offset = arrival.offset + self._frequency_offset(sync[0].sum(axis=1))
        gains, _ = self._gains(windows, offset, tones)
        channel = gains[:, :part].mean(axis=1, keepdims=True)
        votes = np.zeros(LABEL_TONES, np.complex128)
        soft = (gains[:, part:] * channel.conj()).sum(axis=0).ravel()
        np.add.at(votes, np.arange(soft.size) % LABEL_TONES, soft)
        mark = Mark.from_bytes(np.packbits(votes.view(np.float64) < 0).tobytes())
        if mark is None:
            raise LinkError("the burst's label is too weak or too damaged to read")
        return mark


def _energy(values: Samples) -> float:
    return float(np.vdot(values, values).real)


def _power(values: Samples) -> float:
    return _energy(values) / values.size


def _noise_margin(count: int) -> float:
    """A factor that the mean of `count` noise powers all but never exceeds its expectation by."""
    return 1 + 8 / math.sqrt(count) + 20 / count
