"""A process that runs own code for another, so that a crash ends only that process.

It announces each call of own code in an activity file, which outlasts it. So its parent can tell
which call has crashed, and can end one that takes too much time or memory.
"""

import contextlib
import faulthandler
import os
import pickle
import queue
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import cloudpickle
import psutil

from glorenz.cluster.activity import CallNumbers, activity_file, last_own_call
from glorenz.cluster.local import kill_with_children, python_path, take_standard_input
from glorenz.errors import RunError

_KEY, _TRACEBACK = "child", "traceback"  # of its files
_TICK = 0.1  # seconds between two looks at it
_FRAME = re.compile(r'File "(.*)", line (\d+) in')  # as `faulthandler` writes it
# A process gets these from outside, as at a job's time limit, and not through its own fault.
_FROM_OUTSIDE = "SIGKILL", "SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"

# Is told the call of own code that is under way, for how many seconds, and the bytes in use.
Watch = Callable[[CallNumbers | None, float, int], None]


class Crash(Exception):
    """The child has died."""

    def __init__(
        self, status: int, call: CallNumbers | None, frames: list[tuple[str, str]]
    ) -> None:
        names = {-each.value: each.name for each in signal.Signals}
        self.signal = names.get(status)
        self.call = call  # None if it died outside own code
        self.frames = frames  # their files and lines, from the innermost on
        cause = f"the signal {self.signal}" if self.signal else f"the exit status {status}"
        super().__init__(f"ended its process with {cause}")

    @property
    def may_be_chance(self) -> bool:
        return self.signal in _FROM_OUTSIDE


class Child:
    """Holds a copy of one object. It starts when it is first called, and again after a crash."""

    def __init__(self, subject: Any, *, is_quiet: bool = False) -> None:
        self._subject = subject
        self._is_quiet = is_quiet  # what it prints is thrown away
        self._running: _Process | None = None

    def call(
        self, function: Callable[..., Any], *arguments: Any, watch: Watch = lambda *_: None
    ) -> Any:
        """`function(subject, *arguments, announce)`. If `watch` raises, the child is ended."""
        try:
            if self._running is None:
                self._running = _Process(self._is_quiet)
                self._running.send(self._subject)
            self._running.send((function, arguments))
            return self._running.receive(watch)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._running:
            self._running.end()
            self._running = None


class _Process:
    def __init__(self, is_quiet: bool) -> None:
        self._folder = tempfile.mkdtemp(prefix="glorenz-", dir=os.environ.get("GLORENZ_SCRATCH"))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if is_quiet else None,
            env={**os.environ, "PYTHONPATH": python_path()},
        )
        self.end = weakref.finalize(self, _end, self._process, self._folder, os.getpid())
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        arguments = self._process.stdout, self._replies
        threading.Thread(target=_pass_on, args=arguments, daemon=True).start()

    def send(self, message: Any) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # it has died, which `receive` will find
            pickle.dump(cloudpickle.dumps(message), self._process.stdin)
            self._process.stdin.flush()

    def receive(self, watch: Watch) -> Any:
        while self._process.poll() is None:
            try:
                result, error = self._replies.get(timeout=_TICK)
            except queue.Empty:
                watch(*last_own_call(self._folder, _KEY), self._memory())
                continue
            if error:
                raise RunError(error)
            return result
        call, _ = last_own_call(self._folder, _KEY)
        path = Path(self._folder, _TRACEBACK)
        traceback = path.read_text("utf-8", "replace") if path.exists() else ""
        raise Crash(self._process.returncode, call, _FRAME.findall(traceback))

    def _memory(self) -> int:
        try:
            return psutil.Process(self._process.pid).memory_info().rss
        except psutil.Error:
            return 0


def _end(process: subprocess.Popen[bytes], folder: str, owner: int) -> None:
    if os.getpid() != owner:  # a forked copy must leave it alone
        return
    if process.poll() is None:
        kill_with_children(process.pid)
        process.kill()
    process.wait()
    assert process.stdin
    with contextlib.suppress(OSError):
        process.stdin.close()
    shutil.rmtree(folder, ignore_errors=True)


def _pass_on(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Until the other process has gone."""
    with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))


def _serve(folder: str) -> None:
    """The child's whole life, which ends with that of its parent."""
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    from_parent, to_parent = os.fdopen(take_standard_input(), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # own code may print

    def follow_parent() -> None:
        _pass_on(from_parent, requests)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    with Path(folder, _TRACEBACK).open("w") as traceback, activity_file(folder, _KEY) as activity:
        faulthandler.enable(traceback, all_threads=False)
        subject = pickle.loads(requests.get())
        while True:
            activity.announce(None)
            function, arguments = pickle.loads(requests.get())
            try:
                reply = function(subject, *arguments, activity.announce), ""
            except Exception as error:
                reply = None, f"{type(error).__name__}: {error}"
            pickle.dump(reply, to_parent)
            to_parent.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
