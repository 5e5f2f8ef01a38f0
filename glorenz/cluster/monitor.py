"""What a run knows of the cluster's workers: which can be relied on, and what ails the others."""

import asyncio
import contextlib
import math
import pkgutil
import platform
from collections import defaultdict
from collections.abc import Callable, Collection, Container
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distributed import Client, Future

from glorenz import clock
from glorenz.cluster.activity import Activity, read_activities
from glorenz.cluster.internals import worker_identities
from glorenz.cluster.tasks import call_by_name, software
from glorenz.versions import differences

NO_ANSWER = 5.0  # seconds after which a silent worker or scheduler is reported
_HEARTBEATS = 4  # that show a worker to be alive, although a question to it has no answer
_INQUIRY = 2.0  # seconds in which a worker or its nanny must say what its tasks are doing
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0  # seconds between two questions to the scheduler


class Ailment(NamedTuple):
    """Why a worker returns nothing, in words that follow "which", and what the user can do."""

    cause: str
    remedy: str = ""


_UNREACHABLE = Ailment(
    "is alive, but the scheduler cannot connect to it to fetch results",
    "If there is a firewall, open the workers' ports to the scheduler (`dask worker --worker-port` "
    "chooses them). Otherwise give each worker an address that the scheduler can reach, with "
    "`--host`, `--interface` or `--contact-address`.",
)
_FROZEN = Ailment(
    "does not answer, and may be frozen or cut off",
    "Check its machine and its network, and restart it or add a worker.",
)
_PAUSED = Ailment(
    "is paused, as Dask does when memory is short, or is closing",
    "Give it more memory, or add a worker.",
)
_IN_OLD_CODE = Ailment(
    "is inside a call of own code that this run does not need",
    "If that code hangs, restart the worker.",
)
_BUSY = Ailment("is busy with other tasks", "Wait for those, or add a worker.")


@dataclass
class WorkerState:
    name: str
    threads: int
    folder: str  # for its scratch files
    has_nanny: bool

    # What the scheduler says of it.
    heartbeat: float = 0.0  # by the scheduler's clock
    heard: float = 0.0  # when that was noticed
    is_running: bool = True  # and so neither paused nor closing
    keys: frozenset[str] = frozenset()  # of this run's tasks on it
    tasks: frozenset[str] = frozenset()  # the keys of all tasks on it
    has_late_results: bool = False  # which are computed, but have not arrived
    moved: float = 0.0  # when one of our tasks last left it, or it last had none to get on with

    # What it says when it is greeted.
    greeting: asyncio.Task[None] | None = None
    is_greeted: bool = False
    unanswered_since: float = math.inf
    heartbeats_unanswered: int = 0
    problem: str | None = None  # with its software

    # What its tasks are doing. It is asked only if they are late.
    inquiry: asyncio.Task[None] | None = None
    inquired: float = 0.0  # when the last inquiry ended
    activities: dict[str, Activity] | None = None  # by key; None if that is not known
    held: dict[str, Activity] = field(default_factory=dict)  # those long inside own code

    stalled_since: float = math.inf

    @property
    def is_stalled(self) -> bool:
        return self.stalled_since < math.inf

    @property
    def is_unreachable(self) -> bool:
        """Whether its own messages get to the scheduler, but the scheduler's do not get to it."""
        has_waited = clock.now() - self.unanswered_since > NO_ANSWER
        return has_waited and self.heartbeats_unanswered >= _HEARTBEATS

    def stop_awaiting_answer(self) -> None:
        self.unanswered_since = math.inf
        self.heartbeats_unanswered = 0


class WorkerMonitor:
    """Changed on the client's event loop only. Other threads may read it."""

    def __init__(self, client: Client, is_local: bool, say: Callable[[str], None]) -> None:
        self.patience = math.inf  # seconds after which a worker that returns nothing is stalled
        self.workers: dict[str, WorkerState] = {}
        self.healthy: list[str] = []
        self.threads = 0  # of the healthy workers, without those that own code holds
        self.takes_work = False
        self.has_met_unfit = False
        self._client = client
        self._is_local = is_local
        self._say = say
        self._said: set[str] = set()
        self._pause = _SHORTEST_PAUSE
        self._refreshed = 0.0
        self._asked_scheduler = math.inf  # when, if its answer is still to come

    @property
    def unfit(self) -> dict[str, str]:
        """The problem of each worker that has the wrong software."""
        return {address: w.problem for address, w in self.workers.items() if w.problem}

    @property
    def usable(self) -> list[str]:
        """The workers that have the right software, and whose results can be fetched."""
        return [a for a, w in self.workers.items() if not w.problem and not w.is_unreachable]

    @property
    def scheduler_silence(self) -> float:
        """The seconds for which the scheduler has not answered."""
        return max(clock.now() - self._asked_scheduler, 0)

    def loading_times(self) -> list[float]:
        """The seconds for which late tasks have been loading the job."""
        activities = (a for w in self.workers.values() for a in (w.activities or {}).values())
        return [activity.seconds for activity in activities if activity.is_loading]

    def is_silent(self, worker: WorkerState) -> bool:
        """Dask spaces the heartbeats out by a second for every 200 workers."""
        return self._refreshed - worker.heard > NO_ANSWER + len(self.workers) / 100

    async def refresh(self, ours: Container[str], late_results: Collection[Future[Any]]) -> float:
        """Ask the scheduler where the tasks `ours` are. Returns when to ask again, in seconds.

        `late_results` are computed, but have not arrived.
        """
        self._asked_scheduler = min(self._asked_scheduler, clock.now())
        identities = await worker_identities(self._client)
        processing = await self._client.processing()
        with_late_results = await self._holders(late_results)
        if self.scheduler_silence > NO_ANSWER:
            self.close()  # the questions to the workers were held up too, by no fault of theirs
        self._asked_scheduler = math.inf
        self._refreshed = clock.now()

        is_settled = len(identities) == len(self.workers)
        self._pause = min(1.2 * self._pause, _LONGEST_PAUSE) if is_settled else _SHORTEST_PAUSE
        for address in self.workers.keys() - identities.keys():
            _stop_asking(self.workers[address])
        self.workers = {
            address: self.workers.get(address) or _new_worker(identity)
            for address, identity in identities.items()
        }
        for address, worker in self.workers.items():
            self._update(worker, identities[address], processing.get(address, ()), ours)
            worker.has_late_results = address in with_late_results
            if not worker.is_greeted:
                self._start_greeting(address, worker)
            if worker.is_unreachable:
                cause, remedy = _UNREACHABLE
                self._say_once(cause, f"Not using worker {address}: it {cause}. {remedy}")
            if self._needs_inquiry(worker):
                self._start_inquiry(address, worker)
            else:
                worker.activities = None
        self._count()
        return self._pause + len(identities) / 200  # a long list of workers costs the scheduler

    async def running_keys(self) -> set[str]:
        """Ask every worker which tasks it has begun. One that does not say may have begun any."""
        workers = list(self.workers.items())
        found = await asyncio.gather(*(self._activities(*pair) for pair in workers))
        keys = set[str]()
        for (_, worker), activities in zip(workers, found, strict=True):
            keys.update(worker.keys if activities is None else activities)
        return keys

    def hear(self, reply: dict[str, Any]) -> None:
        """Note what a worker's reply says of its software, and tell the user each thing once."""
        problem = reply.get("problem")
        if "versions" in reply:
            problem = f"has another version: {differences(software(), reply['versions'])}"
        if problem:
            self.has_met_unfit = True
            if worker := self.workers.get(reply["worker"]):
                worker.problem = problem
                self._count()
            self._say_once(problem, f"Not using worker {reply['worker']}: it {problem}.")
        elif delay := reply.get("delay"):
            self._say_once(delay, delay)

    def describe_wait(self, but_for: Container[str] = ()) -> str:
        """Which workers the run is waiting for, what they are doing, and what the user can do."""
        awaited = {
            address: worker
            for address, worker in self.workers.items()
            if (worker.keys or worker.has_late_results) and not worker.problem
        }
        by_ailment: dict[Ailment, list[str]] = defaultdict(list)
        for address, worker in (awaited or self.workers).items():
            if address not in but_for:
                by_ailment[self._ailment(worker)].append(address)
        if not by_ailment:
            return ""
        causes = []
        for ailment, (first, *others) in by_ailment.items():
            more = f" (and {len(others):,} more)" if others else ""
            causes.append(f"worker {first}{more}, which {ailment.cause}")
        remedies = [ailment.remedy for ailment in by_ailment if ailment.remedy]
        return " ".join([f"Waiting for {'; '.join(causes)}.", *remedies])

    def close(self) -> None:
        """Give up all questions to the workers."""
        for worker in self.workers.values():
            _stop_asking(worker)

    async def _holders(self, results: Collection[Future[Any]]) -> set[str]:
        """The workers that hold these results."""
        # Leave out the results that have arrived in the meantime. The pool has released those, so
        # Dask counts them as cancelled, and raises an error if asked where they are.
        awaited = [result for result in results if not result.cancelled()]
        holders = await self._client.who_has(awaited) if awaited else {}
        return {address for addresses in holders.values() for address in addresses}

    def _update(
        self,
        worker: WorkerState,
        identity: dict[str, Any],
        tasks: Collection[str],
        ours: Container[str],
    ) -> None:
        now = clock.now()
        if identity["last_seen"] != worker.heartbeat:
            worker.heartbeat = identity["last_seen"]
            worker.heard = now
            if worker.unanswered_since < now:
                worker.heartbeats_unanswered += 1
        worker.is_running = identity["status"] == "running"
        worker.held = {
            key: activity
            for key, activity in (worker.activities or {}).items()
            if activity.own_call and activity.seconds > self.patience
        }

        keys = frozenset(key for key in tasks if key in ours)
        had_nothing_to_do = worker.keys <= worker.held.keys()
        has_finished_one = bool(worker.keys - keys)
        if had_nothing_to_do or has_finished_one:
            worker.moved = now
        worker.keys = keys
        worker.tasks = frozenset(tasks)

        is_late = now - worker.moved > self.patience
        is_full = len(worker.held) >= worker.threads
        # A pause counts at once, before an adaptive cluster retires the idle workers.
        is_paused_with_tasks = bool(keys) and not worker.is_running
        if is_late or is_full or is_paused_with_tasks:
            worker.stalled_since = min(worker.stalled_since, now)
        else:
            worker.stalled_since = math.inf

    def _count(self) -> None:
        sound = [a for a in self.usable if not self.workers[a].is_stalled]
        self.healthy = [address for address in sound if self.workers[address].is_running]
        free_threads = (self.workers[a].threads - len(self.workers[a].held) for a in self.healthy)
        self.threads = sum(free_threads)
        # With no workers at all, tasks are what makes an adaptive cluster start some.
        self.takes_work = bool(self.healthy) or len(sound) == len(self.workers)

    def _ailment(self, worker: WorkerState) -> Ailment:
        if worker.problem:
            return Ailment(worker.problem, "Install the same versions there as here.")
        if worker.held:
            return _IN_OLD_CODE
        if self.is_silent(worker):
            return _FROZEN
        if worker.is_unreachable:
            return _UNREACHABLE
        if not worker.is_running:
            return _PAUSED
        if any(activity.is_loading for activity in (worker.activities or {}).values()):
            return Ailment("is still loading the study, or compiling its tests")
        if worker.has_late_results:
            return Ailment("has results that have not arrived yet")
        if worker.tasks > worker.keys:
            return _BUSY
        if worker.keys:
            return Ailment("is still computing")
        return Ailment("has been given no task yet")

    def _say_once(self, subject: str, message: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            self._say(message)

    def _start_greeting(self, address: str, worker: WorkerState) -> None:
        if worker.greeting is None or worker.greeting.done():
            worker.is_greeted = False
            worker.unanswered_since = min(worker.unanswered_since, clock.now())
            worker.greeting = asyncio.create_task(self._greet(address, worker))

    async def _greet(self, address: str, worker: WorkerState) -> None:
        """See that the worker can be reached, and check its software: it may never get a task.

        `Client.get_versions` would ask all workers, and wait for any that is frozen.
        """
        with contextlib.suppress(Exception):  # it has gone, or is greeted again at the next refresh
            python = await self._ask(address, platform.python_version)
            worker.stop_awaiting_answer()
            if not worker.problem:
                reply = await self._check_software(address, python)
                self.hear(reply | {"worker": address})
            worker.is_greeted = True

    async def _check_software(self, address: str, python: str) -> dict[str, Any]:
        """A reply like that of a task, which is empty if all is well."""
        major, minor, *_ = python.split(".")
        found = {"Python": f"{major}.{minor}"}
        try:
            if not differences(software(), found):
                found = await self._ask(address, call_by_name(software))
        except OSError:  # of the connection
            raise
        except Exception as error:
            with contextlib.suppress(ImportError, AttributeError):
                name = "glorenz:__version__"
                found["glorenz"] = await self._ask(address, pkgutil.resolve_name, name)
            if not differences(software(), found):
                return {"problem": f"has no working glorenz ({error})"}
        return {"versions": found} if differences(software(), found) else {}

    def _needs_inquiry(self, worker: WorkerState) -> bool:
        if worker.problem:
            return False
        if worker.is_stalled or worker.held or worker.has_late_results:
            return True
        # One thread of several can hang while the others keep the worker's tasks moving.
        is_due = clock.now() - worker.inquired > self.patience
        return worker.threads > 1 and bool(worker.keys) and is_due

    def _start_inquiry(self, address: str, worker: WorkerState) -> None:
        async def inquire() -> None:
            worker.activities = await self._activities(address, worker)
            worker.inquired = clock.now()

        if worker.inquiry is None or worker.inquiry.done():
            worker.inquiry = asyncio.create_task(inquire())

    async def _activities(self, address: str, worker: WorkerState) -> dict[str, Activity] | None:
        """What the worker's tasks are doing, or None if nobody can tell."""
        if self._is_local:
            found = read_activities(worker.folder)
        else:
            found = await self._ask_for_activities(address, worker)
        if found is None:
            return None
        return {key: Activity(*fields) for key, fields in found.items()}

    async def _ask_for_activities(self, address: str, worker: WorkerState) -> Any:
        question = call_by_name(read_activities, worker.folder)
        if worker.is_greeted and not worker.problem:
            try:
                async with asyncio.timeout(_INQUIRY):
                    return await self._ask(address, question)
            except Exception:
                self._start_greeting(address, worker)  # which shows whether it can be reached
        if worker.has_nanny:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_INQUIRY):
                    return await self._ask(address, question, nanny=True)
        return None

    async def _ask(self, address: str, function: Any, *arguments: Any, nanny: bool = False) -> Any:
        """Call a function in a worker's process or its nanny's, beside any tasks."""
        replies = await self._client.run(function, *arguments, workers=[address], nanny=nanny)
        return replies[address]


def _new_worker(identity: dict[str, Any]) -> WorkerState:
    return WorkerState(
        name=str(identity["name"]),
        threads=identity["nthreads"],
        folder=identity["local_directory"],
        has_nanny=bool(identity["nanny"]),
        inquired=clock.now(),
    )


def _stop_asking(worker: WorkerState) -> None:
    for question in worker.greeting, worker.inquiry:
        if question is not None:
            question.cancel()
    worker.stop_awaiting_answer()
