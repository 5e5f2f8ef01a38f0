"""Running calls of one object on a Dask cluster, whose workers may come, go and hang.

Dask places the tasks, steals them, retries them and scales the cluster to them. The pool adds what
Dask cannot know: a call may safely run twice, and only workers with our software may answer it.
The caller only ever waits on a queue, and so stays open to signals.
"""

import asyncio
import concurrent.futures
import contextlib
import math
import pickle
import queue
import re
import time
import uuid
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from glorenz.cluster.monitor import WorkerMonitor
from glorenz.cluster.tasks import gated
from glorenz.errors import RunError

_SILENCE = 60  # seconds without an answer, after which the scheduler is given up
_LOST = "Lost the connection to the Dask scheduler."


@dataclass(eq=False)
class Call:
    task: Any  # what the caller knows it by
    arguments: tuple[Any, ...]
    is_alone: bool  # it gets a worker to itself, and so answers for that worker's death
    result: Any = None  # stays None if the call is given back
    deaths: int = 0  # of workers that held it
    has_ended: bool = False
    keys: set[str] = field(default_factory=set)  # of its copies


@dataclass
class _Copy:
    """One Dask task. A call gets more than one if stalled workers hold the earlier ones."""

    call: Call
    workers: list[str] | None  # those that may run it, or None for any
    is_probe: bool  # it only finds an idle worker, for a call that is to be alone
    future: Any
    waiting: concurrent.futures.Future[None]
    computed: float = math.inf  # since when its result has waited on the worker


class Pool:
    """Calls `job.run` on workers, and gives news for the user to `say`."""

    def __init__(self, client: Client, job: Any, name: str, say: Callable[[str], None]) -> None:
        self._client, self._say, self._payload = client, say, cloudpickle.dumps(job)
        # Dask groups tasks by their leading words. A key used before would return the old result.
        words = re.findall("[A-Za-z]+", name)[:4]
        self._run = "-".join(["glorenz", *words, f"0{uuid.uuid4().hex[:12]}"])
        self._calls: set[Call] = set()
        self._copies: dict[str, _Copy] = {}
        self._ready: list[str] = []  # the copies whose replies are to be fetched next
        self._overdue: set[str] = set()
        self._held_up: list[Call] = []  # whose every copy is overdue
        self._news: queue.SimpleQueue[Call | str | BaseException | None] = queue.SimpleQueue()
        self.monitor = WorkerMonitor(client, self._news.put)
        self._watching = self._start(self._watch())

    @property
    def is_idle(self) -> bool:
        return not self._calls

    def room(self, backlog: int) -> int:
        """How many calls to add to reach this backlog.

        It is 0 until a batch is missing, as single calls cost Dask more.
        """
        is_reserved = len(self._calls) == 1 and next(iter(self._calls)).is_alone
        room = backlog - len(self._calls) + len(self._held_up)
        return room if room >= backlog // 32 and self.monitor.takes_work and not is_reserved else 0

    def submit(self, calls: list[Call]) -> None:
        if calls:
            self._calls.update(calls)
            self._start(self._send(calls, self.monitor.healthy if self.monitor.unfit else None))

    def recall(self) -> None:
        """Give back every call."""
        self._start(self._recall())

    def poll(self, timeout: float) -> list[Call]:
        """Wait up to `timeout` for news, and return the calls that have ended."""
        ended = []
        with contextlib.suppress(queue.Empty):
            for _ in range(max(self._news.qsize(), 1)):
                if isinstance(news := self._news.get(timeout=timeout), Call):
                    ended.append(news)
                elif isinstance(news, str):
                    self._say(news)
                elif news and self._client.status == "running":
                    raise news
        if not ended and self._client.status != "running":
            raise RunError(_LOST)
        self._calls.difference_update(ended)
        return ended

    def close(self) -> None:
        self._watching.cancel()
        self._payload = b""
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self.recall()
                self._start(self._share()).result(1)

    def _start(self, work: Coroutine[Any, Any, None]) -> concurrent.futures.Future[None]:
        """Run `work` on the client's event loop, as all methods below do. `poll` raises errors."""

        def report(done: concurrent.futures.Future[None]) -> None:
            if not done.cancelled() and (error := done.exception()):
                self._news.put(RunError(_LOST) if isinstance(error, OSError) else error)

        future = asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        future.add_done_callback(report)
        return future

    async def _share(self) -> None:
        await self._client.scheduler.set_metadata(keys=[self._run], value=self._payload)

    async def _send(self, calls: list[Call], workers: list[str] | None, probe: bool = True) -> None:
        """Submit a copy of each call. One that is to be alone first sends a probe."""
        is_probe = probe and calls[0].is_alone
        keys = [f"{self._run}-0{uuid.uuid4().hex[:12]}" for _ in calls]
        tasks = [gated(self._run, None if is_probe else pickle.dumps(c.arguments)) for c in calls]
        futures = self._client.map(eval, tasks, key=keys, workers=workers, pure=False)
        for key, call, future in zip(keys, calls, futures, strict=True):
            call.keys.add(key)
            self._copies[key] = _Copy(call, workers, is_probe, future, self._start(self._wait(key)))

    async def _wait(self, key: str) -> None:
        if not (copy := self._copies.get(key)):
            return
        if isinstance(error := await copy.future.exception(), KilledWorker):
            self._end(copy.call, deaths=0 if copy.is_probe else error.allowed_failures + 1)
        elif error:
            raise RunError(f"A task failed: {type(error).__name__}: {error}")
        elif copy.future.cancelled():
            self._end(copy.call)
        else:
            copy.computed = time.monotonic()
            self._ready.append(key)
            if len(self._ready) == 1:
                self._start(self._fetch())

    async def _fetch(self) -> None:
        """Fetch a batch of replies. A frozen worker can hold up this batch, but not the next."""
        await asyncio.sleep(min(len(self._copies) / 10_000, 0.3))
        keys, self._ready = self._ready, []
        asked = self._copies.keys() & keys
        while "data" not in (gathered := await self._client.scheduler.gather(keys=list(asked))):
            asked -= set(gathered["keys"])  # these went with their workers
        for key in keys:
            await self._take(key, pickle.loads(gathered["data"][key]) if key in asked else {})

    async def _take(self, key: str, reply: dict[str, Any]) -> None:
        self.monitor.hear(reply)
        if reply.get("lacks_job"):  # the scheduler has been restarted
            await self._share()
        if not (copy := self._copies.get(key)):
            return
        self._drop(key)
        if "result" not in reply:
            self._end(copy.call)
        elif not copy.is_probe:
            self._end(copy.call, reply["result"])
        elif not copy.call.has_ended:
            await self._send([copy.call], [reply["worker"]], probe=False)

    async def _recall(self) -> None:
        self.monitor.ask_for_another(False)
        for copy in list(self._copies.values()):
            self._end(copy.call)

    def _end(self, call: Call, result: Any = None, deaths: int = 0) -> None:
        if not call.has_ended:
            call.result, call.deaths, call.has_ended = result, deaths, True
            self._news.put(call)
        # Keep the overdue copies of an answered call. Without them, Dask would think that their
        # stalled workers are idle, and send those more tasks.
        for key in call.keys - (set() if result is None else self._overdue):
            self._drop(key)

    def _drop(self, key: str) -> None:
        if copy := self._copies.pop(key, None):
            copy.call.keys.remove(key)
            copy.future.release()
            copy.waiting.cancel()

    async def _watch(self) -> None:
        # Not `wait_for`, which in Python 3.11 can swallow the cancellation that ends this loop.
        async with asyncio.timeout(_SILENCE):
            await self._share()
        while True:
            restricted = {key: copy.workers for key, copy in self._copies.items() if copy.workers}
            async with asyncio.timeout(_SILENCE):
                pause = await self.monitor.refresh(self._copies)
            self._end_stranded(restricted)
            await self._resend_overdue()
            self._news.put(None)  # there may be room for more
            await asyncio.sleep(pause)

    def _end_stranded(self, restricted: dict[str, list[str]]) -> None:
        """Give back the copies that no worker holds or may take, as Dask would keep them for ever.

        One on a paused worker stays. It may be the cause of the pause, and may yet end or kill it.
        """
        workers = self.monitor.workers
        running = {address for address, worker in workers.items() if worker.is_running}
        held = {key for worker in workers.values() for key in worker.keys}
        for key, allowed in restricted.items():
            if key not in held and running.isdisjoint(allowed) and (copy := self._copies.get(key)):
                ran_alone = copy.call.is_alone and not copy.is_probe
                self._end(copy.call, deaths=int(ran_alone and allowed[0] not in workers))

    async def _resend_overdue(self) -> None:
        """Let idle threads repeat the calls that are held up. The first answer counts."""
        monitor, late = self.monitor, time.monotonic() - self.monitor.patience
        stuck = {key for w in monitor.workers.values() if w.is_stalled for key in w.keys}
        self._overdue = {
            key for key, copy in self._copies.items() if key in stuck or copy.computed < late
        }
        calls = {self._copies[key].call for key in self._overdue}
        self._held_up = [c for c in calls if c.keys <= self._overdue and not c.has_ended]
        # If each of these has held up three workers, the calls are slow, and not the workers.
        are_slow = min((len(call.keys) for call in self._held_up), default=0) >= 3
        monitor.ask_for_another(bool(monitor.workers) and not monitor.healthy and not are_slow)
        idle = monitor.threads - len(self._copies) + len(self._overdue)
        if again := self._held_up[: max(idle, 0)]:
            await self._send(again, monitor.healthy)
