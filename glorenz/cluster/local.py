"""Worker processes on this machine, listening on loopback only.

They are plain subprocesses in a session of their own, not `multiprocessing` children. So Ctrl-C
does not reach them, they do not re-import a user's script, and own code may start processes in
them. Each ends, with all that it has started, when the pipe from the driver closes. The system
closes that when the driver dies in any way.
"""

import asyncio
import contextlib
import gc
import importlib
import itertools
import json
import logging
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil

from glorenz.cluster.keys import security_of

LOOPBACK = "127.0.0.1"
# Dask's usual monitoring would take time from the workers' cores.
LIGHT_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
# For the workers that we start, unless the user has set these variables. The last two stop glibc
# from returning each block's arrays to the system, which must then clear them again. That takes up
# to a quarter of a task's time.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}


class LocalWorkers:
    """Starts at once, so that the workers import their libraries while the driver does."""

    def __init__(self, count: int, preload: str) -> None:
        self._preload = preload
        # Only the user can enter it. The workers remove it even if the driver is killed.
        self.scratch = Path(tempfile.mkdtemp(prefix="glorenz-"))
        self._invitation = b""
        self._numbers = itertools.count()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}  # by the worker's name
        for _ in range(count):
            self._start_worker()

    def connect(self, address: str, key: Path | None) -> None:
        """Tell the workers the scheduler's address, and the file of its key."""
        self._invitation = json.dumps([address, key and str(key)]).encode()
        for process in self._processes.values():
            self._invite(process)

    def replace(self, name: str) -> None:
        """End this worker, if it is still there, and start another."""
        if old := self._processes.pop(name, None):
            kill_with_children(old.pid)
            _reap(old)
            new = self._start_worker()
            self._invite(new)

    def replace_dead(self) -> None:
        for name, process in list(self._processes.items()):
            if process.poll() is not None:
                self.replace(name)

    def close(self) -> None:
        processes = self._processes.values()
        self._processes = {}
        for process in processes:
            kill_with_children(process.pid)  # a worker holds nothing that needs saving
        for process in processes:
            _reap(process)
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _start_worker(self) -> subprocess.Popen[bytes]:
        name = str(next(self._numbers))
        ours = {"PYTHONPATH": python_path(), "GLORENZ_SCRATCH": str(self.scratch)}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, name, self.scratch, self._preload],
            stdin=subprocess.PIPE,
            stdout=2,  # a user's method may print, and standard output is for results
            bufsize=0,
            env={**WORKER_ENVIRONMENT, **os.environ, **ours},
            start_new_session=True,  # Windows ignores this, and takes the flag below
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._processes[name] = process
        return process

    def _invite(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with contextlib.suppress(OSError):  # it has died, and will be replaced
            process.stdin.write(self._invitation)


def python_path() -> str:
    """PYTHONPATH for a new process that is to import what this one can."""
    return os.pathsep.join(entry or os.curdir for entry in sys.path)


def _reap(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    process.wait()


def kill_with_children(worker: int) -> None:
    """Kill a worker's process, and any that own code has started in it."""
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(worker).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):  # its group also has any children whose parents have died
            os.killpg(worker, signal.SIGKILL)
        else:
            os.kill(worker, signal.SIGTERM)  # on Windows this cannot be caught


def take_standard_input() -> int:
    """Move the driver's pipe to a descriptor of its own, and leave standard input empty.

    While a thread waits on standard input, a forked child can hang, and on Windows an import can.
    """
    pipe = os.dup(0)
    empty = os.open(os.devnull, os.O_RDONLY)
    os.dup2(empty, 0)
    os.close(empty)
    return pipe


def _work(name: str, scratch: str, preload: str) -> None:
    """A worker's whole life. The driver's only message says how to reach the scheduler."""
    pipe = take_standard_input()
    invitations: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def follow_driver() -> None:
        while message := os.read(pipe, 2**16):
            invitations.put(message)
        shutil.rmtree(scratch, ignore_errors=True)
        _end_this_worker()

    async def serve(address: str, key: str | None) -> None:
        async with PrivateWorker(
            address,
            name=name,
            nthreads=1,
            security=security_of(Path(key) if key else None),
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            dashboard=False,
            local_directory=scratch,
            memory_limit=0,
        ) as worker:
            await worker.finished()

    threading.Thread(target=follow_driver, daemon=True).start()
    gc.disable()  # the collector would go through the libraries again and again as they load
    import dask

    from glorenz.cluster.servers import PrivateWorker

    importlib.import_module(preload)
    gc.freeze()
    gc.enable()
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    dask.config.set(LIGHT_MONITORING)
    with contextlib.suppress(OSError):  # the driver has gone
        asyncio.run(serve(*json.loads(invitations.get())))
    _end_this_worker()


def _end_this_worker() -> None:
    kill_with_children(os.getpid())
    os._exit(0)


if __name__ == "__main__":
    _work(*sys.argv[1:])
