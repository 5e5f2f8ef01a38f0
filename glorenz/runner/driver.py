"""The loop of a run: hand out tasks, take in counts, save them, and watch the cluster."""

import time
from collections.abc import Callable

from glorenz.cluster.connection import Connection
from glorenz.cluster.pool import Call, Pool
from glorenz.errors import RunError
from glorenz.progress import Reporter, duration
from glorenz.runner.plan import Plan
from glorenz.runner.signals import StopRequest

CHECKPOINT_SECONDS = 3.0
_TICK = 0.2
_FIRST_REMINDER = 5.0  # seconds of waiting; the reminders then thin out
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
    def __init__(self, plan: Plan, pool: Pool, connection: Connection, reporter: Reporter) -> None:
        self._plan, self._pool, self._connection, self._reporter = plan, pool, connection, reporter
        self._last_worker = self._last_hope = self._last_result = time.monotonic()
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
            self._take_in()
            stop.check()
            if to_tend():
                self._connection.tend()
            if to_report():
                self._watch_workers()
                self._report()

    def _hand_out(self) -> None:
        plan, pool = self._plan, self._pool
        threads = max(pool.monitor.threads, 1)
        pool.monitor.patience = 2 * plan.longest_task(threads)
        calls: list[Call] = []
        for _ in range(pool.room(plan.backlog(threads))):
            if (task := plan.next_task(threads, is_idle=pool.is_idle and not calls)) is None:
                break
            calls.append(Call(task, (task.pieces, task.time_limit), is_alone=task.is_suspect))
            if task.is_suspect:
                break
        pool.submit(calls)

    def _take_in(self) -> None:
        for call in self._pool.poll(_TICK):
            if call.result is not None:
                self._plan.finish(call.task, call.result)
                self._last_result, self._reminder = time.monotonic(), _FIRST_REMINDER
            elif self._plan.lose(call.task, call.deaths):
                self._pool.recall()  # before the rest of the backlog kills more workers

    def _report(self) -> None:
        done, total = self._plan.progress()
        if workers := sum(not w.problem for w in self._pool.monitor.workers.values()):
            count = f"{self._plan.computed:,} of {self._plan.expected:,} replications"
            status = f"{count}, {workers:,} worker{'s' * (workers > 1)}"
            self._reporter.update(done / max(total, 1), status)
        for failure in self._plan.failures[self._failures_shown : _FAILURES_SHOWN]:
            self._reporter.say(f"{failure.splitlines()[0]} The other work goes on.")
            self._failures_shown += 1

    def _watch_workers(self) -> None:
        now, monitor, advice = time.monotonic(), self._pool.monitor, self._connection.advice
        if not (unfit := monitor.unfit) or len(unfit) < len(monitor.workers):
            self._last_hope = now
        elif now - self._last_hope > _GRACE:
            address, problem = unfit.popitem()
            raise RunError(
                f"No worker can run the study: {address} {problem}. "
                "Install the same versions on the workers as here."
            )
        if monitor.workers:
            self._last_worker = now
            waited = now - self._last_result
            if waited > self._reminder + monitor.patience:
                cause = monitor.describe_wait()
                self._remind(f"No result for {duration(waited)}. Waiting for {cause}.")
        elif (waited := now - self._last_worker) > self._connection.worker_timeout:
            raise RunError(f"No workers for {duration(waited)}, the `worker_timeout`. {advice}")
        elif waited > self._reminder:
            self._remind(f"Waiting for workers: none for {duration(waited)}. {advice}")

    def _remind(self, message: str) -> None:
        self._reporter.say(message)
        self._reminder = min(4 * self._reminder, self._reminder + 900)
