"""What a run knows of the cluster's workers: which can be relied on, and what ails the others."""

import asyncio
import contextlib
import math
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future

from glorenz.cluster.tasks import gated, software
from glorenz.versions import differences

_NO_HEARTBEAT = 5.0  # seconds after which a worker may be frozen; one more for every 100 workers


@dataclass
class WorkerState:
    threads: int
    greeting: asyncio.Task[None]
    heartbeat: float = 0.0  # by the scheduler's clock
    heard: float = 0.0  # when that was noticed
    moved: float = 0.0  # when one of our tasks last left it, or it last held none
    is_running: bool = True  # and so neither paused nor closing
    has_others: bool = False  # tasks that are not this run's
    keys: frozenset[str] = frozenset()  # of this run's tasks on it
    is_stalled: bool = False
    problem: str | None = None  # with its software


class WorkerMonitor:
    """Changed on the client's event loop only. Other threads may read it."""

    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self.patience = math.inf  # seconds after which a worker that returns nothing is stalled
        self.workers: dict[str, WorkerState] = {}
        self.healthy: list[str] = []
        self.threads = 0  # of the healthy workers
        self.takes_work = False
        self._client, self._say, self._said = client, say, set[str]()
        self._pause = 0.05
        self._demand: list[Future[int]] = []

    @property
    def unfit(self) -> dict[str, str]:
        """The problem of each worker that has the wrong software."""
        return {address: w.problem for address, w in self.workers.items() if w.problem}

    async def refresh(self, ours: Container[str]) -> float:
        """Ask the scheduler where `ours` are. Returns how long to wait before asking again."""
        identities = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        processing = await self._client.scheduler.processing()
        self._pause = min(1.2 * self._pause, 1) if len(identities) == len(self.workers) else 0.05
        self.workers = {
            address: self.workers.get(address)
            or WorkerState(identity["nthreads"], asyncio.create_task(self._greet(address)))
            for address, identity in identities.items()
        }
        now = time.monotonic()
        for address, worker in self.workers.items():
            identity, held = identities[address], processing.get(address, ())
            keys = frozenset(key for key in held if key in ours)
            if not worker.keys or worker.keys - keys:
                worker.moved = now
            if identity["last_seen"] != worker.heartbeat:
                worker.heard, worker.heartbeat = now, identity["last_seen"]
            worker.keys, worker.has_others = keys, len(held) > len(keys)
            worker.is_running = identity["status"] == "running"
            # A pause counts at once, before an adaptive cluster retires the idle workers.
            is_late = now - worker.moved > self.patience
            worker.is_stalled = is_late or (bool(keys) and not worker.is_running)
        self._count()
        return self._pause + len(identities) / 200

    def hear(self, reply: dict[str, Any]) -> None:
        """Note what a worker's reply says of its software, and tell the user each thing once."""
        problem = reply.get("problem")
        if "versions" in reply:
            problem = f"has another version: {differences(software(), reply['versions'])}"
        if problem and (worker := self.workers.get(reply["worker"])):
            worker.problem = problem
            self._count()
        if (news := problem or reply.get("delay")) and news not in self._said:
            self._said.add(news)
            self._say(f"Not using worker {reply['worker']}: it {problem}." if problem else news)

    def ask_for_another(self, is_wanted: bool) -> None:
        """Have an adaptive cluster start one more worker, or stop asking.

        It counts stalled workers as able, and grows only if each thread has 5 seconds of work. So
        show it tasks that no worker can take, each of which it reckons at half a second.
        """
        threads = min(sum(worker.threads for worker in self.workers.values()), 100)
        count = 10 * threads + 1 if is_wanted else 0
        while len(self._demand) > count:
            self._demand.pop().release()
        if more := range(count - len(self._demand)):
            keys = [f"glorenz-needs-a-worker-0{uuid.uuid4().hex[:12]}" for _ in more]
            self._demand += self._client.map(abs, more, key=keys, resources={"glorenz": 1})

    def describe_wait(self) -> str:
        """Which workers the run is waiting for, and what they are doing."""
        holders = {a: w for a, w in self.workers.items() if w.keys and not w.problem}
        states = {a: self._state(w) for a, w in (holders or self.workers).items()}
        examples = {state: address for address, state in reversed(states.items())}
        return "; ".join(
            f"worker {examples[state]}{f' (and {count - 1:,} more)' * (count > 1)}, which {state}"
            for state, count in Counter(states.values()).items()
        )

    def _state(self, worker: WorkerState) -> str:
        if worker.problem:
            return worker.problem
        if time.monotonic() - worker.heard > _NO_HEARTBEAT + len(self.workers) / 100:
            return "does not answer, and may be frozen"
        if not worker.is_running:
            return "is paused, as Dask does when memory is short, or is closing"
        if worker.has_others:
            return "is busy with other tasks"
        return "is still computing" if worker.keys else "has been given no task yet"

    async def _greet(self, address: str) -> None:
        """Check a worker's software at once, since a short run may never give it a task."""
        with contextlib.suppress(Exception):  # it has gone; any other fault shows in its tasks
            replies = await self._client.run(eval, gated(), workers=[address])
            self.hear(pickle.loads(replies[address]) | {"worker": address})

    def _count(self) -> None:
        failing = {a for a, worker in self.workers.items() if worker.is_stalled or worker.problem}
        self.healthy = [a for a, w in self.workers.items() if w.is_running and a not in failing]
        self.threads = sum(self.workers[address].threads for address in self.healthy)
        self.takes_work = bool(self.healthy or not failing)
