"""Stopping at a safe point on Ctrl-C, SIGTERM or a closed terminal."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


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
            for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK":
                number = getattr(signal, name, None)
                if number is None:  # each system lacks one
                    continue
                previous = signal.getsignal(number)
                is_under_nohup = name == "SIGHUP" and previous == signal.SIG_IGN
                if previous is not None and not is_under_nohup:
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, request.handle)
        yield request
