"""Offering a bench to one client at a time.

The bench is used on the caller's thread alone, where a signal interrupts it. A second thread has
the socket, so that requests are timed from their arrival and answered while the bench works.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict

import zmq
from numpy.typing import ArrayLike

from drivers.bench import Bench, KnowsTruth, PowerReading, Slot, now_s
from drivers.errors import BenchError, LinkError
from drivers.remote import protocol
from drivers.remote.endpoints import Endpoint, Socket, listen
from drivers.remote.lease import Gate, Job, Refusal, no_lease
from drivers.remote.protocol import Malformed, Message, Sizes

# How often a stop or an ended lease is looked for: half of the shortest lease.
_TICK_S = 0.05
_REQUEST_BYTES_BESIDES_ARRAYS = 1 << 16
# Worded for a client of any release, since one that knows no power sees it too.
_POWER_ALONE = (
    'this bench measures power alone; set bench.measures = "power" in the client\'s config, and '
    "upgrade ristb there if it does not know that key"
)
_COHERENT = (
    "this bench measures snapshots with phase; remove bench.measures from the client's config"
)

Jobs = queue.SimpleQueue[tuple[list[bytes], Job]]


class Server:
    """A node for `bench`, which is open only while a client holds the lease.

    Args:
        identity: what the node calls itself.
        lease_s: how long a silent client keeps the bench.
        log: gets a sentence when the bench changes hands or fails.
        measures_power: whether the bench gives power alone.
    """

    def __init__(
        self,
        bench: Bench,
        sizes: Sizes,
        identity: str,
        lease_s: float,
        log: Callable[[str], None],
        measures_power: bool = False,
    ) -> None:
        self._measures_power = measures_power
        self._bench, self._sizes, self._identity, self._log = bench, sizes, identity, log
        self._gate = Gate(lease_s)
        values = max(sizes.rows * sizes.columns, sizes.ms_antennas)
        self._max_request_bytes = 16 * values + _REQUEST_BYTES_BESIDES_ARRAYS
        self._stop = threading.Event()
        self._may_be_on = False
        self._close_again_at = 0.0
        self._subcarriers = 0
        self._profile_id: int | None = None

    def serve(self, endpoint: Endpoint, ready: Callable[[str], None]) -> None:
        """Answer requests until `stop` or an exception, and close the bench in either case.

        Args:
            ready: is given the address, once it is bound.
        """
        with self._network(endpoint) as (address, jobs, replies):
            try:
                ready(address)
                while not self._stop.is_set():
                    try:
                        envelope, job = jobs.get(timeout=_TICK_S)
                    except queue.Empty:
                        self._watch_lease()
                        continue
                    reply = self._carry_out(job)
                    self._gate.finish(job)
                    replies.send_multipart([*envelope, reply])
            finally:
                self._close_bench()

    def stop(self) -> None:
        """Make `serve` return, from any thread."""
        self._stop.set()

    @contextmanager
    def _network(self, endpoint: Endpoint) -> Iterator[tuple[str, Jobs, Socket]]:
        jobs: Jobs = queue.SimpleQueue()
        with (
            listen(endpoint, zmq.ROUTER, protocol.MAX_MESSAGE_BYTES) as (router, address),
            router.context.socket(zmq.PULL) as inner,
            router.context.socket(zmq.PUSH) as replies,
        ):
            replies.linger = 0
            inner.bind("inproc://replies")
            replies.connect("inproc://replies")
            thread = threading.Thread(target=self._relay, args=(router, inner, jobs), daemon=True)
            thread.start()
            try:
                yield address, jobs, replies
            finally:
                self._stop.set()
                thread.join()

    def _relay(self, router: Socket, replies: Socket, jobs: Jobs) -> None:
        poller = zmq.Poller()
        poller.register(router, zmq.POLLIN)
        poller.register(replies, zmq.POLLIN)
        try:
            while not self._stop.is_set():
                ready = dict(poller.poll(round(_TICK_S * 1000)))
                if replies in ready:
                    router.send_multipart(replies.recv_multipart())
                if router in ready:
                    frames = router.recv_multipart()
                    # A REQ socket puts an empty frame first, and expects it back.
                    head = 2 if len(frames) > 2 and not frames[1] else 1
                    outcome = self._admit(frames[head:])
                    if isinstance(outcome, Job):
                        jobs.put((frames[:head], outcome))
                    else:
                        router.send_multipart([*frames[:head], outcome])
        finally:
            self._stop.set()

    def _admit(self, frames: list[bytes]) -> Job | bytes:
        request: Message = {}
        try:
            if len(frames) != 1:
                raise Malformed("it has more than one frame")
            if len(frames[0]) > self._max_request_bytes:
                raise Refusal("too_large", f"the limit is {self._max_request_bytes:,} bytes")
            request = protocol.unpack(frames[0])
            return self._gate.admit(request) or _reply(request, {})
        except (Malformed, Refusal) as error:
            return _reply(request, _refusal(error).body)

    def _carry_out(self, job: Job) -> bytes:
        request, op = job.request, job.request["op"]
        try:
            # Closing is never too late.
            if op != "close" and job.lease is not self._gate.holder:
                raise no_lease()
            if op != "close" and time.monotonic() > job.deadline:
                raise Refusal("expired", "the bench was busy until after the request's deadline")
            return _reply(request, getattr(self, f"_do_{op}")(job))
        except Exception as error:
            refusal = _refusal(error)
            if refusal.body["error"] in ("bench", "link"):
                self._profile_id = None  # the surface is in doubt
                self._log(f"{op} failed: {refusal}")
            if op == "open":
                self._gate.revoke(job.lease)
                self._try_to_close()
            return _reply(request, refusal.body)

    def _do_open(self, job: Job) -> Message:
        if protocol.measures(job.request) != protocol.quantity(self._measures_power):
            raise BenchError(_POWER_ALONE if self._measures_power else _COHERENT)
        # What the last client left must not stop the next from trying.
        self._try_to_close()
        self._may_be_on = True
        info = self._bench.open()
        self._subcarriers = count = len(info.frequencies_hz)
        self._log(f"Opened for {job.lease.name}.")
        return {
            "identity": self._identity,
            "lease_s": self._gate.lease_s,
            "sizes": asdict(self._sizes),
            "frequencies_hz": _result(info.frequencies_hz, "frequencies", (count,), protocol.REAL),
            "instruments": {role: dict(each) for role, each in info.instruments.items()},
            "measures": protocol.quantity(self._measures_power),
            "knows_truth": isinstance(self._bench, KnowsTruth),
        }

    def _do_set_profile(self, job: Job) -> Message:
        shape = self._sizes.rows, self._sizes.columns
        applied = self._bench.set_profile(protocol.array(job.request, "profile", shape))
        self._profile_id = job.request["id"]
        return {"profile": _result(applied, "profile", shape)}

    def _do_measure(self, job: Job) -> Message:
        label = {key: protocol.whole(job.request, key) for key in ("capture", "slot", "profile_id")}
        pilot = protocol.array(job.request, "pilot", (self._sizes.ms_antennas,))
        if label["profile_id"] != self._profile_id:
            raise Refusal("stale", "the surface does not hold that profile; set it again")
        called_s = now_s()
        snapshot = self._bench.measure(Slot(label["capture"], label["slot"], pilot))
        # Stamped here, so that the network's delays are not in it.
        time_s = (called_s + now_s()) / 2 if snapshot.time_s is None else snapshot.time_s
        if isinstance(snapshot, PowerReading) != self._measures_power:
            raise BenchError(
                "the served bench does not match its config; there, set bench.measures = "
                f'"{protocol.quantity(not self._measures_power)}"'
            )
        key, dtype = protocol.READINGS[self._measures_power]
        values = _result(snapshot.samples, key, (self._subcarriers, self._sizes.bs_antennas), dtype)
        times = {"time_s": time_s, "sweep_s": snapshot.sweep_s}
        return {**label, key: values, "flags": sorted(snapshot.flags), **times}

    def _do_truth(self, job: Job) -> Message:
        capture = protocol.whole(job.request, "capture")
        truth = self._bench.truth(capture) if isinstance(self._bench, KnowsTruth) else None
        return {"truth": protocol.encode_truth(truth)}

    def _do_close(self, job: Job) -> Message:
        self._close_bench()
        self._log(f"Closed by {job.lease.name}.")
        return {}

    def _watch_lease(self) -> None:
        if (lease := self._gate.expire()) is not None:
            self._log(f"The lease of {lease.name} expired; closing the bench.")
            self._try_to_close()
        elif self._gate.holder is None and time.monotonic() >= self._close_again_at:
            self._try_to_close()

    def _try_to_close(self) -> None:
        try:
            self._close_bench()
        except BenchError as error:
            self._log(f"The bench did not close, so its RF may be on: {error}")

    def _close_bench(self) -> None:
        self._profile_id = None
        if self._may_be_on:
            self._close_again_at = time.monotonic() + self._gate.lease_s
            try:
                self._bench.close()
            except Exception as error:
                # Never a LinkError, which a client would take for its own link's.
                raise BenchError(str(_refusal(error))) from error
            self._may_be_on = False


def _result(
    values: ArrayLike, name: str, shape: tuple[int, ...], dtype: str = protocol.COMPLEX
) -> bytes:
    try:
        return protocol.to_bytes(values, name, shape, dtype)
    except Malformed as error:
        raise BenchError(f"the served bench does not match its config: {error}") from error


def _refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, Malformed):
        return Refusal("malformed", f"the request cannot be used: {error}")
    if isinstance(error, BenchError):
        return Refusal("link" if isinstance(error, LinkError) else "bench", str(error))
    return Refusal("bench", f"the bench raised {type(error).__name__}: {error}")


def _reply(request: Message, body: Message) -> bytes:
    number = request.get("id")
    try:
        return protocol.pack(
            {"version": protocol.VERSION, "id": number if type(number) is int else None, **body}
        )
    except Malformed as error:
        raise BenchError(f"the reply cannot be sent: {error}") from error
