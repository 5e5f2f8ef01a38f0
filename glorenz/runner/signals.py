"""Stopping at a safe point on Ctrl-C, SIGTERM, a closed terminal or a queue's time limit."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_REQUESTS_TO_STOP = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
# LSF sends SIGUSR2 at a job's time limit, and Grid Engine SIGUSR1 at its soft one. A limit on
# processor time, as login nodes have, sends SIGXCPU. Each would end the process on the spot, but a
# user's program may have given it another meaning.
_FATAL_UNLESS_HANDLED = "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGQUIT"


class StoppedSafely(KeyboardInterrupt):
    """Raised by `check`, so after the run has taken over its store."""


class StopRequest:
    """A signal raises `KeyboardInterrupt` at once or, after `defer`, at the next `check`."""

    def __init__(self) -> None:
        self._is_deferred = False
        self._is_requested = False

    def defer(self) -> None:
        self._is_deferred = True

    def check(self) -> None:
        if self._is_requested:
            raise StoppedSafely

    def handle(self, *_: Any) -> None:
        self._is_requested = True
        if not self._is_deferred:
            self.defer()  # a second signal must not cut short the clean-up after the first
            raise KeyboardInterrupt


@contextlib.contextmanager
def stop_request() -> Iterator[StopRequest]:
    """Take over the signals meanwhile. SIGHUP stays ignored under `nohup`."""
    request = StopRequest()
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in _REQUESTS_TO_STOP + _FATAL_UNLESS_HANDLED:
                number = getattr(signal, name, None)
                if number is None:  # each system lacks some
                    continue
                previous = signal.getsignal(number)
                is_under_nohup = name == "SIGHUP" and previous == signal.SIG_IGN
                has_other_use = name in _FATAL_UNLESS_HANDLED and previous != signal.SIG_DFL
                if previous is not None and not is_under_nohup and not has_other_use:
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, request.handle)
        yield request
