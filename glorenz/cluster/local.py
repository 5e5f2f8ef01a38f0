"""Worker processes on this machine, listening on loopback only.

They are plain subprocesses in a session of their own, not `multiprocessing` children. So Ctrl-C
does not reach them, and they do not re-import a user's script. Each ends when its standard input
closes, which the system does when the driver dies in any way.
"""

import asyncio
import contextlib
import gc
import importlib
import logging
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading

LOOPBACK = "127.0.0.1"
# Dask's monitoring would take time from the workers' cores, and TLS settings meant
# for a real cluster do not apply.
PLAIN_CLUSTER = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.comm.require-encryption": False,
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
        self._scratch = tempfile.mkdtemp(prefix="glorenz-")
        self._address: str | None = None
        self._processes = [self._spawn() for _ in range(count)]

    def connect(self, address: str) -> None:
        self._address = address
        for process in self._processes:
            self._tell(process)

    def replace_dead(self) -> None:
        for i, process in enumerate(self._processes):
            if process.poll() is not None:
                _end(process)
                self._processes[i] = self._spawn()
                self._tell(self._processes[i])

    def close(self) -> None:
        for process in self._processes:
            process.kill()  # a worker holds nothing that needs saving
        for process in self._processes:
            _end(process)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(entry or os.curdir for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._scratch, self._preload],
            stdin=subprocess.PIPE,
            stdout=2,  # a user's method may print, and standard output is for results
            bufsize=0,
            env={**WORKER_ENVIRONMENT, **os.environ, "PYTHONPATH": path},
            start_new_session=True,  # Windows ignores this, and takes the flag below
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def _tell(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with contextlib.suppress(OSError):  # it has died, and will be replaced
            process.stdin.write(f"{self._address}\n".encode())


def _end(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    process.wait()


def _work(scratch: str, preload: str) -> None:
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()

    def follow_driver() -> None:
        for line in sys.stdin:
            addresses.put(line.strip())
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    async def serve(address: str) -> None:
        async with Worker(
            address,
            nthreads=1,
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
    from distributed import Worker

    importlib.import_module(preload)
    gc.freeze()
    gc.enable()
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    dask.config.set(PLAIN_CLUSTER)
    with contextlib.suppress(OSError):  # the driver has gone
        asyncio.run(serve(addresses.get()))
    os._exit(0)


if __name__ == "__main__":
    _work(*sys.argv[1:])
