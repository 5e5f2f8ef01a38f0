"""One run's conversation with the scheduler. Each coroutine runs on the client's event loop."""

import asyncio
import re
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Any

from distributed import Client

from glorenz.cluster.resident import gated
from glorenz.versions import computing_versions

_SILENCE = 60  # seconds without an answer from the scheduler


class _Batched:
    """Asks about one key, in one request with all that come up until that can be sent."""

    def __init__(
        self, ask: Callable[..., Awaitable[dict[str, Any]]], pause: Callable[[], float] = float
    ) -> None:
        self._ask, self._pause, self._lock = ask, pause, asyncio.Lock()
        self._keys: list[str] = []

    async def __call__(self, key: str) -> Any:
        if not self._keys:
            self._next = asyncio.ensure_future(self._send())
            self._next.add_done_callback(lambda sent: sent.cancelled() or sent.exception())
        self._keys.append(key)
        return (await asyncio.shield(self._next)).get(key)

    async def _send(self) -> dict[str, Any]:
        async with self._lock:
            await asyncio.sleep(self._pause())
            keys, self._keys = self._keys, []
            return await self._ask(keys=keys)


class Link:
    def __init__(self, client: Client, name: str, payload: bytes) -> None:
        # Dask groups tasks by their leading words. A key used before would return the old result.
        words = re.findall("[A-Za-z]+", name)[:4]
        self.run = "-".join(["glorenz", *words, f"0{uuid.uuid4().hex[:12]}"])
        self.versions = {"Python": "{}.{}".format(*sys.version_info), **computing_versions()}
        self._client, self._scheduler, self._payload = client, client.scheduler, payload
        self._tasks: dict[str, str] = {}  # about to be submitted
        self._futures: dict[str, Any] = {}
        self._submit = _Batched(self._map, self._pause)
        self._share = _Batched(self._set_payload)
        self._locate = _Batched(self._scheduler.who_has, self._pause)
        # The client's own batches mix workers, so that a frozen one would hold up every result.
        self._fetch_from: dict[str, _Batched] = defaultdict(lambda: _Batched(self._gather))

    async def watch(self, report: Callable[[float, Any, Any], None]) -> None:
        """Share the job. Then keep reporting the time, the workers, and the tasks on each."""
        await asyncio.wait_for(self._share(self.run), _SILENCE)
        known, pause = None, 0.05
        while True:
            asked = time.monotonic()
            async with asyncio.timeout(_SILENCE):
                workers = (await self._scheduler.identity(n_workers=-1))["workers"]
                report(asked, workers, await self._scheduler.processing())
            pause, known = (min(pause * 1.2, 1) if len(workers) == known else 0.05), len(workers)
            await asyncio.sleep(pause + len(workers) / 200)

    async def withdraw(self) -> None:
        self._payload = b""
        await self._share(self.run)

    async def greet(self, address: str) -> Any:
        """What is wrong with a worker's software, if anything."""
        return (await self._client.run(eval, gated(self.versions), workers=[address]))[address]

    async def compute(
        self, key: str, arguments: bytes | None, allowed: list[str] | None, done: Callable[[], None]
    ) -> tuple[Any, str]:
        """A task's answer, or None if that is lost, and its worker. `done` precedes the fetch."""
        self._tasks[key] = gated(self.versions, self.run, arguments)
        try:
            await (self._map([key], allowed) if allowed else self._submit(key))
            if error := await self._futures[key].exception():
                raise error
            done()
            address, *_ = await self._locate(key) or [""]
            if (answer := await self._fetch_from[address](key)) is False:
                await self._share(self.run)
            return answer, address
        finally:
            self._tasks.pop(key, None)
            if key in self._futures:
                self._futures.pop(key).release()

    def _pause(self) -> float:
        """A request costs milliseconds, so with a large backlog it pays to wait for more keys."""
        return min(len(self._futures) / 10_000, 0.3)

    async def _map(self, keys: list[str], allowed: list[str] | None = None) -> dict[str, Any]:
        if keys := [key for key in keys if key in self._tasks]:
            texts = [self._tasks.pop(key) for key in keys]
            futures = self._client.map(eval, texts, key=keys, workers=allowed, pure=False)
            self._futures.update(zip(keys, futures, strict=True))
        return {}

    async def _set_payload(self, keys: list[str]) -> dict[str, Any]:
        await self._scheduler.set_metadata(keys=[self.run], value=self._payload)
        return {}

    async def _gather(self, keys: list[str]) -> dict[str, Any]:
        while "data" not in (reply := await self._scheduler.gather(keys=keys)):
            keys = list({*keys} - {*reply["keys"]})  # one lost result withholds the others
        return reply["data"]
