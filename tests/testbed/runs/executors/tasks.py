"""Tasks for workers, which import them by name."""

import os
import time

from testbed.errors import InputError


def slow_at_first(number):
    time.sleep(0.05 * (number == 0))
    return number * number


def refuse_three(number):
    if number == 3:
        raise InputError("not three")
    return number


def die_once(task):
    """Lose the worker that first gets a task with a marker file."""
    number, marker = task
    if marker is not None and not marker.exists():
        marker.touch()
        os._exit(1)
    return number


def die(_):
    os._exit(1)
