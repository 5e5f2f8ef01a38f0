"""What we use of Dask beyond its public calls. If a release breaks it, these tests say where."""

import asyncio

from distributed import get_worker

from glorenz.cluster.internals import (
    available_results,
    event_loop,
    read_metadata,
    worker_identities,
)


def test_the_clients_public_calls_can_be_awaited_on_its_event_loop(client):
    async def threads():
        return await client.nthreads()

    found = asyncio.run_coroutine_threadsafe(threads(), event_loop(client)).result(30)
    assert found == client.nthreads()


def test_an_identity_has_all_that_the_monitor_reads(client):
    (worker,) = client.cluster.workers.values()
    identities = client.sync(worker_identities, client)
    assert list(identities) == [worker.address]
    expected = {"name": worker.name, "nthreads": 2, "nanny": None, "status": "running"}
    expected["local_directory"] = worker.local_directory
    assert expected.items() <= identities[worker.address].items()
    assert identities[worker.address]["last_seen"] > 0


def test_a_missing_result_does_not_hold_up_the_others(client):
    future = client.submit(abs, -3)
    future.result(30)
    assert client.sync(available_results, client, [future.key, "lost"]) == {future.key: 3}


def test_a_task_reads_metadata_without_a_client_of_its_own(client):
    def read():
        worker = get_worker()
        return read_metadata(worker, "present"), read_metadata(worker, "absent")

    clients = set(client.cluster.scheduler.clients)
    client.set_metadata("present", b"job")
    assert client.submit(read).result(30) == (b"job", None)
    assert set(client.cluster.scheduler.clients) == clients
