"""Ending a call that runs in another thread."""

import ctypes


class Interruption(BaseException):
    """Ends own code whose result nobody waits for. It is no failure of that code."""


def raise_in_thread(thread_id: int, exception: type[BaseException]) -> None:
    """Raise the exception at the thread's next line of Python, much as Ctrl-C would.

    This ends a Python loop, which would otherwise spin on in someone's worker. A thread that is
    inside compiled code, or waits for a lock, goes on until that is over.
    """
    set_exception = ctypes.pythonapi.PyThreadState_SetAsyncExc  # of Python's documented C API
    set_exception(ctypes.c_ulong(thread_id), ctypes.py_object(exception))
