"""The pool by itself: calls that pause their workers, and closing."""

import asyncio
import contextlib
import time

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
