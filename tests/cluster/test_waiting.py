"""Every wait ends: by itself, by a signal, or by `cancel`."""

import asyncio
import itertools
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harness import IMPACT, background, wait_until, write

import strewn
from strewn.cluster.graph import Graph
from strewn.storage import lock
from strewn.storage.local_files import LocalFiles


def test_a_result_that_is_slow_to_fetch_is_fetched_once(client):
    worker = client.cluster.workers[0]
    serve, fetches, ticks = worker.handlers["get_data"], [], itertools.count()

    async def slowly(comm, **request):
        fetches.append(request["keys"])
        await asyncio.sleep(2.5)
        return await serve(comm, **request)

    def tick():
        assert len(fetches) <= 1
        next(ticks)

    worker.handlers["get_data"] = slowly
    try:
        assert Graph(client, tick).each("t", abs, [-3]) == [3]
    finally:
        worker.handlers["get_data"] = serve
    assert next(ticks) > 2


def test_a_sweep_that_stops_while_it_fetches_leaves_the_client_of_use(client):
    worker, answering = client.cluster.workers[0], threading.Event()
    serve, fetches, others = worker.handlers["get_data"], [], []

    async def held(comm, **request):
        fetches.append(request["keys"])
        while not answering.is_set():
            await asyncio.sleep(0.01)
        return await serve(comm, **request)

    def tick():
        if client._gather_future:
            raise InterruptedError

    worker.handlers["get_data"] = held
    with ThreadPoolExecutor(5) as pool:
        try:
            for number in range(5):  # a client makes five requests at once, so the sweep's queues
                others.append(pool.submit(lambda n: client.submit(str, n).result(), number))
                wait_until(lambda: len(fetches) == len(others))
            with pytest.raises(InterruptedError):
                Graph(client, tick).each("t", abs, [0])
            wait_until(lambda: len(client.cluster.scheduler.tasks) == 5)
        finally:
            worker.handlers["get_data"] = serve
            answering.set()
    assert [each.result() for each in others] == list("01234")
    assert Graph(client).each("t", abs, [-3]) == [3]


def test_a_tasks_own_timeout_is_an_error_like_any_other(client):
    def task(item):
        raise TimeoutError("the licence server")

    with pytest.raises(TimeoutError, match="licence"):
        Graph(client).each("t", task, [0])


ENDLESS = """
    import pathlib, sys, time
    import strewn.cli.main, strewn.sweeps.runner

    def endless(item):
        pathlib.Path("stuck").touch()
        while True:
            time.sleep(0.05)

    in_the_driver = sys.argv.pop() == "driver"
    strewn.sweeps.runner.summarise = lambda graph, *others: (
        endless(0) if in_the_driver else graph.each("t", endless, [0])
    )
    strewn.cli.main.main()
"""


@pytest.mark.parametrize(
    ("where", "how"),
    [("task", signal.SIGTERM), ("driver", signal.SIGINT), ("task", None), ("driver", None)],
)
def test_a_summary_that_would_never_end_can_be_stopped(here, where, how):
    command = [sys.executable, write("main.py", ENDLESS), "run", IMPACT, "--runs", 100, where]
    with background(command) as process:
        wait_until(Path("stuck").exists)
        if how:
            os.kill(process.pid, how)
        else:
            assert strewn.open("impact.zarr").cancel()
        _, errors = process.communicate(timeout=60)
    assert process.returncode == (130 if how else 1), errors
    assert "Traceback" not in errors
    assert strewn.open("impact.zarr").status()["done"] == 100


def test_a_lease_that_cannot_be_written_is_given_up(here, monkeypatch):
    class Forgetful(LocalFiles):
        def swap(self, *arguments):
            return False

    monkeypatch.setattr(lock, "_LAPSE_SECONDS", 0.1)
    with pytest.raises(strewn.StoreFailure, match="cannot lock"):
        lock._Hold(Forgetful(str(here)), "").take(time.monotonic())
