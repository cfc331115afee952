"""Settings and fixtures for the whole suite."""

import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

# The suite runs one process per core, so BLAS threads would only compete with each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The same examples every time, and no verdict that depends on the machine's load.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        """Standard output as strict JSON lines."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def ristb(capsys):
    """Carry out a `ristb` command line in this process."""
    from testbed.cli import main

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
