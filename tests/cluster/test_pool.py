"""The pool by itself: calls that pause their workers, and closing."""

import asyncio
import contextlib
import time
from pathlib import Path

import pytest
from distributed import Client, get_worker
from distributed.core import Status

from glorenz.cluster.pool import Call, Pool
from tests.support import cluster_of, pause, wait_until


class Hog:
    """A job that fills its worker's memory for a while, and may then get the worker killed."""

    def delay(self):
        return None

    def load(self):
        pass

    def run(self, is_fatal):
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
    with cluster_of(1) as (_, own), contextlib.closing(Pool(own, Hog(), "hog", print)) as pool:
        wait_until(lambda: pool.room(1))
        pool.submit([Call(None, (is_fatal,), is_alone=True)])
        (call,) = wait_until(lambda: pool.poll(0.2))
    assert (call.result, call.deaths) == outcome


class Stuck(Hog):
    """A job that hangs on the given workers, until the test is over."""

    def __init__(self, workers):
        self.workers = workers

    def run(self):
        while get_worker().name in self.workers and not Path("over").exists():
            time.sleep(0.05)
        return "counts"


@contextlib.contextmanager
def stuck_on(names):
    """One call on an adaptive cluster, which by itself wants just one worker for it."""
    with cluster_of(0) as (cluster, own):
        cluster.adapt(minimum=0, maximum=3, interval="50ms", wait_count=40)
        with contextlib.closing(Pool(own, Stuck(names), "stuck", print)) as pool:
            pool.monitor.patience = 0.3
            pool.submit([Call(None, (), is_alone=False)])
            try:
                yield cluster.scheduler, pool
            finally:
                Path("over").touch()
        wait_until(lambda: not cluster.scheduler.unrunnable, timeout=20)


def test_an_adaptive_cluster_adds_a_worker_if_all_that_it_has_are_stalled():
    with stuck_on([0]) as (_, pool):
        (call,) = wait_until(lambda: pool.poll(0.2), timeout=30)
    assert call.result == "counts"


def test_an_adaptive_cluster_adds_a_worker_if_its_only_one_is_paused_before_the_run():
    with cluster_of(1) as (cluster, own):
        pause(cluster.workers[0])
        wait_until(lambda: not cluster.scheduler.running)
        cluster.adapt(minimum=1, maximum=2, interval="50ms", wait_count=40)
        with contextlib.closing(Pool(own, Stuck([]), "stuck", print)) as pool:
            pool.submit([Call(None, (), is_alone=False)])
            (call,) = wait_until(lambda: pool.poll(0.2), timeout=20)
    assert call.result == "counts"


def test_a_call_that_holds_up_three_workers_asks_for_no_more():
    with stuck_on([0, 1, 2]) as (scheduler, pool):
        wait_until(
            lambda: sum(w.is_stalled for w in pool.monitor.workers.values()) == 3, timeout=30
        )
        time.sleep(0.5)
        assert not scheduler.unrunnable


def test_a_closed_pool_leaves_nothing_running_on_the_client(client):
    async def leftovers():
        return [task for task in asyncio.all_tasks() if "coro=<Pool." in repr(task)]

    for step in range(40):  # so as to close it at each point of its first requests
        with contextlib.closing(Pool(client, Hog(), "hog", print)):
            time.sleep(step / 10_000)
    wait_until(lambda: not client.sync(leftovers), timeout=20)


def test_a_pool_closes_quietly_after_its_client(client, recwarn):
    with Client(client.scheduler.address, set_as_default=False) as own:
        pool = Pool(own, Hog(), "hog", print)
        wait_until(lambda: pool.room(1))
    pool.close()
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]
