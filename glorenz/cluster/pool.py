"""Running calls of one object on a Dask cluster, whose workers may come, go and hang.

Dask places the tasks, steals them, retries them and scales the cluster to them. The pool adds what
Dask cannot know: a call may safely run twice, and only workers with our software may answer it.
The caller only ever waits on a queue, and so stays open to signals.
"""

import asyncio
import concurrent.futures
import contextlib
import operator
import pickle
import queue
import re
import uuid
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle
from distributed import Future, KilledWorker

from glorenz import clock
from glorenz.cluster.activity import CallNumbers
from glorenz.cluster.connection import Connection
from glorenz.cluster.internals import available_results, event_loop
from glorenz.cluster.monitor import WorkerMonitor, WorkerState
from glorenz.cluster.tasks import Job, by_name, run_task, software
from glorenz.errors import RunError

MOST_COPIES = 3  # of one call, as each may hold a worker for good
SCHEDULER_TIMEOUT = 60  # seconds without an answer, after which the scheduler is given up
_LOST = (
    "Lost the connection to the Dask scheduler. Check that it is running, and that this machine "
    "can reach it."
)
_TIME_TO_GREET = 30  # seconds in which a worker that cannot begin a task is found to be unfit
_TASKS_IN_A_MESSAGE = 200  # Dask warns of a larger one


@dataclass(eq=False)
class Call:
    task: Any  # what the caller knows it by
    arguments: tuple[Any, ...]
    is_alone: bool  # it gets a worker to itself, and so answers for that worker's death
    result: Any = None  # stays None if the call is given back
    worker: str = ""  # that returned the result
    deaths: int = 0  # of workers that held it
    has_lost_workers: bool = False  # those that might take it are gone, perhaps through its fault
    has_ended: bool = False
    keys: set[str] = field(default_factory=set)  # of its copies


class HeldThread(NamedTuple):
    """A worker's thread that has been inside one call of own code for longer than the patience."""

    call: Call
    worker: str
    seconds: float
    own_call: CallNumbers
    is_worker_silent: bool  # as when compiled code keeps Python's lock


@dataclass
class _Copy:
    """One Dask task. A call gets more than one if stalled workers hold the earlier ones."""

    call: Call
    workers: list[str] | None  # those that may run it, or None for any
    is_probe: bool  # it only finds an idle worker, for a call that is to be alone
    future: Future[bytes]
    waiting: concurrent.futures.Future[None]
    computed: float | None = None  # since when its result has waited on the worker


class WorkerPool:
    """Calls `job.run` on workers, and gives news for the user to `say`."""

    def __init__(
        self, connection: Connection, job: Job, name: str, say: Callable[[str], None]
    ) -> None:
        self.may_repeat_own_code = False  # the caller allows it once it has no other work
        self._connection = connection
        self._client = connection.client
        self._say = say
        self._payload = cloudpickle.dumps(job)
        # Dask groups tasks by their leading words. A key used before would return the old result.
        words = re.findall("[A-Za-z]{1,30}", name)[:4]
        self._run = _new_key("-".join(["glorenz", *words]))
        connection.runs.append(self._run)
        self._calls: set[Call] = set()
        self._replaced: set[str] = set()  # workers
        self._news: queue.SimpleQueue[Call | str | BaseException | None] = queue.SimpleQueue()

        # These are changed on the client's event loop only.
        self._copies: dict[str, _Copy] = {}
        self._ready: list[str] = []  # the copies whose replies are to be fetched next
        self._overdue: set[str] = set()
        self._abandoned: set[str] = set()  # copies given up while own code might yet hold a thread
        self._held_up: list[Call] = []  # whose every copy is overdue
        self._is_recall_due = False
        self.monitor = WorkerMonitor(self._client, connection.is_local, self._news.put)
        self._watching = self._start(self._watch())

    @property
    def is_idle(self) -> bool:
        """Whether no calls are out, but for those that own code holds."""
        return not self._moving_calls()

    @property
    def can_replace_workers(self) -> bool:
        return self._connection.replace is not None

    def room(self, backlog: int) -> int:
        """How many calls to add to reach this backlog."""
        moving = self._moving_calls()
        is_reserved = len(moving) == 1 and next(iter(moving)).is_alone
        if is_reserved or not self.monitor.takes_work:
            return 0
        room = backlog - len(moving.difference(self._held_up))
        return room if room >= backlog // 32 else 0  # single calls cost Dask more than a batch

    def submit(self, calls: list[Call]) -> None:
        if calls:
            self._calls.update(calls)
            are_all_usable = len(self.monitor.usable) == len(self.monitor.workers)
            workers = None if are_all_usable else self.monitor.healthy
            self._start(self._send(calls, workers))

    def poll(self, timeout: float) -> list[Call]:
        """Wait up to `timeout` for news, and return the calls that have ended."""
        ended = []
        with contextlib.suppress(queue.Empty):
            for _ in range(max(self._news.qsize(), 1)):
                news = self._news.get(timeout=timeout)
                if isinstance(news, Call):
                    ended.append(news)
                elif isinstance(news, str):
                    self._say(news)
                elif news and self._client.status == "running":
                    raise news
        if not ended and self._client.status != "running":
            raise RunError(_LOST)
        self._calls.difference_update(ended)
        return ended

    def held_threads(self) -> list[HeldThread]:
        found = []
        for address, worker in self.monitor.workers.items():
            for key, activity in worker.held.items():
                copy = self._copies.get(key)
                if copy and copy.computed is None and activity.own_call:
                    is_silent = self.monitor.is_silent(worker)
                    thread = HeldThread(
                        copy.call, address, activity.seconds, activity.own_call, is_silent
                    )
                    found.append(thread)
        return found

    def recall(self, calls: list[Call] | None = None) -> None:
        """Give back these calls, or all. A worker of ours that one of them holds is replaced."""
        self._start(self._recall(calls))

    def recall_waiting(self) -> None:
        """Give back the calls that no worker has begun."""
        self._is_recall_due = True

    def replace_worker(self, address: str) -> None:
        """End the worker's process and start another, if it is one that we started."""
        worker = self.monitor.workers.get(address)
        if worker and self._connection.replace and address not in self._replaced:
            self._replaced.add(address)
            self._connection.replace(address, worker.name)

    def tend(self) -> None:
        """Keep up the workers that we started. Call this every second."""
        for address, worker in self.monitor.workers.items():
            # Dask must have let go of the task, or it would hand it to the next worker.
            if self._abandoned.intersection(worker.held) - worker.tasks:
                self.replace_worker(address)
        self._connection.tend()

    def close(self) -> None:
        self._watching.cancel()
        self._payload = b""
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self._start(self._close()).result(1)

    def _moving_calls(self) -> set[Call]:
        return self._calls - {thread.call for thread in self.held_threads()}

    def _start(self, work: Coroutine[Any, Any, None]) -> concurrent.futures.Future[None]:
        """Run `work` on the client's event loop, as all methods below do. `poll` raises errors."""

        def report(done: concurrent.futures.Future[None]) -> None:
            if not done.cancelled() and (error := done.exception()):
                self._news.put(RunError(_LOST) if isinstance(error, OSError) else error)

        future = asyncio.run_coroutine_threadsafe(work, event_loop(self._client))
        future.add_done_callback(report)
        return future

    # From a call to its result.

    async def _share_job(self) -> None:
        await self._client.set_metadata(self._run, self._payload)

    async def _send(self, calls: list[Call], workers: list[str] | None, probe: bool = True) -> None:
        """Submit a copy of each call. One that is to be alone first sends a probe."""
        is_probe = probe and calls[0].is_alone
        keys = [_new_key(self._run) for _ in calls]
        arguments = [None if is_probe else pickle.dumps(call.arguments) for call in calls]
        requests = [pickle.dumps((software(), each)) for each in arguments]
        futures = self._client.map(
            operator.call,
            [by_name(run_task)] * len(calls),
            [self._run] * len(calls),
            keys,
            requests,
            key=keys,
            workers=workers,
            pure=False,
            batch_size=_TASKS_IN_A_MESSAGE,
        )
        for key, call, future in zip(keys, calls, futures, strict=True):
            call.keys.add(key)
            waiting = self._start(self._wait(key))
            self._copies[key] = _Copy(call, workers, is_probe, future, waiting)

    async def _wait(self, key: str) -> None:
        copy = self._copies.get(key)
        if copy is None:
            return
        error = await copy.future.exception()
        if isinstance(error, KilledWorker):
            self._end(copy.call, deaths=0 if copy.is_probe else error.allowed_failures + 1)
        elif error:
            await self._blame_a_worker(error)
            self._end(copy.call)
        elif copy.future.cancelled():
            self._end(copy.call)
        else:
            copy.computed = clock.now()
            self._ready.append(key)
            if len(self._ready) == 1:
                self._start(self._fetch())

    async def _blame_a_worker(self, error: BaseException) -> None:
        """`run_task` replies with its errors, so this one should be from a worker that lacks it."""
        deadline = clock.now() + _TIME_TO_GREET
        monitor = self.monitor
        while not monitor.has_met_unfit and len(monitor.usable) == len(monitor.workers):
            if clock.now() > deadline:
                raise RunError(f"A task failed: {type(error).__name__}: {error}")
            await asyncio.sleep(0.05)

    async def _fetch(self) -> None:
        """Fetch a batch of replies. A frozen worker can hold up this batch, but not the next."""
        time_to_fill_batch = min(len(self._copies) / 10_000, 0.3)
        await asyncio.sleep(time_to_fill_batch)
        keys = self._ready
        self._ready = []
        replies = await available_results(self._client, self._copies.keys() & keys)
        for key in keys:
            reply = pickle.loads(replies[key]) if key in replies else {}
            await self._take(key, reply)

    async def _take(self, key: str, reply: dict[str, Any]) -> None:
        self.monitor.hear(reply)
        if "error" in reply:
            raise RunError(f"A task failed: {reply['error']}")
        if reply.get("lacks_job"):  # the scheduler has been restarted
            await self._share_job()
        copy = self._copies.get(key)
        if copy is None:
            return
        self._drop(key)
        if "result" not in reply:
            self._end(copy.call)
        elif not copy.is_probe:
            self._end(copy.call, reply["result"], worker=reply["worker"])
        elif not copy.call.has_ended:
            await self._send([copy.call], [reply["worker"]], probe=False)

    def _end(self, call: Call, result: Any = None, *, worker: str = "", deaths: int = 0) -> None:
        if not call.has_ended:
            call.result = result
            call.worker = worker
            call.deaths = deaths
            call.has_ended = True
            self._news.put(call)
        # Keep the overdue copies of an answered call. Without them, Dask would think that their
        # stalled workers are idle, and send those more tasks.
        kept = set() if result is None else self._overdue
        for key in call.keys - kept:
            self._drop(key)

    def _drop(self, key: str) -> None:
        if copy := self._copies.pop(key, None):
            if copy.computed is None:
                self._abandoned.add(key)
            copy.call.keys.remove(key)
            copy.future.release()
            copy.waiting.cancel()

    # Giving calls back.

    async def _recall(self, calls: list[Call] | None) -> None:
        if calls is None:
            calls = [copy.call for copy in self._copies.values()]
        for call in calls:
            self._end(call)

    async def _recall_waiting(self) -> None:
        calls = {copy.call for copy in self._copies.values() if not copy.call.has_ended}
        begun = await self.monitor.running_keys()
        begun |= {key for key, copy in self._copies.items() if copy.computed is not None}
        waiting = [call for call in calls if call.keys and call.keys.isdisjoint(begun)]
        await self._recall(waiting)

    async def _close(self) -> None:
        self.monitor.close()
        await self._recall(None)
        await self._share_job()  # which is empty by now, as Dask cannot delete metadata

    # Calls that are held up.

    async def _watch(self) -> None:
        # Not `wait_for`, which in Python 3.11 can swallow the cancellation that ends this loop.
        async with asyncio.timeout(SCHEDULER_TIMEOUT):
            await self._share_job()
        while True:
            restricted = {key: copy.workers for key, copy in self._copies.items() if copy.workers}
            async with asyncio.timeout(SCHEDULER_TIMEOUT):
                pause = await self.monitor.refresh(self._copies, self._late_results().values())
            self._end_stranded(restricted)
            if self._is_recall_due:
                self._is_recall_due = False
                await self._recall_waiting()
            await self._repeat_overdue()
            self._news.put(None)  # there may be room for more
            await asyncio.sleep(pause)

    def _late_results(self) -> dict[str, Future[bytes]]:
        """The copies that are computed, but whose replies do not arrive."""
        late = clock.now() - self.monitor.patience
        return {
            key: copy.future
            for key, copy in self._copies.items()
            if copy.computed is not None and copy.computed < late
        }

    def _end_stranded(self, restricted: dict[str, list[str]]) -> None:
        """Give back the copies that no worker holds or may take, as Dask would keep them for ever.

        One on a paused worker stays. It may be the cause of the pause, and may yet end or kill it.
        """
        workers = self.monitor.workers
        running = {address for address, worker in workers.items() if worker.is_running}
        placed = {key for worker in workers.values() for key in worker.keys}
        for key, allowed in restricted.items():
            copy = self._copies.get(key)
            if copy and key not in placed and running.isdisjoint(allowed):
                ran_alone = copy.call.is_alone and not copy.is_probe
                has_died = allowed[0] not in workers and allowed[0] not in self._replaced
                gone = set(allowed) - workers.keys() - self._replaced
                copy.call.has_lost_workers = bool(gone) and not copy.is_probe
                self._end(copy.call, deaths=int(ran_alone and has_died))

    async def _repeat_overdue(self) -> None:
        """Let idle threads repeat the calls that are held up. The first answer counts."""
        workers = self.monitor.workers.values()
        in_own_code = {key for w in workers for key in w.held if key in self._copies}
        behind_stalls = {key for w in workers for key in _stalled_keys(w) if key in self._copies}
        self._overdue = in_own_code | behind_stalls | self._late_results().keys()
        calls = {self._copies[key].call for key in self._overdue}
        self._held_up = [c for c in calls if c.keys <= self._overdue and not c.has_ended]

        moving = len(self._copies) - len(self._overdue)
        idle_threads = self.monitor.threads - moving
        # Own code probably hangs wherever it runs, so its repeats must not fill the cluster.
        held_workers = sum(not in_own_code.isdisjoint(w.held) for w in workers)
        own_repeats = MOST_COPIES - held_workers - moving if self.may_repeat_own_code else 0
        for call in self._held_up:
            is_own_code = not call.keys.isdisjoint(in_own_code)
            if idle_threads <= 0 or (is_own_code and own_repeats <= 0):
                continue
            if len(call.keys) >= MOST_COPIES:
                self._drop_idle_copy(call)
            if len(call.keys) < MOST_COPIES:
                await self._send([call], self.monitor.healthy)
                idle_threads -= 1
                if is_own_code:
                    own_repeats -= 1

    def _drop_idle_copy(self, call: Call) -> None:
        """Make room for another copy, if one of the call's is known to hold no thread."""
        idle = {key for key in call.keys if self._copies[key].computed is not None}
        for worker in self.monitor.workers.values():
            if worker.activities is not None:
                idle |= call.keys.intersection(worker.keys).difference(worker.activities)
        if idle:
            self._drop(idle.pop())


def _stalled_keys(worker: WorkerState) -> frozenset[str]:
    """The worker's tasks that wait through no fault of their own."""
    if not worker.is_stalled:
        return frozenset()
    is_asked = worker.inquired > worker.stalled_since
    if worker.is_running and not is_asked:
        return frozenset()  # own code may prove to be the cause
    activities = worker.activities or {}
    return worker.keys - {key for key, activity in activities.items() if activity.own_call}


def _new_key(prefix: str) -> str:
    """The leading digit keeps Dask from taking the last part for a word of the group's name."""
    return f"{prefix}-0{uuid.uuid4().hex[:12]}"
