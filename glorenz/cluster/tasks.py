"""The worker's side of a run: checking its own software, and keeping the job that tasks call.

A task is a call of `run_task`. Its reply is a pickled dict, with the `worker`'s address and one of
these keys:

result      what the job returned
versions    the worker's, which differ from the driver's
problem     any other reason why the worker cannot be used
error       an exception from the job, in words
delay       a message for the user, as the worker's next task will be slow to load the job
lacks_job   the run has ended, or the scheduler has been restarted or cannot be reached
"""

import functools
import operator
import pickle
import pkgutil
import sys
import threading
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

from dask.task_spec import Task
from distributed import Worker, get_worker

from glorenz.cluster.activity import ActivityFile, activity_file, last_own_call
from glorenz.cluster.internals import read_metadata
from glorenz.threads import Interruption, raise_in_thread
from glorenz.versions import computing_versions

_JOBS_KEPT = 4  # a driver that is killed never tells the worker to forget its job
_LONG_CALL = 1.0  # seconds in own code, after which a task of an ended run is interrupted


class Job(Protocol):
    """What a pool sends to each worker once."""

    def delay(self) -> str | None:
        """What to tell the user if `load` will be slow."""

    def load(self) -> None:
        """Make this process ready for `run`."""

    def run(self, *arguments: Any, **keywords: Any) -> Any:
        """Compute one call. It must tell its keyword `announce` of each call of a user's code."""


class _RunningTask(NamedTuple):
    run: str
    thread: int
    folder: str


_jobs: dict[str, Job] = {}  # by run, the oldest first
_loading = threading.Lock()
_running: dict[str, _RunningTask] = {}  # by key


def by_name(function: Callable[..., Any]) -> Task:
    """One of our functions, as a Dask task that looks it up on the worker.

    Dask may send work to any worker. One that has no glorenz would be disconnected by a pickled
    reference to the function. With this, it only raises an ordinary ImportError.
    """
    return Task(None, pkgutil.resolve_name, f"{function.__module__}:{function.__name__}")


def call_by_name(function: Callable[..., Any], *arguments: Any) -> Task:
    """A call of one of our functions, for `Client.run`."""
    return Task(None, operator.call, by_name(function), *arguments)


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


@functools.cache
def software() -> dict[str, str]:
    """The versions in which a worker must match the driver."""
    return {"Python": python_version(), **computing_versions()}


def run_task(run: str, key: str, request: bytes) -> bytes:
    """Call the run's job. The request holds the driver's versions and the call's arguments.

    With no arguments, it only waits until this process runs no other task of the run.
    """
    worker = get_worker()
    versions, arguments = pickle.loads(request)
    with activity_file(worker.local_directory, key) as activity:
        reply = _check_software(versions) or _load(worker, run)
        if reply is None:
            activity.announce(None)
            if arguments is None:
                reply = _wait_for_others(run)
            else:
                task = _RunningTask(run, threading.get_ident(), worker.local_directory)
                reply = _call(task, key, arguments, activity)
    return pickle.dumps(reply | {"worker": worker.address})


def memory_limit() -> int:
    """This worker's in bytes, or 0 for none. Dask does not hold the worker's children to it."""
    try:
        return get_worker().memory_manager.memory_limit or 0
    except ValueError:  # this is no worker's thread
        return 0


def forget(runs: Collection[str]) -> None:
    """Drop the jobs of these runs, which have ended, and free the threads that their code holds."""
    for run in runs:
        _jobs.pop(run, None)
    tasks = {key: task for key, task in list(_running.items()) if task.run in runs}
    if tasks:
        threading.Thread(target=_interrupt_own_code, args=[tasks], daemon=True).start()


def _interrupt_own_code(tasks: dict[str, _RunningTask]) -> None:
    """Follow these tasks until each has ended by itself, or has been interrupted in a long call."""
    while tasks:
        for key, task in list(tasks.items()):
            if _is_in_long_call(task.folder, key) and key in _running:
                raise_in_thread(task.thread, Interruption)
                del tasks[key]
            elif key not in _running:
                del tasks[key]
        time.sleep(0.2)


def _is_in_long_call(folder: str, key: str) -> bool:
    call, seconds = last_own_call(folder, key)
    return call is not None and seconds > _LONG_CALL


def _check_software(drivers: dict[str, str]) -> dict[str, Any] | None:
    """A reply if it is wrong. This comes first, as another Python's bytecode could crash us."""
    if python_version() != drivers["Python"]:
        return {"versions": {"Python": python_version()}}
    try:
        return None if software() == drivers else {"versions": software()}
    except Exception as error:
        return {"problem": f"has no working glorenz ({error})"}


def _load(worker: Worker, run: str) -> dict[str, Any] | None:
    """Make the job ready to run, or else return a reply. It comes from the scheduler's metadata.

    If the job were a dependency of every task, Dask would send them all to the worker that has it.
    """
    try:
        with _loading:
            job = _jobs.get(run)
            if job is None:
                payload = _payload(worker, run)
                if not payload:
                    return {"lacks_job": True}
                job = pickle.loads(payload)
                _jobs[run] = job
                for old_run in list(_jobs)[:-_JOBS_KEPT]:
                    _jobs.pop(old_run, None)
                if delay := job.delay():
                    return {"delay": delay}
            job.load()
            return None
    except Exception as error:
        return {"problem": f"cannot load the study ({type(error).__name__}: {error})"}


def _payload(worker: Worker, run: str) -> bytes | None:
    try:
        return read_metadata(worker, run)
    except OSError:
        return None


def _call(task: _RunningTask, key: str, arguments: bytes, activity: ActivityFile) -> dict[str, Any]:
    job = _jobs.get(task.run)
    if job is None:
        return {"lacks_job": True}
    try:
        _running[key] = task
        result = job.run(*pickle.loads(arguments), announce=activity.announce)
        return {"result": result}
    except Interruption:
        return {"lacks_job": True}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    finally:
        del _running[key]


def _wait_for_others(run: str) -> dict[str, Any]:
    while any(task.run == run for task in list(_running.values())):
        time.sleep(0.05)
    return {"result": None}
