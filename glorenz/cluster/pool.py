"""Running calls of one object on a Dask cluster, whose workers may come, go and hang.

Dask places the tasks, steals them, retries them and scales the cluster to them. The pool adds what
Dask cannot know: a call may safely run twice, and only workers with our software may answer it.
All waiting on the network happens on the client's event loop. The caller only ever waits on a
queue, and so stays open to signals.
"""

import asyncio
import concurrent.futures
import contextlib
import itertools
import math
import pickle
import queue
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from distributed import Client, KilledWorker

from glorenz.cluster.link import Link
from glorenz.cluster.roster import Roster
from glorenz.errors import RunError
from glorenz.versions import differences


class Ended(NamedTuple):
    task: Any
    result: Any  # None if the call is given back
    deaths: int = 0  # of workers that held it


@dataclass(eq=False)
class _Call:
    task: Any
    arguments: bytes
    is_alone: bool
    copies: list["_Copy"] = field(default_factory=list)


@dataclass(eq=False)
class _Copy:
    """One Dask task. A call gets more than one if a stalled worker holds the earlier ones."""

    call: _Call
    key: str
    allowed: list[str] | None
    is_scout: bool
    sent: float
    computed: float = math.inf
    future: Any = None

    def finish(self) -> None:
        self.computed = time.monotonic()


class Pool:
    """Calls `job.run` on workers. `poll` returns each submitted task once.

    A worker prepares the job with `must_compile` and `load_kernels`. `say` gets news for the user.
    """

    def __init__(
        self, client: Client, job: Any, name: str, say: Callable[[str], None], compiling: str
    ) -> None:
        self.roster = Roster()
        self.patience = math.inf  # seconds after which a worker that returns nothing is stalled
        self._client, self._say = client, say
        self._link = link = Link(client, name, cloudpickle.dumps(job))
        self._numbers = itertools.count()
        self._calls: set[_Call] = set()
        self._copies: dict[str, _Copy] = {}
        self._overdue: set[_Copy] = set()
        self._ended: list[Ended] = []
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._pending: set[concurrent.futures.Future[Any]] = set()
        self._said: set[str] = set()
        self._is_open = False  # until the scheduler has the job
        client.subscribe_topic(link.run, lambda _: self._post(self._say_once, compiling, compiling))
        self._start(link.watch(partial(self._post, self._update)), self._lose_scheduler)

    def close(self) -> None:
        for future in list(self._pending):
            future.cancel()
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.subscribe_topic(self._link.run, id)  # the client never drops a handler
            self._client.unsubscribe_topic(self._link.run)
            self._start(self._link.withdraw(), id).result(1)

    @property
    def is_idle(self) -> bool:
        return not self._calls

    def room(self, backlog: int) -> int:
        """How many calls to add for this backlog, in which overdue ones do not count."""
        stuck = any(w.is_stalled or w.problem for w in self.roster.workers.values())
        if not self._is_open or (stuck and not self.roster.healthy):
            return 0
        if len(self._calls) == 1 and next(iter(self._calls)).is_alone:
            return 0
        return backlog - len(self._copies) + len(self._overdue)

    def submit(self, task: Any, *arguments: Any, alone: bool = False) -> None:
        """A call `alone` has a worker to itself, so that it answers for that worker's death."""
        self._calls.add(call := _Call(task, pickle.dumps(arguments), alone))
        self._send(call, self.roster.healthy if self.roster.unfit else None, is_scout=alone)

    def resend_overdue(self) -> None:
        """Let idle threads repeat the calls that are held up. The first answer counts."""
        idle = self.roster.threads - len(self._copies) + len(self._overdue)
        for call in {copy.call for copy in self._overdue} & self._calls:
            if idle > 0 and self._overdue.issuperset(call.copies):
                self._send(call, self.roster.healthy, is_scout=call.is_alone)
                idle -= 1

    def recall(self) -> None:
        """Give back every call."""
        for call in list(self._calls):
            self._end(call, None)

    def poll(self, timeout: float) -> list[Ended]:
        """Wait up to `timeout` for news, and return the tasks that have ended."""
        with contextlib.suppress(queue.Empty):
            self._events.get(timeout=0 if self._ended else timeout)()
            for _ in range(self._events.qsize()):
                self._events.get()()
        ended, self._ended = self._ended, []
        if not ended and self._client.status != "running":
            self._lose_scheduler()
        return ended

    def _post(self, handle: Callable[..., None], *arguments: Any) -> None:
        """From any thread, for the caller's."""
        self._events.put(partial(handle, *arguments))

    def _start(
        self, work: Coroutine[Any, Any, Any], then: Callable[[Any], Any]
    ) -> concurrent.futures.Future[Any]:
        future = asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        future.add_done_callback(partial(self._post, then))
        return future

    def _send(self, call: _Call, allowed: list[str] | None, *, is_scout: bool) -> None:
        key = f"{self._link.run}-{next(self._numbers)}"
        copy = self._copies[key] = _Copy(call, key, allowed, is_scout, time.monotonic())
        call.copies.append(copy)
        work = self._link.compute(key, None if is_scout else call.arguments, allowed, copy.finish)
        copy.future = self._start(work, partial(self._answered, copy))

    def _drop(self, copy: _Copy) -> None:
        copy.future.cancel()
        copy.call.copies.remove(self._copies.pop(copy.key))
        self._overdue.discard(copy)

    def _end(self, call: _Call, result: Any, deaths: int = 0) -> None:
        """Overdue copies stay, since Dask would take an emptied worker for an idle one."""
        if call in self._calls:
            self._calls.remove(call)
            self._ended.append(Ended(call.task, result, deaths))
        for copy in [copy for copy in call.copies if copy not in self._overdue or result is None]:
            self._drop(copy)

    def _answered(self, copy: _Copy, future: concurrent.futures.Future[Any]) -> None:
        if copy.key not in self._copies:
            return
        self._drop(copy)
        try:
            answer, address = future.result()
        except KilledWorker as error:
            return self._end(copy.call, None, 0 if copy.is_scout else error.allowed_failures + 1)
        except (concurrent.futures.CancelledError, OSError):
            return self._end(copy.call, None)
        except Exception as error:
            raise RunError(f"A task failed: {type(error).__name__}: {error}") from None
        if not isinstance(answer, bytes):
            self._judge(address, answer)
            self._end(copy.call, None)
        elif not copy.is_scout:
            self._end(copy.call, pickle.loads(answer))
        elif copy.call in self._calls:  # the scout has found a worker that is ready and idle
            self._send(copy.call, [address], is_scout=False)

    def _greeted(self, address: str, future: concurrent.futures.Future[Any]) -> None:
        with contextlib.suppress(Exception):  # it has gone; any other fault shows in its tasks
            self._judge(address, future.result())

    def _judge(self, address: str, answer: Any) -> None:
        if isinstance(answer, dict):
            answer = f"has another version: {differences(self._link.versions, answer)}"
        if answer:
            self.roster.refuse(address, answer)
            self._say_once(answer, f"Not using worker {address}: it {answer}.")

    def _update(self, asked: float, identities: Any, processing: Any) -> None:
        roster, self._is_open = self.roster, True
        for address in identities.keys() - roster.workers.keys():
            # At once, since a short run may never give it a task.
            self._start(self._link.greet(address), partial(self._greeted, address))
        roster.update(identities, processing, self._copies.keys(), self.patience)
        held = {key for w in roster.workers.values() if w.is_stalled for key in w.keys}
        running = {address for address, worker in roster.workers.items() if worker.is_running}
        self._overdue = {
            copy
            for copy in self._copies.values()
            if copy.key in held or asked - copy.computed > self.patience
        }
        for copy in list(self._copies.values()):  # Dask would keep these waiting for ever
            if copy.allowed and copy.sent < asked and running.isdisjoint(copy.allowed):
                is_trial = copy.call.is_alone and not copy.is_scout
                self._end(copy.call, None, int(is_trial and copy.allowed[0] not in roster.workers))

    def _lose_scheduler(self, *_: Any) -> None:
        raise RunError("Lost the connection to the Dask scheduler.")

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._say(message)
