import json
import os
import socket
import subprocess
import sys
import time

import pytest
from linearmodels.datasets import card

import edumarkets as em
from edumarkets.numerics import cluster
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A real scheduler and two workers, on loopback."""
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--nthreads", "1"]
    started = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common, "--scheduler-file", file], cwd=folder
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_bootstrap_on_the_cluster_equals_the_local_one(scheduler, monkeypatch):
    men = card.load().assign(college=lambda men: men.educ > 12)

    def errors():
        formulas = "lwage ~ black", "college ~ nearc4 + nearc2 + black"
        return em.treatment.mte(men, *formulas, bootstrap=20).effects["std_error"].tolist()

    local = errors()
    monkeypatch.setenv("EDUMARKETS_SCHEDULER", scheduler[0])
    assert errors() == local
    assert set(parallel_map(lambda _: os.getpid(), range(8))) <= {w.pid for w in scheduler[1]}


def test_a_worker_killed_midway_loses_nothing(scheduler, monkeypatch):
    address, workers = scheduler
    doomed = workers[0].pid

    def task(item):
        time.sleep(0.02)
        if os.getpid() == doomed and item > 10:
            os.kill(doomed, 9)
        return generator(0, item).random()

    local = parallel_map(task, range(60))
    monkeypatch.setenv("EDUMARKETS_SCHEDULER", address)
    assert parallel_map(task, range(60)) == local
    assert workers[0].wait(10) == -9


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(em.InputError, match="Cannot reach a Dask scheduler at"):
            cluster.connect(f"tcp://127.0.0.1:{closed.getsockname()[1]}")
