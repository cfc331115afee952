import socket
import sys
from contextlib import ExitStack

import pytest
from distributed import LocalCluster

from testbed.errors import TestbedError
from testbed.runs.executors import Executor, cluster
from testbed.tools.study import journal
from tests.testbed.runs.executors import tasks
from tests.testbed.tools.study.small import STUDY


@pytest.fixture
def loopback():
    """Two workers that talk TCP. They live in this process, which spares their start-up."""
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as running:
        yield running


@pytest.mark.usefixtures("no_figures")
def test_a_study_outlives_a_worker(ristb, loopback, tmp_path, monkeypatch):
    study = [*STUDY, "--trials", 4, "--sweep", "twin.snr_db=0:11:1", "--json"]
    alone = ristb(*study, "--workers", 1, "--out", tmp_path / "a")
    append = journal.Journal.append

    def lose_a_worker(self, trials):
        append(self, trials)
        if self.done == 12:
            # The scheduler hears of it as of a crash: nothing that the worker holds is saved.
            address = next(iter(loopback.scheduler.workers))
            loopback.sync(loopback.scheduler.remove_worker, address, stimulus_id="lost")

    monkeypatch.setattr(journal.Journal, "append", lose_a_worker)
    shared = ristb(*study, "--scheduler", loopback.scheduler_address, "--out", tmp_path / "b")
    assert len(loopback.scheduler.workers) == 1
    assert shared.status == 0
    assert shared.objects == alone.objects != []


def test_replay_on_a_cluster_is_the_serial_replay(ristb, loopback, tmp_path):
    path = tmp_path / "run.ristb"
    first = ristb("run", "--captures", 6, "--record", path, "--json").objects
    again = ristb("replay", path, "--scheduler", loopback.scheduler_address, "--json").objects
    assert len(again) == 6 and all(a["position_m"] for a in again)
    assert [a | {"elapsed_ms": 0} for a in again] == [a | {"elapsed_ms": 0} for a in first]

    with pytest.raises(TestbedError, match=r"^not three$"):
        list(Executor(scheduler=loopback.scheduler_address).map(tasks.refuse_three, range(5)))


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:abc", "foo://127.0.0.1:1"])
def test_a_malformed_address_is_bad_usage(ristb, tmp_path, address):
    outcome = ristb(*STUDY, "--out", tmp_path, "--scheduler", address)
    assert outcome.status == 2
    assert "tcp://HOST:8786" in outcome.err


def test_a_scheduler_that_cannot_be_used_gets_one_message(ristb, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with ExitStack() as stack:
        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = ristb(*STUDY, "--out", tmp_path, "--scheduler", address)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert address in outcome.err

    # The failed start has left nothing that would stand in another study's way.
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = ristb(*STUDY, "--out", tmp_path, "--scheduler", address, "--seed", 1)
    assert outcome.status == 2
    assert "[cluster]" in outcome.err
