"""Running tasks in this process, on local cores or on a Dask cluster, with results in order."""

import os
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import TypeVar

from testbed.errors import InputError
from testbed.text.terminal import notice

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Above one computer's cores: a larger number is taken for a typing mistake.
MAX_WORKERS = 1024
# Results are given in order, so a few tasks in hand keep workers busy behind a slow one.
AHEAD_PER_WORKER = 3


@dataclass(frozen=True)
class Executor:
    """Where tasks run.

    Attributes:
        workers: local processes; None is one for each core, and 1 is this process itself.
        scheduler: a Dask scheduler's address, in place of local processes.
        on_notice: told of a worker that is lost, or of waiting for one.
    """

    workers: int | None = None
    scheduler: str | None = None
    on_notice: Callable[[str], None] = notice

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("Give --workers for local cores or --scheduler for Dask, not both.")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS:,}, not {self.workers}.")

    @property
    def is_serial(self) -> bool:
        return self.scheduler is None and (self.workers or _cores()) == 1

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Generator[Answer, None, None]:
        """`function` of each task, in order. Closing the generator releases the workers.

        Only a few tasks for each worker are read ahead, so memory does not grow with their number.
        A lost worker's task is run again, so `function` must have no side effects; it must also be
        importable by name. What it raises is raised here, in its turn.
        """
        if self.is_serial:
            return (function(task) for task in tasks)
        if self.scheduler is not None:
            from testbed.runs.executors.cluster import map_on_cluster

            return map_on_cluster(function, tasks, self.scheduler, self.on_notice)
        from testbed.runs.executors.local import map_on_cores

        return map_on_cores(function, tasks, self.workers or _cores(), self.on_notice)


def _cores() -> int:
    # A batch system or a container may allow fewer cores than the machine has.
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    # Windows can wait on some sixty pipes at once.
    return min(os.cpu_count() or 1, 60)
