"""Running calls of one object on a cluster's workers, which may come and go.

The pool places each task itself, on a worker that it has vetted. So a worker with the wrong
software computes nothing, and a task outlives any number of expired walltimes, where Dask would
fail it at the fourth. All waiting on the network happens on the client's event loop; the caller
only ever waits on a queue, and so stays open to signals.
"""

import asyncio
import concurrent.futures
import pickle
import queue
import uuid
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from glorenz.errors import RunError
from glorenz.versions import computing_versions, differences

_TASKS_PER_THREAD = 2  # one runs while the next travels
_SILENCE = 60  # seconds without an answer from the scheduler
_LOST = (KilledWorker, concurrent.futures.CancelledError, asyncio.CancelledError, OSError)


@dataclass(eq=False)
class Worker:
    address: str
    threads: int
    experiment: Any = None  # the Dask future of its copy, once it is vetted
    problem: str | None = None
    tasks: dict[concurrent.futures.Future[Any], Any] = field(default_factory=dict)


class WorkerPool:
    """`say` gets news for the user. `poll` yields each task once, with its result or None."""

    def __init__(
        self, client: Client, experiment: Any, say: Callable[[str], None], compiling: str
    ) -> None:
        self._compiling = compiling
        self._client, self._say = client, say
        self._payload = cloudpickle.dumps(experiment)
        self._versions = computing_versions()
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._returned: list[tuple[Any, Any]] = []
        self._pending: set[concurrent.futures.Future[Any]] = set()
        self._said: set[str] = set()
        self.workers: dict[str, Worker] = {}
        self.ready: dict[str, Worker] = {}
        self.threads = 0  # of the ready workers
        self._start(self._watch(), self._lose_scheduler)

    def close(self) -> None:
        for future in list(self._pending):
            future.cancel()
        self.workers.clear()
        self.ready.clear()

    def with_room(self) -> Iterator[Worker]:
        """The ready workers that can take another task, the least busy first, in rounds."""
        for depth in range(1, _TASKS_PER_THREAD + 1):
            for worker in [w for w in self.ready.values() if len(w.tasks) < depth * w.threads]:
                for _ in range(depth * worker.threads - len(worker.tasks)):
                    yield worker

    def submit(self, worker: Worker, task: Any, *arguments: Any) -> None:
        """Call the experiment's `run`. Pass plain arguments: the scheduler unpickles them."""
        call = self._call(worker, methodcaller("run", *arguments), worker.experiment)
        worker.tasks[self._start(call, partial(self._finished, worker))] = task

    def poll(self, timeout: float) -> list[tuple[Any, Any]]:
        """Wait up to `timeout` for news, and return the tasks that have ended."""
        try:
            self._events.get(timeout=timeout)()
            for _ in range(self._events.qsize()):
                self._events.get()()
        except queue.Empty:
            pass
        returned, self._returned = self._returned, []
        if not returned and self._client.status != "running":
            self._lose_scheduler()
        return returned

    # On the caller's thread.

    def _start(
        self, work: Coroutine[Any, Any, Any], then: Callable[[Any], None]
    ) -> concurrent.futures.Future[Any]:
        future = asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        future.add_done_callback(lambda _: self._events.put(partial(then, future)))
        return future

    def _lose_scheduler(self, *_: Any) -> None:
        raise RunError("Lost the connection to the Dask scheduler.")

    def _update(self, threads: dict[str, int]) -> None:
        for address in self.workers.keys() - threads.keys():
            self._remove(self.workers[address])
        for address in threads.keys() - self.workers.keys():
            worker = self.workers[address] = Worker(address, threads[address])
            worker.tasks[self._start(self._vet(worker), partial(self._vetted, worker))] = None

    def _remove(self, worker: Worker) -> None:
        """Forget a worker. If it is still there, it is vetted anew."""
        del self.workers[worker.address]
        if self.ready.pop(worker.address, None):
            self.threads -= worker.threads
            self._returned += [(task, None) for task in worker.tasks.values()]
        for future in worker.tasks:
            future.cancel()
        worker.tasks.clear()

    def _vetted(self, worker: Worker, future: concurrent.futures.Future[Any]) -> None:
        if future not in worker.tasks:
            return
        try:
            worker.problem = future.result()
        except _LOST:
            return self._remove(worker)
        except Exception as error:
            worker.problem = f"cannot load the study ({type(error).__name__}: {error})"
        worker.tasks.clear()
        if worker.problem:
            self._say_once(
                worker.problem, f"Not using worker {worker.address}: it {worker.problem}."
            )
        else:
            self.ready[worker.address] = worker
            self.threads += worker.threads

    def _finished(self, worker: Worker, future: concurrent.futures.Future[Any]) -> None:
        if future not in worker.tasks:
            return
        try:
            result = future.result()
        except _LOST:
            return self._remove(worker)
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise RunError(f"A task failed on worker {worker.address}: {problem}") from None
        self._returned.append((worker.tasks.pop(future), result))

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._say(message)

    # On the client's event loop.

    async def _watch(self) -> None:
        known, pause = None, 0.02
        while True:
            threads = await asyncio.wait_for(self._client.scheduler.ncores(), _SILENCE)
            self._events.put(partial(self._update, threads))
            pause = 0.02 if threads != known and len(threads) < 100 else min(pause * 1.1, 1)
            known = threads
            await asyncio.sleep(pause)

    def _future(self, worker: Worker, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"glorenz-{uuid.uuid4().hex}"  # a key used before would return the old result
        return self._client.submit(function, *arguments, key=key, workers=[worker.address])

    async def _call(self, worker: Worker, function: Callable[..., Any], *arguments: Any) -> Any:
        return await self._future(worker, function, *arguments)

    async def _vet(self, worker: Worker) -> str | None:
        """Check a worker's software, give it the experiment, and say what is wrong, if anything."""

        def probe(ours: str) -> dict[str, str] | str:  # nested, so that it travels as code
            try:
                import glorenz

                if glorenz.__version__ != ours:
                    return {"glorenz": glorenz.__version__}
                from glorenz.versions import computing_versions

                return computing_versions()
            except (ImportError, AttributeError) as error:
                return f"has no working glorenz ({error})"

        found = await self._call(worker, probe, self._versions["glorenz"])
        if isinstance(found, str):
            return found
        if different := differences(self._versions, found):
            return f"has another version: {different}"
        experiment = self._future(worker, pickle.loads, self._payload)
        if await self._call(worker, methodcaller("must_compile"), experiment):
            self._events.put(partial(self._say_once, self._compiling, self._compiling))
        await self._call(worker, methodcaller("load_kernels"), experiment)
        worker.experiment = experiment
        return None
