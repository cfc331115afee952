import itertools
import multiprocessing
from contextlib import closing

import pytest

from testbed.errors import InputError, TestbedError
from testbed.runs.executors import Executor
from tests.testbed.runs.executors import tasks


def test_answers_come_in_order_and_few_tasks_are_read_ahead():
    numbers = itertools.count()
    with closing(Executor(2).map(tasks.slow_at_first, numbers)) as answers:
        assert list(itertools.islice(answers, 20)) == [n * n for n in range(20)]
        assert len(multiprocessing.active_children()) == 2
    assert next(numbers) <= 26
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_is_raised_in_its_turn(workers):
    answers = Executor(workers).map(tasks.refuse_three, range(9))
    assert list(itertools.islice(answers, 3)) == [0, 1, 2]
    with pytest.raises(InputError, match="not three"):
        next(answers)


def test_a_lost_workers_task_is_run_again(tmp_path, capsys):
    work = [(n, tmp_path / "died" if n == 5 else None) for n in range(12)]
    assert list(Executor(2).map(tasks.die_once, work)) == list(range(12))
    assert capsys.readouterr().err.count("worker was lost") == 1


def test_a_task_that_loses_every_worker_ends_the_run():
    with pytest.raises(TestbedError, match="fewer --workers"):
        list(Executor(2).map(tasks.die, [0]))
