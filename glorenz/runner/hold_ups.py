"""Own code that does not return: naming it, and getting all other work past it.

Without a `timeout`, nobody can tell a call that hangs from one that is slow. So the run keeps
waiting for the call, but lets nothing else wait for it.
"""

from collections.abc import Callable, Sequence

from glorenz.cluster.pool import Call, HeldThread, WorkerPool
from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.progress import duration
from glorenz.runner.plan import HeldCall, Plan
from glorenz.simulation.experiment import Failure, OwnCall
from glorenz.simulation.probes import SAMPLER
from glorenz.simulation.timeouts import CallTimeout
from glorenz.study.loading import Study
from glorenz.study.procedures import Procedure
from glorenz.study.usercode import describe_exception

GRACE = 5.0  # seconds beyond the pool's patience, after which a call is said to hold up its cell
_FIRST_CALL = 60.0  # seconds for which code that has never returned is taken to be slow
_MOST_NAMED = 5


class HoldUps:
    """The calls of own code that have gone on for far longer than any task so far."""

    def __init__(
        self,
        study: Study,
        procedures: Sequence[Procedure],
        plan: Plan,
        pool: WorkerPool,
        say: Callable[[str], None],
    ) -> None:
        self._study = study
        self._procedures = procedures
        self._plan = plan
        self._pool = pool
        self._say = say
        self._current: list[HeldThread] = []
        self._set_aside: set[tuple[Call, Procedure | None]] = set()
        self._named: set[tuple[int | None, Procedure | None]] = set()  # by cell and procedure
        self._longest_ended = 0.0  # seconds, of the calls that were ended to free a worker

    def review(self) -> bool:
        """Act on what the workers have said of their calls. True if the user is told of one."""
        plan, pool = self._plan, self._pool
        named_before = len(self._named)
        self._current = []
        for thread in pool.held_threads():
            if thread.call.has_ended:  # another copy has answered
                if pool.can_replace_workers:
                    pool.recall([thread.call])
            elif self._has_timed_out(thread):
                self._fail(thread)
            elif thread.seconds > pool.monitor.patience + GRACE:
                self._current.append(thread)
                self._set_aside_once(thread)
        plan.wait_for(map(self._held_call, self._current))
        pool.may_repeat_own_code = plan.is_only_waiting
        if self._current and pool.can_replace_workers and not pool.monitor.threads:
            self._free_a_worker()
        return len(self._named) > named_before

    def describe_wait(self) -> str:
        """The longest call, if there is one, how the other work stands, and the remedy."""
        if not self._current:
            return ""
        longest = max(self._current, key=lambda thread: thread.seconds)
        others = len({thread.call for thread in self._current}) - 1
        sentences = [self._describe(longest)]
        if others:
            sentences.append(f"The run also waits for {counted(others, 'more call')}.")
        if self._plan.is_only_waiting:
            sentences.append("All other work is done.")
        elif not self._pool.monitor.threads:
            sentences.append("No worker is free for the other work.")
        return " ".join([*sentences, self._remedy(longest)])

    def _held_call(self, thread: HeldThread) -> HeldCall:
        """The worker's numbers in the plan's terms."""
        cell, index, start, stop = OwnCall(*thread.own_call)
        procedure = None if index == SAMPLER else self._procedures[index]
        return HeldCall(thread.call.task, cell, procedure, range(start, stop))

    def _timeout(self, thread: HeldThread) -> float | None:
        procedure = self._held_call(thread).procedure
        return procedure.own.timeout if procedure and procedure.own else None

    def _has_timed_out(self, thread: HeldThread) -> bool:
        """A worker reports a timeout itself, unless compiled code keeps it from doing anything."""
        timeout = self._timeout(thread)
        return timeout is not None and thread.seconds > timeout and thread.is_worker_silent

    def _fail(self, thread: HeldThread) -> None:
        call = self._held_call(thread)
        procedure = call.procedure
        timeout = self._timeout(thread)
        assert procedure is not None
        assert timeout is not None
        message = describe_exception(CallTimeout(timeout))
        failure = Failure(str(procedure), message, is_exact=procedure.is_one_pair, is_timeout=True)
        self._plan.fail(call, failure)
        self._pool.recall([thread.call])
        self._pool.recall_waiting()

    def _set_aside_once(self, thread: HeldThread) -> None:
        call = self._held_call(thread)
        if (thread.call, call.procedure) in self._set_aside:
            return
        self._set_aside.add((thread.call, call.procedure))
        is_still_wanted = self._plan.set_aside(call)
        if not is_still_wanted:
            self._pool.recall([thread.call])
        self._pool.recall_waiting()  # those tasks still have the test, and might hang in it too
        # A test that is slow holds up every cell at first, which is worth saying only once.
        cell = None if self._plan.is_first_call(call) else call.cell
        place = cell, call.procedure
        if place not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(place)
            self._say(f"{self._describe(thread)} The run waits for it. {self._remedy(thread)}")

    def _free_a_worker(self) -> None:
        """End the youngest call that has no timeout, if other work would otherwise never be done.

        Its replications are tried again last. A call that is only slow must get to finish, so each
        one that is ended must have had twice as long as the one before.
        """
        endless = [thread for thread in self._current if self._timeout(thread) is None]
        if not endless or not self._plan.has_untried_work:
            return
        youngest = min(endless, key=lambda thread: thread.seconds)
        call = self._held_call(youngest)
        allowed = 2 * self._longest_ended
        if self._plan.is_first_call(call):
            allowed = max(allowed, _FIRST_CALL)
        if youngest.seconds > allowed:
            self._longest_ended = youngest.seconds
            self._plan.put_last(call)
            self._pool.recall([youngest.call])

    def _describe(self, thread: HeldThread) -> str:
        call = OwnCall(*thread.own_call)
        what = describe_call(self._study, self._procedures, call, thread.seconds)
        return f"{what}, on worker {thread.worker}."

    def _remedy(self, thread: HeldThread) -> str:
        return remedy(self._procedures, OwnCall(*thread.own_call))


def describe_call(
    study: Study, procedures: Sequence[Procedure], call: OwnCall, seconds: float
) -> str:
    """The test, the replications and the cell of a call that has gone on for so long."""
    scenario, n = study.cell_labels(call.cell)
    culprit = "The sampler" if call.procedure == SAMPLER else procedures[call.procedure]
    first, last = call.start, call.stop - 1
    which = f"replications {first} to {last}" if last > first else f"replication {first}"
    return printable(
        f"{culprit} has not returned for {duration(seconds)} from {which} of scenario "
        f"{scenario!r}, n = {n}"
    )


def remedy(procedures: Sequence[Procedure], call: OwnCall) -> str:
    """What the user can do about a call that does not return."""
    own = None if call.procedure == SAMPLER else procedures[call.procedure].own
    if own is None:
        return "If it hangs, stop the run and mend the sampler."
    if own.timeout is not None:
        return f"It fails at its `timeout` of {own.timeout:g} s."
    return (
        "If it hangs, stop the run, and add a `timeout` in seconds to its entry in the config. "
        "The next run then tells you how to replay the call."
    )
