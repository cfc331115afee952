"""Workers of a Dask cluster. Its scheduler runs a lost worker's tasks again by itself."""

import logging
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import islice
from typing import Any

from estimator import EstimatorError
from testbed.errors import InputError, TestbedError
from testbed.runs.executors import AHEAD_PER_WORKER

# A scheduler that runs answers far sooner, and a wrong address should not keep the user waiting.
CONNECT_TIMEOUT_S = 10.0
# How often the workers are counted again.
_POLL_S = 1.0

# The limit on BLAS threads, which makes results repeatable, belongs to the whole process. Tasks
# on two threads of one worker would lift it for each other.
_ONE_AT_A_TIME = threading.Lock()


def _ristb_task(function: Callable[[Any], Any], task: Any, wanted: str) -> Any:
    if (installed := version("ristb")) != wanted:
        raise TestbedError(
            f"A worker has ristb {installed}, and this machine {wanted}. Install the same on all."
        )
    with _ONE_AT_A_TIME:
        return function(task)


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs a traceback for each failure that is explained here in a sentence."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install ristb with its extra: pip install '.[cluster]'"
        ) from None
    try:
        # First, since a client with a malformed address hangs when it is closed.
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 65536:
        raise InputError(f"--scheduler {address!r} is no address. Write it as tcp://HOST:8786.")
    connect: Any = Client
    with _quiet_client():
        try:
            client = connect(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, RuntimeError, TypeError) as error:
            raise TestbedError(
                f"No Dask scheduler answers at {address}. Check the address, or start one with "
                "`dask scheduler`."
            ) from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()


@contextmanager
def _explained(client: Any, address: str) -> Iterator[None]:
    """Dask raises many kinds of exception, plain `Exception` among them."""
    try:
        yield
    except (TestbedError, EstimatorError, MemoryError):
        raise
    except Exception as error:
        if client.status != "running" or isinstance(error, CancelledError | OSError):
            raise TestbedError(
                f"The Dask scheduler at {address} was lost. Start it, and repeat the command."
            ) from error
        reason = str(error).partition("\n")[0].rstrip(".")
        raise TestbedError(
            f"The cluster at {address} failed: {type(error).__name__}: {reason}. Its scheduler "
            "and workers need enough memory, and the same Python, Dask and ristb as this machine."
        ) from error


def map_on_cluster(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    address: str,
    on_notice: Callable[[str], None],
) -> Generator[Any, None, None]:
    """`Executor.map` on the cluster whose scheduler is at `address`."""
    remaining, wanted = iter(tasks), version("ristb")
    futures: deque[Any] = deque()
    workers, next_count_s = -1, 0.0
    with _connected(address) as client:
        while True:
            # Workers come and go, and enough tasks must be out to feed them all.
            if time.monotonic() >= next_count_s:
                with _explained(client, address):
                    before, workers = workers, len(client.nthreads())
                if before and not workers:
                    on_notice(f"The cluster at {address} has no workers; waiting for one.")
                next_count_s = time.monotonic() + _POLL_S
            room = AHEAD_PER_WORKER * max(workers, 1) - len(futures)
            for task in islice(remaining, max(room, 0)):
                with _explained(client, address), warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    futures.append(client.submit(_ristb_task, function, task, wanted, pure=False))
            if not futures:
                return
            with _explained(client, address):
                try:
                    answer = futures[0].result(timeout=_POLL_S)
                except TimeoutError:
                    if futures[0].status == "error":
                        raise
                    continue
            futures.popleft()
            yield answer
