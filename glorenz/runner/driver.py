"""The loop of a run: hand out tasks, take in counts, save them, and watch the cluster."""

import time
from collections.abc import Callable

from glorenz.cluster.connection import Connection
from glorenz.cluster.pool import WorkerPool
from glorenz.errors import RunError
from glorenz.progress import Reporter, duration
from glorenz.runner.plan import Plan
from glorenz.runner.signals import StopRequest

CHECKPOINT_SECONDS = 3.0
_TICK = 0.2
_FIRST_REMINDER = 5.0  # seconds with no workers; the reminders then thin out
_GRACE = 3.0  # for a good worker to appear, when all so far are unusable
_FAILURES_SHOWN = 5


class _Every:
    """True once in each period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._next = seconds, time.monotonic() + seconds

    def __call__(self) -> bool:
        if is_due := time.monotonic() >= self._next:
            self._next = time.monotonic() + self._seconds
        return is_due


class Driver:
    def __init__(
        self, plan: Plan, pool: WorkerPool, connection: Connection, reporter: Reporter
    ) -> None:
        self._plan, self._pool, self._connection, self._reporter = plan, pool, connection, reporter
        self._last_worker = self._last_hope = time.monotonic()
        self._reminder = _FIRST_REMINDER
        self._failures_shown = 0

    def run(self, save: Callable[[], None], stop: StopRequest) -> None:
        """Until the plan is finished, or an error or a signal ends the run."""
        to_save, to_tend, to_report = _Every(CHECKPOINT_SECONDS), _Every(1), _Every(_TICK)
        self._connection.tend()
        while not self._plan.is_finished:
            self._hand_out()
            if to_save():  # now, while the workers have their hands full
                save()
            for task, results in self._pool.poll(_TICK):
                if results is None:
                    self._plan.lose(task)
                else:
                    self._plan.finish(task, results)
            stop.check()
            if to_tend():
                self._connection.tend()
            if to_report():
                self._watch_workers()
                self._report()

    def _hand_out(self) -> None:
        for worker in self._pool.with_room():
            if any(task.is_suspect for task in worker.tasks.values()):
                continue
            task = self._plan.next_task(self._pool.threads, is_idle=not worker.tasks)
            if task is None:
                return
            self._pool.submit(
                worker, task, [tuple(piece) for piece in task.pieces], task.time_limit
            )

    def _report(self) -> None:
        done, total = self._plan.progress()
        if workers := len(self._pool.ready):
            self._reporter.update(done / max(total, 1), f"{workers} worker{'s' * (workers > 1)}")
        for failure in self._plan.failures[self._failures_shown : _FAILURES_SHOWN]:
            self._reporter.say(f"{failure} The other work goes on.")
            self._failures_shown += 1

    def _watch_workers(self) -> None:
        now, workers = time.monotonic(), list(self._pool.workers.values())
        if not workers or not all(worker.problem for worker in workers):
            self._last_hope = now
        elif now - self._last_hope > _GRACE:
            raise RunError(
                f"No worker can run the study: {workers[0].address} {workers[0].problem}. "
                "Install the same versions on the workers as here."
            )
        if workers:
            self._last_worker, self._reminder = now, _FIRST_REMINDER
        waited, advice = now - self._last_worker, self._connection.advice
        if waited > self._connection.worker_timeout:
            raise RunError(f"No workers for {duration(waited)}, the `worker_timeout`. {advice}")
        if waited > self._reminder:
            self._reporter.say(f"Waiting for workers: none for {duration(waited)}. {advice}")
            self._reminder = min(4 * self._reminder, self._reminder + 900)
