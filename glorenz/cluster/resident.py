"""The worker's side of a run: checking its own software, and keeping the job that tasks call.

Dask may give a task to any worker, even one with another Python or with no glorenz. Bytecode would
crash the first, and a reference to our code would disconnect the second. So a task is the built-in
`eval` and a few lines of source, which reach this module only if the software is right.
"""

import asyncio
import functools
import pickle
import threading
import time
from typing import Any, Literal

from distributed import get_worker

_GATE = """
import sys
try:
    found = {"Python": "%d.%d" % sys.version_info[:2]}
    if found.items() <= ours.items():
        import glorenz
        found["glorenz"] = glorenz.__version__
    if found.items() <= ours.items():
        from glorenz.versions import computing_versions
        found.update(computing_versions())
    if found == ours:
        from glorenz.cluster.resident import serve
except Exception as error:
    answer = "has no working glorenz (%s)" % error
else:
    answer = found if found != ours else serve(*request) if request else None
"""
_loading = threading.Lock()
_running: set[tuple[str, int]] = set()  # by run and thread


def gated(versions: dict[str, str], *request: str | bytes | None) -> str:
    """An expression for `eval`, in any version of Python.

    It gives the worker's versions if those differ, a text if glorenz does not work there, and
    otherwise `serve(*request)`, or None for no request.
    """
    names = {"ours": versions, "request": request}
    return f"(lambda names: exec({_GATE!r}, names) or names['answer'])({names!r})"


def serve(run: str, arguments: bytes | None) -> bytes | str | Literal[False]:
    """The job's pickled result, or why it cannot be loaded, or False if the scheduler lacks it.

    With no arguments, only wait until none of the run's tasks is left running in this process.
    """
    try:
        with _loading:
            job = _load(run)
    except _Missing:
        return False
    except Exception as error:
        return f"cannot load the study ({type(error).__name__}: {error})"
    if arguments is None:
        while any(other == run for other, _ in _running.copy()):
            time.sleep(0.05)
        return b""
    _running.add(task := (run, threading.get_ident()))
    try:
        return pickle.dumps(job.run(*pickle.loads(arguments)))
    finally:
        _running.remove(task)


class _Missing(Exception):
    """The run has ended, or the scheduler has been restarted or cannot be reached."""


@functools.lru_cache(maxsize=4)
def _load(run: str) -> Any:
    """From the scheduler. As a dependency of every task, the job would draw all to one worker."""
    worker = get_worker()
    fetch = worker.scheduler.get_metadata(keys=[run], default=None)
    try:
        payload = asyncio.run_coroutine_threadsafe(fetch, worker.loop.asyncio_loop).result()  # type: ignore[attr-defined]
    except OSError:
        payload = None
    if not payload:
        raise _Missing
    job = pickle.loads(payload)
    if job.must_compile():
        worker.log_event(run, "compiling")
    job.load_kernels()
    return job
