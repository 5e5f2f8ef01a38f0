"""The worker's side of a run: checking its own software, and keeping the job that tasks call.

Dask may give a task to any worker, even one with another Python or with no glorenz. Bytecode would
crash the first, and a reference to our code would disconnect the second. So a task is the built-in
`eval` and a few lines of source, which reach this module only if the software is right.

A task's reply is a pickled dict, with the `worker`'s address and one of these keys:

result      what the job returned
versions    the worker's, which differ from the driver's
problem     any other reason why the worker cannot be used
delay       a message for the user, as the worker's next task will be slow to load the job
lacks_job   the run has ended, or the scheduler has been restarted or cannot be reached
"""

import asyncio
import contextlib
import functools
import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from distributed import Worker, get_worker

from glorenz.versions import computing_versions

_GATE = """
import distributed, pickle, sys
reply = {"worker": distributed.get_worker().address} if request else {}
try:
    found = {"Python": "%d.%d" % sys.version_info[:2]}
    if found.items() <= ours.items():
        import glorenz
        found["glorenz"] = glorenz.__version__
    if found.items() <= ours.items():
        from glorenz.versions import computing_versions
        found.update(computing_versions())
    if found == ours:
        from glorenz.cluster.tasks import serve
except Exception as error:
    reply["problem"] = "has no working glorenz (%s)" % error
else:
    reply.update({"versions": found} if found != ours else serve(*request) if request else {})
reply = pickle.dumps(reply)
"""
_MANY_THREADS = 16  # in one worker
_loading = threading.Lock()
_running: set[tuple[str, int]] = set()  # by run and thread


@functools.cache
def software() -> dict[str, str]:
    """The versions in which a worker must match the driver."""
    return {"Python": "{}.{}".format(*sys.version_info), **computing_versions()}


def gated(*request: str | bytes | None) -> str:
    """An expression for `eval` in any Python, which checks the software and calls `serve`."""
    names = {"ours": software(), "request": request}
    return f"(lambda names: exec({_GATE!r}, names) or names['reply'])({names!r})"


def serve(run: str, arguments: bytes | None) -> dict[str, Any]:
    """Call the job. With no arguments, only wait until this process runs no task of the run."""
    try:
        with _loading:
            job, delays = _fetch(run)
            if delays:
                return {"delay": delays.pop()}
            job.load()
    except _Missing:
        return {"lacks_job": True}
    except Exception as error:
        return {"problem": f"cannot load the study ({type(error).__name__}: {error})"}
    if arguments is None:
        while any(other == run for other, _ in _running.copy()):
            time.sleep(0.05)
        return {"result": None}
    _running.add(task := (run, threading.get_ident()))
    try:
        with _among_many_threads(get_worker()):
            return {"result": job.run(*pickle.loads(arguments))}
    finally:
        _running.remove(task)


class _Missing(Exception):
    """The scheduler does not have the job."""


@functools.lru_cache(maxsize=4)
def _fetch(run: str) -> tuple[Any, list[str]]:
    """The job and any message about its delay, from the scheduler's metadata.

    If the job were a dependency of every task, Dask would send them all to the worker that has it.
    """
    worker = get_worker()
    fetch = worker.scheduler.get_metadata(keys=[run], default=None)
    try:
        payload = asyncio.run_coroutine_threadsafe(fetch, worker.loop.asyncio_loop).result()  # type: ignore[attr-defined]
    except OSError:
        payload = None
    if not payload:
        raise _Missing
    job = pickle.loads(payload)
    return job, [delay] if (delay := job.delay()) else []


@contextlib.contextmanager
def _among_many_threads(worker: Worker) -> Iterator[None]:
    """Keep this thread from costing the worker's others their time."""
    thread = threading.get_ident()
    with contextlib.ExitStack() as stack:
        if worker.state.nthreads > _MANY_THREADS:
            # Dask's profiler walks the stack of every active thread 100 times a second.
            if key := worker.active_threads.pop(thread, None):
                stack.callback(worker.active_threads.update, {thread: key})
            # On Linux, a batch thread that wakes does not displace the one with Python's lock.
            with contextlib.suppress(AttributeError, OSError):
                if os.sched_getscheduler(0) == os.SCHED_OTHER:
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                    stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
