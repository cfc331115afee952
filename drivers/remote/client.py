"""A bench that another process or computer serves."""

import os
import platform
import secrets
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from types import NoneType

import numpy as np

from drivers.bench import BenchInfo, Complex, PowerReading, Real, Slot, Snapshot, Truth
from drivers.errors import BenchError, LinkError
from drivers.remote import protocol
from drivers.remote.endpoints import Endpoint
from drivers.remote.link import NodeConnection, keep_alive
from drivers.remote.protocol import Malformed, Message, Sizes, field

# Chosen waits: long for a lab's network, and short enough that a wrong address or a dead server
# holds nobody up. If closing gives up, the lease still runs out.
_CONNECT_S = 3.0
_RECONNECT_TO_CLOSE_S = 0.5
_CLOSE_S = 5.0
_BUSY_POLL_S = 0.1
# So that the lease outlasts two lost renewals in a row.
_RENEWALS_PER_LEASE = 4
_CURABLE = ("link", "no_lease", "stale", "expired", "overloaded")
_CONFIG_KEYS = {
    "rows": "ris.rows",
    "columns": "ris.columns",
    "bs_antennas": "bs.antennas",
    "ms_antennas": "ms.antennas",
}


class _Busy(BenchError):
    def __init__(self, text: str, lease_s: float) -> None:
        super().__init__(text)
        self.lease_s = lease_s


class RemoteBench:
    """A `drivers.Bench` behind a node. It holds the node's lease from `open` until `close`.

    It never repeats a request by itself: after a `LinkError`, close it, open it, and set the
    profile again.

    Args:
        sizes: the served bench must have these.
        frequencies_hz: (subcarriers,), as configured. The served ones must be as many, and may be
            rounded by up to `tolerance_hz`.
        timeout_s: for each request, the bench's own work included.
        measures_power: whether the served bench must give power alone.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        sizes: Sizes,
        frequencies_hz: Real,
        tolerance_hz: float,
        timeout_s: float,
        measures_power: bool = False,
    ) -> None:
        self._measures_power = measures_power
        self._endpoint, self._sizes, self._timeout_s = endpoint, sizes, timeout_s
        self._frequencies_hz, self._tolerance_hz = frequencies_hz, tolerance_hz
        self._client = secrets.token_hex(16)
        self._last_id = 0
        self._link: NodeConnection | None = None
        # The ids of the requests that took the lease and that set the profile.
        self._lease: int | None = None
        self._profile_id: int | None = None
        self._knows_truth = self._is_twin = False
        self._truth: tuple[int, Truth | None] | None = None
        # A bench that is dropped while open must not hold the lease for the process's life.
        self._renewing: list[threading.Event] = []
        weakref.finalize(self, _set_all, self._renewing)

    def open(self) -> BenchInfo:
        self.close()
        try:
            self._link = NodeConnection(self._endpoint, min(self._timeout_s, _CONNECT_S))
            with self._malformed_as_link_error():
                reply = self._take_lease()
                self._renew_in_background(protocol.seconds(reply, "lease_s"))
                self._knows_truth = bool(field(reply, "knows_truth", bool, NoneType))
                info = self._info(reply)
                self._is_twin = "twin" in info.instruments
                return info
        except BaseException:
            with suppress(BenchError):
                self.close()
            raise

    def set_profile(self, profile: Complex) -> Complex:
        shape = self._sizes.rows, self._sizes.columns
        raw = _checked(profile, "profile", shape)
        self._profile_id = None
        with self._malformed_as_link_error():
            applied = protocol.array(self._call("set_profile", profile=raw), "profile", shape)
        self._profile_id = self._last_id
        return applied

    def measure(self, slot: Slot) -> Snapshot:
        pilot = _checked(slot.pilot, "pilot", (self._sizes.ms_antennas,))
        if self._lease is not None and self._profile_id is None:
            raise BenchError("the remote bench has no profile yet; call set_profile before measure")
        label = {"capture": slot.capture, "slot": slot.index, "profile_id": self._profile_id}
        with self._malformed_as_link_error():
            reply = self._call("measure", pilot=pilot, **label)
            if any(reply.get(key) != value for key, value in label.items()):
                raise Malformed("it is for another capture, slot or profile")
            shape = len(self._frequencies_hz), self._sizes.bs_antennas
            key, dtype = protocol.READINGS[self._measures_power]
            samples = protocol.array(reply, key, shape, dtype, finite=False)
            flags = field(reply, "flags", list)
            if not all(isinstance(flag, str) for flag in flags):
                raise Malformed('"flags" are not all text')
            time_s, sweep_s = protocol.times(reply)
        if time_s is None and self._is_twin:
            time_s = 0.0  # it holds still, and our clock says nothing of its walk
        # Asked now, where a failure is retried, so that it cannot cost a finished capture.
        if self._knows_truth and (self._truth is None or self._truth[0] != slot.capture):
            self._truth = slot.capture, self._ask_truth(slot.capture)
        kind = PowerReading if self._measures_power else Snapshot
        return kind(samples, frozenset(flags), time_s, sweep_s)

    def truth(self, capture: int) -> Truth | None:
        """What the served bench knows, or None. Some know it only once the capture is over."""
        if self._truth is not None and self._truth[0] == capture and self._truth[1] is not None:
            return self._truth[1]
        if self._knows_truth and self._lease is not None:
            with suppress(LinkError):
                return self._ask_truth(capture)
        return None

    def close(self) -> None:
        """Give the lease back. Where the node cannot be reached, the lease's expiry does that."""
        _set_all(self._renewing)
        try:
            if self._lease is not None:
                self._release_lease()
        finally:
            self._lease = self._profile_id = None
            self._hang_up()

    def _release_lease(self) -> None:
        try:
            self._link = self._link or NodeConnection(self._endpoint, _RECONNECT_TO_CLOSE_S)
        except BenchError:
            return
        with suppress(LinkError), self._malformed_as_link_error():
            self._call("close", min(self._timeout_s, _CLOSE_S))

    def _take_lease(self) -> Message:
        """Wait out one lease, since its holder may have been killed. A live one keeps it."""
        give_up, name = None, f"process {os.getpid()} on {platform.node()}"
        while True:
            self._lease = self._last_id + 1
            try:
                return self._call(
                    "open", name=name, measures=protocol.quantity(self._measures_power)
                )
            except _Busy as busy:
                self._lease = None
                patience_s = min(busy.lease_s + 5 * _BUSY_POLL_S, self._timeout_s)
                give_up = give_up or time.monotonic() + patience_s
                if time.monotonic() >= give_up:
                    raise BenchError(str(busy)) from None
                time.sleep(_BUSY_POLL_S)

    def _renew_in_background(self, lease_s: float) -> None:
        self._renewing.append(stop := threading.Event())
        every_s = lease_s / _RENEWALS_PER_LEASE
        arguments = self._endpoint, self._header("renew", 0, lease_s), every_s, stop
        threading.Thread(target=keep_alive, args=arguments, name="lease", daemon=True).start()

    def _info(self, reply: Message) -> BenchInfo:
        sizes, wanted_hz = field(reply, "sizes", dict), self._frequencies_hz
        count = len(field(reply, "frequencies_hz", bytes)) // 8
        served_hz = protocol.array(reply, "frequencies_hz", (count,), protocol.REAL)
        differences = [
            f"{_CONFIG_KEYS[key]} is {sizes[key]} there and {here} here"
            for key, here in asdict(self._sizes).items()
            if protocol.whole(sizes, key) != here
        ]
        if (served := protocol.measures(reply)) != (
            ours := protocol.quantity(self._measures_power)
        ):
            differences.append(f"bench.measures is {served[:20]!a} there and {ours!a} here")
        if count != len(wanted_hz):
            differences.append(f"signal.subcarriers is {count} there and {len(wanted_hz)} here")
        elif np.abs(served_hz - wanted_hz).max() > self._tolerance_hz:
            there, here = (f"{f[0] / 1e6:g} to {f[-1] / 1e6:g} MHz" for f in (served_hz, wanted_hz))
            differences.append(f"[signal] spans {there} there and {here} here")
        if differences:
            raise BenchError(
                f"{self._endpoint.address} serves another bench: {'; '.join(differences)}. "
                "Make the two configs agree"
            )
        instruments = {}
        for role in (devices := field(reply, "instruments", dict)):
            settings = field(devices, role, dict)
            # A node may itself be the client of another.
            name = f"remote.{role}" if str(role).split(".")[0] == "remote" else str(role)
            instruments[name] = {
                str(key): value if type(value) in (int, float) else str(value)
                for key, value in settings.items()
            }
        node = {"identity": field(reply, "identity", str), "address": self._endpoint.address}
        return BenchInfo(served_hz, {"remote": node, **instruments})

    def _ask_truth(self, capture: int) -> Truth | None:
        with self._malformed_as_link_error():
            reply = self._call("truth", capture=capture)
            return protocol.decode_truth(field(reply, "truth", dict, NoneType))

    def _header(self, op: str, number: int, timeout_s: float) -> Message:
        return {
            "version": protocol.VERSION,
            "id": number,
            "op": op,
            "client": self._client,
            "lease": self._lease,
            "timeout_s": timeout_s,
        }

    def _call(self, op: str, wait_s: float | None = None, **arguments: object) -> Message:
        address, timeout_s = self._endpoint.address, wait_s or self._timeout_s
        if self._lease is None:
            raise BenchError("the remote bench is closed; call open first")
        if self._link is None:
            raise LinkError(f"the link to {address} is down; close the bench and open it again")
        self._last_id += 1
        try:
            request = protocol.pack(self._header(op, self._last_id, timeout_s) | arguments)
        except Malformed as error:
            raise BenchError(f"the {op} request cannot be sent: {error}") from error
        try:
            reply = self._link.exchange(request, self._last_id, timeout_s)
        except LinkError:
            self._hang_up()  # which also discards the request, if it has not left yet
            raise
        if (version := field(reply, "version", int)) != protocol.VERSION:
            raise BenchError(
                f"{address} speaks version {version} of the protocol, and this ristb version "
                f"{protocol.VERSION}; install the same release at both ends"
            )
        if (code := field(reply, "error", str, NoneType)) is None:
            return reply
        text = f"{address}: {field(reply, 'message', str)[: protocol.MAX_TEXT]}"
        if code == "busy":
            raise _Busy(text, protocol.seconds(reply, "lease_s"))
        raise (LinkError if code in _CURABLE else BenchError)(text)

    @contextmanager
    def _malformed_as_link_error(self) -> Iterator[None]:
        try:
            yield
        except Malformed as error:
            raise LinkError(
                f"{self._endpoint.address} sent a reply that cannot be used: {error}; "
                "check that it is a remote bench"
            ) from error

    def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()


def _set_all(events: list[threading.Event]) -> None:
    while events:
        events.pop().set()


def _checked(values: Complex, name: str, shape: tuple[int, ...]) -> bytes:
    try:
        return protocol.to_bytes(values, name, shape)
    except Malformed as error:
        raise BenchError(f"the remote bench cannot take this: {error}") from error
