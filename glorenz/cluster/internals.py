"""What we use of a Dask client or worker beyond its public calls, each with the reason.

A new release of Dask may change these. tests/cluster/test_internals.py has a test for each.
"""

import asyncio
from collections.abc import Collection
from typing import Any

from distributed import Client, Worker


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    """The client's own. On it, the client's public calls can be awaited and given up."""
    return client.loop.asyncio_loop  # type: ignore[union-attr]


async def worker_identities(client: Client) -> dict[str, dict[str, Any]]:
    """By address. On the event loop, `Client.scheduler_info` gives only an old, short list."""
    identity = await client.scheduler.identity(n_workers=-1)
    return identity["workers"]


async def available_results(client: Client, keys: Collection[str]) -> dict[str, Any]:
    """The results that can be fetched. `Client.gather` would wait until all of them can."""
    wanted = set(keys)
    while True:
        reply = await client.scheduler.gather(keys=list(wanted))
        if "data" in reply:
            return reply["data"]
        wanted -= set(reply["keys"])  # their workers have gone, or cannot be reached


def read_metadata(worker: Worker, key: str) -> Any:
    """What `Client.set_metadata` has stored, or None. This is for the thread of a task.

    The public `get_client` would leave a new default client in the worker's process.
    """
    request = worker.scheduler.get_metadata(keys=[key], default=None)
    return asyncio.run_coroutine_threadsafe(request, worker.loop.asyncio_loop).result()  # type: ignore[attr-defined]
