"""The pool by itself: calls that pause or hold their workers, and closing."""

import asyncio
import contextlib
import math
import time
from pathlib import Path

import pytest
from distributed import Client, get_worker
from distributed.core import Status

from glorenz.cluster.connection import Connection
from glorenz.cluster.monitor import WorkerMonitor
from glorenz.cluster.pool import Call, WorkerPool
from tests.support import cluster_of, pause, wait_until


def pool_of(client, job):
    connection = Connection(client, "a test's cluster", "", math.inf)
    return contextlib.closing(WorkerPool(connection, job, "test", print))


class Hog:
    """A job that fills its worker's memory for a while, and may then get the worker killed."""

    def delay(self):
        return None

    def load(self):
        pass

    def run(self, is_fatal, announce):
        pause(worker := get_worker())
        time.sleep(0.6)
        if is_fatal:
            worker.loop.add_callback(worker.batched_stream.comm.abort)
            time.sleep(0.1)
        else:
            worker.loop.add_callback(setattr, worker, "status", Status.running)
        return "counts"


@pytest.mark.parametrize(("is_fatal", "outcome"), [(False, ("counts", 0)), (True, (None, 1))])
def test_a_lone_call_that_pauses_its_worker_is_followed_to_its_end(is_fatal, outcome):
    """If it were given back at the pause, the run would try it again for ever."""
    with cluster_of(1) as (_, own), pool_of(own, Hog()) as pool:
        wait_until(lambda: pool.room(1))
        pool.submit([Call(None, (is_fatal,), is_alone=True)])
        (call,) = wait_until(lambda: pool.poll(0.2))
    assert (call.result, call.deaths) == outcome


class Stuck(Hog):
    """A job whose first few calls hang until the test is over."""

    def __init__(self, hanging):
        self.hanging = hanging

    def run(self, own_call, announce):
        announce(own_call)
        Path(f"begun on {get_worker().name}").touch()
        if begun() <= self.hanging:
            wait_until(Path("over").resolve().exists)
        return "counts"


def begun():
    return len(list(Path().glob("begun on *")))


@contextlib.contextmanager
def stuck(hanging, own_call):
    with cluster_of(5) as (_, own), pool_of(own, Stuck(hanging)) as pool:
        pool.monitor.patience = 0.1
        pool.submit([Call(None, (own_call,), is_alone=False)])
        try:
            yield pool
        finally:
            Path("over").touch()


def wait_for_refreshes(pool, count):
    for _ in range(count):
        before = pool.monitor.workers
        wait_until(lambda old=before: pool.monitor.workers is not old)


@pytest.mark.parametrize("own_call", [None, (1, 2, 3, 4)], ids=["our code", "own code"])
def test_a_call_gets_at_most_three_copies(own_call):
    with stuck(5, own_call) as pool:
        pool.may_repeat_own_code = True
        wait_until(lambda: len(pool.monitor.workers) - len(pool.monitor.healthy) >= 3)
        wait_for_refreshes(pool, 3)
        assert (begun(), len(pool.monitor.healthy)) == (3, 2)


def test_own_code_is_repeated_only_when_allowed_and_the_first_answer_counts():
    with stuck(2, (1, 2, 3, 4)) as pool:
        (thread,) = wait_until(pool.held_threads)
        wait_for_refreshes(pool, 3)
        assert (thread.own_call, begun()) == ((1, 2, 3, 4), 1)
        pool.may_repeat_own_code = True
        (call,) = wait_until(lambda: pool.poll(0.2))
    assert call.result == "counts"


def test_a_late_result_may_arrive_while_the_scheduler_is_asked_about_it():
    with cluster_of(2) as (_, own):
        first, second = own.nthreads()
        arrived = own.submit(abs, -1, workers=[first])
        awaited = own.submit(abs, -2, workers=[second])
        own.gather([arrived, awaited])
        arrived.release()
        wait_until(arrived.cancelled)

        monitor = WorkerMonitor(own, is_local=False, say=print)
        own.sync(monitor.refresh, ours=(), late_results=[arrived, awaited])
        own.loop.add_callback(monitor.close)
    is_late = {address: worker.has_late_results for address, worker in monitor.workers.items()}
    assert is_late == {first: False, second: True}


def test_a_closed_pool_leaves_nothing_running_on_the_client(client):
    async def leftovers():
        ours = "coro=<WorkerPool.", "coro=<WorkerMonitor."
        return [task for task in asyncio.all_tasks() if any(name in repr(task) for name in ours)]

    for step in range(40):  # so as to close it at each point of its first requests
        with pool_of(client, Hog()):
            time.sleep(step / 10_000)
    wait_until(lambda: not client.sync(leftovers), timeout=20)


def test_a_pool_closes_quietly_after_its_client(client, recwarn):
    with (
        contextlib.ExitStack() as later,
        Client(client.scheduler.address, set_as_default=False) as own,
    ):
        pool = later.enter_context(pool_of(own, Hog()))
        wait_until(lambda: pool.room(1))
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]
