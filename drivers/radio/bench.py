"""A bench of a surface and radios. It has never run on hardware."""

import secrets
import time
from dataclasses import replace

import numpy as np

from drivers.bench import BenchInfo, Complex, Slot, Snapshot
from drivers.devices import Device, Settings, Surface, close_all, open_all, verify
from drivers.errors import BenchError, LinkError
from drivers.radio.burst import BurstFormat, Mark
from drivers.radio.link import Endpoints, FlowgraphSockets
from drivers.radio.modem import Modem
from drivers.radio.stream import Tape, decode

# A new subscriber misses the first messages, so opening sends silence this often until one returns.
_PROBE_INTERVAL_S = 0.1
# The longest time spent on discarding old samples, since a flowgraph may stream without end.
_DRAIN_S = 0.05
# Both sockets must connect and subscribe first, which takes far longer than a burst.
_LEAST_OPENING_S = 2.0


class Radio:
    """A flowgraph that transmits our bursts and returns what it receives."""

    def __init__(
        self, form: BurstFormat, endpoints: Endpoints, tags: bool = True, timeout_s: float = 2.0
    ) -> None:
        self.form = form
        self._endpoints, self._tags, self._timeout_s = endpoints, tags, timeout_s
        self._modem, self._tape = Modem(form), Tape(form)
        self._link: FlowgraphSockets | None = None
        self._last_mark: Mark | None = None
        self._losses = self._restarts_at_open = 0
        # The last snapshot's capture, and the flowgraph's restarts before that capture began.
        self._capture: tuple[int, int] | None = None

    def flowgraph_arguments(self) -> str:
        """What examples/usrp_flowgraph.py must be told in order to match this radio."""
        form = self.form
        return (
            f"--rate {form.sample_rate_hz:.12g} --centre {form.centre_hz:.12g} "
            f"--burst {form.length} --tx-channels {form.ms_antennas} "
            f"--rx-channels {form.rx_channels}"
            + " --no-tags" * (not self._tags)
            + " --push" * (self._endpoints.rx_socket == "pull")
        )

    def open(self) -> Settings:
        """Send silence until samples return, since ZeroMQ loses a new subscriber's first ones."""
        self.close()
        link = self._link = FlowgraphSockets(self._endpoints)
        silence = bytes(8 * self.form.length * self.form.ms_antennas)
        patience_s = max(self._timeout_s, _LEAST_OPENING_S)
        deadline_s = time.monotonic() + patience_s
        try:
            self._send(link, silence, deadline_s, patience_s)
            while not self._receive(link, min(deadline_s, time.monotonic() + _PROBE_INTERVAL_S)):
                if time.monotonic() >= deadline_s:
                    raise self._no_flowgraph(
                        f"no samples come from {self._endpoints.rx_address}", patience_s
                    )
                link.send(silence, deadline_s)
        except BaseException:
            self.close()
            raise
        self._restarts_at_open = self._restarts()
        return {
            "identity": f"GNU Radio flowgraph at {self._endpoints.rx_address}",
            "timing": self.form.timing,
            "sample_rate_hz": self.form.sample_rate_hz,
            "centre_hz": self.form.centre_hz,
            "amplitude": self.form.amplitude,
            "flowgraph_arguments": self.flowgraph_arguments(),
        }

    def measure(self, slot: Slot) -> Snapshot:
        """Send a burst that did not exist before this call, and demodulate that burst only."""
        link = self._link
        if link is None:
            raise BenchError("the radio is closed; call open first")
        pilot = np.asarray(slot.pilot, np.complex128)
        if not np.isfinite(pilot).all():
            raise BenchError("the pilot holds NaN or infinity")
        # A stronger pilot would exceed the config's power, so it is scaled after reception.
        scale = max(1.0, float(np.linalg.norm(pilot)))
        mark = self._next_mark(slot)
        burst = self.form.waveform(mark, pilot / scale)
        # This only saves searching what is queued here. The mark is what excludes old samples.
        drained_s = time.monotonic() + _DRAIN_S
        self._tape.keep(0)
        while self._receive(link, 0.0) and time.monotonic() < drained_s:
            self._tape.keep(0)
        deadline_s = time.monotonic() + self._timeout_s
        self._send(link, burst.astype("<c8", copy=False).tobytes(), deadline_s, self._timeout_s)
        snapshot = self._await(link, mark, deadline_s)
        if self._restarts() > self._restarts_at_open:
            # ZeroMQ reconnects by itself, and the capture would go on under other phases.
            self._restarts_at_open = self._restarts()
            raise LinkError("the radio has restarted; check its power supply and the flowgraph")
        flags = (
            snapshot.flags | {"radio_restarted"} if self._restart_spoils(slot) else snapshot.flags
        )
        return replace(snapshot, samples=snapshot.samples * scale, flags=flags)

    def close(self) -> None:
        self._restarts()
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _restarts(self) -> int:
        """Without tags, a broken connection is the only sign of one."""
        if not self._tags and self._link is not None:
            self._losses += self._link.losses()
        return self._tape.restarts + self._losses

    def _restart_spoils(self, slot: Slot) -> bool:
        """Whether a restart has turned phases that this slot's fix depends on.

        Each channel locks to a new phase, the reference too. Between single antennas that is one
        common phase, which matters only within a capture. An array's angles are wrong for good.
        """
        restarts = self._restarts()
        if slot.index == 0 or self._capture is None or self._capture[0] != slot.capture:
            self._capture = slot.capture, restarts
        has_array = self.form.ms_antennas > 1 or self.form.bs_antennas > 1
        return restarts > (0 if has_array else self._capture[1])

    def _next_mark(self, slot: Slot) -> Mark:
        last, attempt = self._last_mark, 0
        if last is not None and (last.capture, last.slot) == (slot.capture, slot.index):
            attempt = min(last.attempt + 1, 0xFFFF)
        self._last_mark = Mark(slot.capture, slot.index, attempt, secrets.randbits(48))
        return self._last_mark

    def _await(self, link: FlowgraphSockets, mark: Mark, deadline_s: float) -> Snapshot:
        form, modem, tape = self.form, self._modem, self._tape
        self._receive_until(link, form.length, deadline_s)
        while (arrival := modem.find(tape.samples(), mark)) is None:
            tape.keep(form.length)
            # With this step, a seal that was just missed is found before its burst has ended.
            self._receive_until(link, len(tape) + form.part_length, deadline_s)
        # The closing silence is awaited too, since an overflow's tag may come late.
        self._receive_until(link, modem.end(arrival), deadline_s)
        if cause := tape.break_within(arrival.start, modem.end(arrival)):
            raise LinkError(f"{cause} during the burst; if it recurs, lower the host's load")
        return modem.demodulate(tape.samples(), mark, arrival, tape.clock(arrival.start))

    def _receive_until(self, link: FlowgraphSockets, count: int, deadline_s: float) -> None:
        while len(self._tape) < count:
            if time.monotonic() > deadline_s or not self._receive(link, deadline_s):
                remedy = (
                    "that the last receive channel is cabled to MS antenna 0, and "
                    "radio.max_offset_hz"
                    if self.form.timing == "reference"
                    else "the gains and antennas; a larger radio.mark_tones finds weaker bursts"
                )
                raise LinkError(
                    f"the slot's burst did not come back whole within {self._timeout_s:g} s. "
                    f"Check that the flowgraph runs with {self.flowgraph_arguments()}; "
                    f"check {remedy}"
                )

    def _send(
        self, link: FlowgraphSockets, data: bytes, deadline_s: float, waited_s: float
    ) -> None:
        if not link.send(data, deadline_s):
            raise self._no_flowgraph(
                f"no flowgraph takes bursts from {self._endpoints.tx_address}", waited_s
            )

    def _receive(self, link: FlowgraphSockets, deadline_s: float) -> bool:
        data = link.receive(deadline_s)
        if data is not None:
            self._tape.append(decode(data, self.form.rx_channels, self._tags))
        return data is not None

    def _no_flowgraph(self, cause: str, waited_s: float) -> LinkError:
        return LinkError(
            f"{cause} within {waited_s:g} s. Check the address, and start "
            f"usrp_flowgraph.py with {self.flowgraph_arguments()}"
        )


class RadioBench:
    """A `drivers.Bench`. The surface has settled before a slot's burst is even made."""

    def __init__(self, radio: Radio, surface: Surface) -> None:
        self._radio, self._surface = radio, surface
        self._devices: dict[str, Device] = {"radio": radio, "surface": surface}

    def open(self) -> BenchInfo:
        return BenchInfo(self._radio.form.frequencies_hz(), open_all(self._devices))

    def set_profile(self, profile: Complex) -> Complex:
        return self._surface.set_profile(profile)

    def measure(self, slot: Slot) -> Snapshot:
        snapshot = self._radio.measure(slot)
        verify(self._surface)
        return snapshot

    def close(self) -> None:
        close_all(self._devices)
