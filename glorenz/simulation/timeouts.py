"""Calling own code with a limit on its time."""

import contextvars
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from types import TracebackType
from typing import TypeVar

from glorenz.threads import raise_in_thread

T = TypeVar("T")


class CallTimeout(TimeoutError):
    """A call of own code has passed the `timeout` of its entry."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)  # so that it can be pickled

    def __str__(self) -> str:
        return f"a call took longer than its `timeout` of {self.args[0]:g} s"


def call_within(seconds: float, function: Callable[[], T]) -> T:
    """Call the function, or raise `CallTimeout` with a traceback of where it had got to.

    It runs in a thread of its own, because only then can the caller stop waiting for it.
    """
    outcome: Future[T] = Future()
    profiler = sys.getprofile()

    def run() -> None:
        if callable(profiler):  # `GlobalGeneratorCheck` may be watching this call
            sys.setprofile(profiler)
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    began = time.monotonic()
    thread.start()
    try:
        thread.join(min(seconds, threading.TIMEOUT_MAX))
        # Compiled code can keep this thread from waking until it returns, so the clock decides.
        is_late = time.monotonic() - began > seconds
        if is_late or not outcome.done():
            raise CallTimeout(seconds).with_traceback(_traceback_of(thread))
    finally:
        if not outcome.done():
            raise_in_thread(thread.ident or 0, SystemExit)
    return outcome.result()


def _traceback_of(thread: threading.Thread) -> TracebackType | None:
    """Where the thread is now, from the call that `call_within` made."""
    innermost = sys._current_frames().get(thread.ident or 0)
    if innermost is None:
        return None
    found = None
    for frame, line in traceback.walk_stack(innermost):
        if frame.f_globals is globals():
            break
        found = TracebackType(found, frame, frame.f_lasti, line or 0)
    return found
