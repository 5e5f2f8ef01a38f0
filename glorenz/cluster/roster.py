"""What a run knows of the cluster's workers: which can be relied on, and what ails the others."""

import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

_SILENCE = 5.0  # seconds without a heartbeat, and one more for every 100 workers


@dataclass
class Worker:
    threads: int
    heard: float  # when its last heartbeat was noticed
    moved: float  # when one of our tasks last left it, or it last held none
    heartbeat: float = 0.0
    is_running: bool = True  # and so neither paused nor closing
    has_others: bool = False  # tasks that are not this run's
    keys: frozenset[str] = frozenset()  # of this run's tasks on it
    is_stalled: bool = False
    problem: str | None = None  # with its software


class Roster:
    """Kept up to date from the scheduler's reports."""

    def __init__(self) -> None:
        self.workers: dict[str, Worker] = {}
        self.healthy: list[str] = []
        self.threads = 0  # of the healthy workers

    def update(
        self,
        identities: Mapping[str, Mapping[str, Any]],
        processing: Mapping[str, Collection[Any]],
        ours: Collection[str],
        patience: float,
    ) -> None:
        """A worker is stalled if it holds our tasks and none has left it for `patience` seconds."""
        now = time.monotonic()
        self.workers = {
            address: self.workers.get(address) or Worker(identity["nthreads"], now, now)
            for address, identity in identities.items()
        }
        for address, worker in self.workers.items():
            identity, held = identities[address], processing.get(address, ())
            keys = frozenset(key for key in held if key in ours)
            if not worker.keys or worker.keys - keys:
                worker.moved = now
            if identity["last_seen"] != worker.heartbeat:
                worker.heard, worker.heartbeat = now, identity["last_seen"]
            worker.keys, worker.has_others = keys, len(held) > len(keys)
            worker.is_running = identity["status"] == "running"
            worker.is_stalled = now - worker.moved > patience
        self._count()

    def refuse(self, address: str, problem: str) -> None:
        if address in self.workers:
            self.workers[address].problem = problem
            self._count()

    @property
    def unfit(self) -> list[str]:
        return [address for address, worker in self.workers.items() if worker.problem]

    def describe_wait(self) -> str:
        """What the workers are doing, in place of returning results."""
        holders = {a: w for a, w in self.workers.items() if w.keys and not w.problem}
        states = {a: self._state(w) for a, w in (holders or self.workers).items()}
        examples = {state: address for address, state in reversed(states.items())}
        return "; ".join(
            f"worker {examples[state]}{f' (and {count - 1:,} more)' * (count > 1)}, which {state}"
            for state, count in Counter(states.values()).items()
        )

    def _state(self, worker: Worker) -> str:
        if worker.problem:
            return worker.problem
        if time.monotonic() - worker.heard > _SILENCE + len(self.workers) / 100:
            return "does not answer, and may be frozen"
        if not worker.is_running:
            return "is paused, as Dask does when memory is short, or is closing"
        if worker.has_others:
            return "is busy with other tasks"
        return "is still computing" if worker.keys else "has been given no task yet"

    def _count(self) -> None:
        self.healthy = [
            address
            for address, worker in self.workers.items()
            if worker.is_running and not worker.is_stalled and not worker.problem
        ]
        self.threads = sum(self.workers[address].threads for address in self.healthy)
