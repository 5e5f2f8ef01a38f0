"""The loop of a run: hand out tasks, take in counts, save them, and say why none arrive."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from glorenz import clock
from glorenz.cluster.connection import Connection
from glorenz.cluster.monitor import NO_ANSWER
from glorenz.cluster.pool import SCHEDULER_TIMEOUT, Call, WorkerPool
from glorenz.errors import RunError
from glorenz.output.words import counted
from glorenz.progress import Reporter, duration
from glorenz.runner.hold_ups import HoldUps
from glorenz.runner.plan import Plan
from glorenz.runner.signals import StopRequest

CHECKPOINT_SECONDS = 3.0
TICK = 0.2  # seconds between two looks at the cluster
_FIRST_REMINDER = 5.0  # seconds of waiting; the reminders then thin out
_LONGEST_REMINDER_GAP = 900
_WAIT_FOR_FIT_WORKER = 3.0  # seconds, when all workers so far have the wrong software
_USUAL_COMPILING = 120  # seconds for which a worker may compile the tests without a reminder
_FAILURES_SHOWN = 5


class Every:
    """True once in each period."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next = clock.now() + seconds

    def __call__(self) -> bool:
        is_due = clock.now() >= self._next
        if is_due:
            self._next = clock.now() + self._seconds
        return is_due


class Driver:
    def __init__(
        self,
        plan: Plan,
        pool: WorkerPool,
        hold_ups: HoldUps,
        connection: Connection,
        reporter: Reporter,
        *,
        has_own_code: bool,
    ) -> None:
        self._plan = plan
        self._pool = pool
        self._hold_ups = hold_ups
        self._reporter = reporter
        self._watch = ClusterWatch(pool, connection, reporter, hold_ups.describe_wait)
        # Own code may be what has killed a worker. Tasks are then guarded, until the lost work has
        # been done without a crash.
        self._has_own_code = has_own_code
        self._has_lost_work = False
        self._has_crashed = False
        self._failures_shown = 0

    def run(self, save: Callable[[], None], stop: StopRequest) -> None:
        """Until the plan is finished, or an error or a signal ends the run."""
        is_time_to_save = Every(CHECKPOINT_SECONDS)
        is_time_to_tend = Every(1)
        is_time_to_report = Every(TICK)
        self._pool.tend()
        try:
            while not self._plan.is_finished:
                self._hand_out()
                if is_time_to_save():  # now, while the workers have their hands full
                    save()
                self._take_in()
                stop.check()
                if is_time_to_tend():
                    self._pool.tend()
                if is_time_to_report():
                    if self._hold_ups.review():
                        self._watch.put_off_reminder()  # the user has just been told the cause
                    self._watch.look()
                    self._report()
        finally:
            if self._plan.has_added_counts:
                _tell_job_script_of_progress()

    def _hand_out(self) -> None:
        plan, pool = self._plan, self._pool
        threads = max(pool.monitor.threads, 1)
        pool.monitor.patience = 2 * plan.longest_task(threads)
        calls: list[Call] = []
        room = pool.room(plan.backlog(threads))
        for _ in range(room):
            task = plan.next_task(threads, is_idle=not calls and pool.is_idle)
            if task is None:
                break
            is_wary = self._has_crashed or self._has_lost_work or any(task.losses)
            arguments = task.pieces, task.time_limit, is_wary and self._has_own_code
            calls.append(Call(task, arguments, is_alone=task.is_suspect))
            if task.is_suspect:
                break
        pool.submit(calls)

    def _take_in(self) -> None:
        plan, pool = self._plan, self._pool
        for call in pool.poll(TICK):
            if call.result is None:
                deaths = call.deaths or int(call.has_lost_workers and self._has_own_code)
                if plan.lose(call.task, deaths):
                    pool.recall()  # before the rest of the backlog kills more workers
                elif deaths and self._has_own_code and not self._has_lost_work:
                    pool.recall_waiting()  # to be guarded
                self._has_lost_work |= deaths > 0
                continue
            plan.finish(call.task, call.result)
            self._watch.restart_wait()
            if any(call.task.losses):
                self._has_lost_work = False
            if any(done.failure and done.failure.is_crash for done in call.result):
                self._has_crashed = True
                pool.recall_waiting()  # they still have the test, and each crash takes time
            if any(done.failure and done.failure.is_timeout for done in call.result):
                pool.replace_worker(call.worker)  # the call may be running there still
                pool.recall_waiting()  # each might run into a timeout of its own

    def _report(self) -> None:
        plan = self._plan
        if workers := len(self._pool.monitor.usable):
            computed, expected, share = plan.progress()
            replications = f"{computed:,} of {expected:,} replications"
            self._reporter.update(share, f"{replications}, {counted(workers, 'worker')}")
        for failure in plan.failures[self._failures_shown : _FAILURES_SHOWN]:
            self._reporter.say(f"{failure.text.splitlines()[0]} The other work goes on.")
            self._failures_shown += 1


class ClusterWatch:
    """Says why no results arrive. `describe_own_code` tells of any call that is waited for."""

    def __init__(
        self,
        pool: WorkerPool,
        connection: Connection,
        reporter: Reporter,
        describe_own_code: Callable[[], str],
    ) -> None:
        self._pool = pool
        self._connection = connection
        self._reporter = reporter
        self._describe_own_code = describe_own_code
        now = clock.now()
        self._waiting_since = now  # for a result, from workers that are ready to compute
        self._last_usable_worker = now
        self._last_not_all_unfit = now
        self._reminder = _FIRST_REMINDER
        self._is_scheduler_silent = False

    def look(self) -> None:
        """Name the cause of a long wait, and end the run if that cause will not pass."""
        monitor = self._pool.monitor
        if monitor.scheduler_silence > NO_ANSWER:
            self._report_silent_scheduler()
            return  # what is known of the workers is out of date
        if self._is_scheduler_silent:
            self._is_scheduler_silent = False
            self._reporter.say("The scheduler answers again.")
            self.restart_wait()
        self._stop_if_all_are_unfit()
        if monitor.usable:
            self._last_usable_worker = clock.now()
            self._wait_for_results()
        else:
            self._waiting_since = clock.now()
            self._wait_for_workers()

    def _report_silent_scheduler(self) -> None:
        if not self._is_scheduler_silent:
            self._is_scheduler_silent = True
            self._reporter.say(
                f"The scheduler has not answered for {duration(NO_ANSWER)}. Check that it is "
                "running, and this machine's network link to it. After "
                f"{SCHEDULER_TIMEOUT} s the run saves its work and stops."
            )

    def _stop_if_all_are_unfit(self) -> None:
        monitor = self._pool.monitor
        unfit = monitor.unfit
        if not unfit or len(unfit) < len(monitor.workers):
            self._last_not_all_unfit = clock.now()
        elif clock.now() - self._last_not_all_unfit > _WAIT_FOR_FIT_WORKER:
            address, problem = unfit.popitem()
            raise RunError(
                f"No worker can run the study: {address} {problem}. "
                "Install the same versions on the workers as here."
            )

    def _wait_for_results(self) -> None:
        monitor = self._pool.monitor
        if any(seconds < _USUAL_COMPILING for seconds in monitor.loading_times()):
            self.restart_wait()  # the user has been told that the tests are being compiled
        waited = clock.now() - self._waiting_since
        if waited <= self._reminder + monitor.patience:
            return
        held = {thread.worker for thread in self._pool.held_threads() if not thread.call.has_ended}
        of_own_code = self._describe_own_code()
        of_workers = monitor.describe_wait(but_for=held)
        causes = f"{of_own_code} {of_workers}".strip()
        if causes:  # or else own code is about to be named as a hold-up
            self._remind(f"No result for {duration(waited)}. {causes}")

    def _wait_for_workers(self) -> None:
        monitor, connection = self._pool.monitor, self._connection
        waited = clock.now() - self._last_usable_worker
        if waited <= min(self._reminder, connection.worker_timeout):
            return
        what = "usable workers" if monitor.workers else "workers"
        advice = monitor.describe_wait() if monitor.workers else connection.advice
        if waited > connection.worker_timeout:
            raise RunError(f"No {what} for {duration(waited)}, the `worker_timeout`. {advice}")
        if monitor.workers:
            self._remind(f"No {what} for {duration(waited)}. {advice}")
        else:
            self._remind(f"Waiting for workers: none for {duration(waited)}. {advice}")

    def restart_wait(self) -> None:
        self._waiting_since = clock.now()
        self._reminder = _FIRST_REMINDER

    def _remind(self, message: str) -> None:
        self._reporter.say(message)
        self.put_off_reminder()

    def put_off_reminder(self) -> None:
        self._reminder = min(4 * self._reminder, self._reminder + _LONGEST_REMINDER_GAP)


def _tell_job_script_of_progress() -> None:
    """A job script requeues a run only if it has written to the file that this variable names."""
    if name := os.environ.get("GLORENZ_PROGRESS_FILE"):
        with contextlib.suppress(OSError):
            Path(name).write_text("progress\n", encoding="utf-8")
