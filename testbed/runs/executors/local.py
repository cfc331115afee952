"""Worker processes on this machine.

Each has a pipe of its own and shares no lock or queue. So one that dies, even halfway through an
answer, costs only its own task, and all of them end when this process does. The standard library's
pools promise neither.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from testbed.errors import TestbedError
from testbed.runs.executors import AHEAD_PER_WORKER

# A worker may be killed by chance. A task that loses this many is taken to be the cause.
_ATTEMPTS = 3


@dataclass
class _Job:
    task: Any
    attempts: int = 0
    done: bool = False
    answer: Any = None
    error: Exception | None = None


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The cores are shared out among processes already. This is read when NumPy is first imported.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with suppress(EOFError, OSError):
        while True:
            function, task = pipe.recv()
            try:
                reply: tuple[Any, Exception | None] = function(task), None
            except Exception as error:
                reply = None, error
            pipe.send(reply)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Ctrl-C reaches workers too. One started in this block is deaf to it from its first moment."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


class _Pool:
    """Up to `size` workers, started as they are needed, each with one job at a time."""

    def __init__(
        self, function: Callable[[Any], Any], size: int, on_notice: Callable[[str], None]
    ) -> None:
        self.waiting: deque[_Job] = deque()
        self._function, self._size, self._on_notice = function, size, on_notice
        self._processes: dict[Any, multiprocessing.process.BaseProcess] = {}
        self._busy: dict[Any, _Job] = {}

    def hand_out(self) -> None:
        while self.waiting and len(self._busy) < self._size:
            idle = (pipe for pipe in self._processes if pipe not in self._busy)
            pipe = next(idle, None) or self._start()
            job = self._busy[pipe] = self.waiting.popleft()
            job.attempts += 1
            with suppress(OSError):  # a dead worker is found when its answer is read
                pipe.send((self._function, job.task))

    def collect(self) -> None:
        """Wait until at least one busy worker has answered or died."""
        ready: list[Any] = wait(list(self._busy))
        for pipe in ready:
            job = self._busy.pop(pipe)
            try:
                job.answer, job.error = pipe.recv()
                job.done = True
            except (EOFError, OSError):
                self._stop(pipe)
                self._retry(job)

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _retry(self, job: _Job) -> None:
        if job.attempts < _ATTEMPTS:
            self._on_notice("A worker was lost; its task is being run again.")
            self.waiting.appendleft(job)
            return
        job.done = True
        job.error = TestbedError(
            f"{_ATTEMPTS} workers in turn were lost on the same task, perhaps for lack of memory. "
            "Try fewer --workers."
        )

    def _start(self) -> Any:
        # Not forked: this process has threads, and open files that a worker must not hold.
        context = multiprocessing.get_context("spawn")
        try:
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            with theirs, _ctrl_c_held():
                process.start()
                self._processes[ours] = process
        except OSError as error:
            raise TestbedError(
                f"Cannot start a worker: {error.strerror}. Try fewer --workers."
            ) from error
        return ours

    def _stop(self, pipe: Any) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        process.close()
        pipe.close()


def map_on_cores(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    workers: int,
    on_notice: Callable[[str], None],
) -> Generator[Any, None, None]:
    """`Executor.map` on `workers` processes."""
    pool, remaining = _Pool(function, workers, on_notice), iter(tasks)
    jobs: deque[_Job] = deque()
    try:
        while True:
            for task in islice(remaining, AHEAD_PER_WORKER * workers - len(jobs)):
                jobs.append(_Job(task))
                pool.waiting.append(jobs[-1])
            if not jobs:
                return
            pool.hand_out()
            if not jobs[0].done:
                pool.collect()
            elif (job := jobs.popleft()).error is not None:
                raise job.error
            else:
                yield job.answer
    finally:
        pool.close()
