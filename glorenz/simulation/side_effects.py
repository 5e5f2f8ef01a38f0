"""Two side effects of own code: its warnings, and its draws from a global generator."""

import contextlib
import pickle
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# The warnings of the call that this thread is making, or None if it is making none.
_caught: ContextVar[list[str] | None] = ContextVar("caught", default=None)


class _WhileCatching(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _caught.get() is not None


class _Caught(Warning, metaclass=_WhileCatching):
    """As a filter's category, it matches any warning, but only in a thread that is catching."""


class _WarningsHook:
    """A filter and a stand-in for `warnings.showwarning`, in place only while own code runs.

    Both are process-wide. So the first call to begin puts them in, the last to end takes them out,
    and meanwhile they pass on the warnings of all other threads.
    """

    _FILTER = ("always", None, _Caught, None, 0)  # as `warnings.filters` lists it

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._usual_show: Callable[..., None] = warnings.showwarning

    def __enter__(self) -> None:
        with self._lock:
            self._calls += 1
            if not warnings.filters or warnings.filters[0] != self._FILTER:
                warnings.simplefilter("always", _Caught)
            if self._calls == 1 and warnings.showwarning != self._show:
                self._usual_show = warnings.showwarning
            warnings.showwarning = self._show

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls:
                return
            if self._FILTER in warnings.filters:
                warnings.filters.remove(self._FILTER)  # type: ignore[attr-defined]
            if warnings.showwarning == self._show:
                warnings.showwarning = self._usual_show

    def _show(self, message: Warning | str, category: type, *rest: Any, **more: Any) -> None:
        caught = _caught.get()
        if caught is None:
            self._usual_show(message, category, *rest, **more)
        else:
            caught.append(f"{category.__name__}: {str(message)[:500]}")


_hook = _WarningsHook()


@contextlib.contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """This thread's warnings. `warnings.catch_warnings` would mix those of a worker's threads."""
    caught: list[str] = []
    token = _caught.set(caught)
    try:
        with _hook:
            yield caught
    finally:
        _caught.reset(token)


@dataclass
class GlobalGeneratorCheck:
    """Which own code draws from the generator of `numpy.random` or `random`, unseeded."""

    global_users: set[str] = field(default_factory=set)
    _checked: set[str] = field(default_factory=set)

    def call(self, name: str, function: Callable[[], T]) -> T:
        """Only the first call under each name is checked, as that costs more than a quick test."""
        if name in self._checked:
            return function()
        self._checked.add(name)
        numpy_before = _numpy_state()
        random_before = random.getstate()
        result = function()
        numpy_after = _numpy_state()
        # Dask's own threads draw from `random`, so a change there needs a second, closer look.
        if numpy_after != numpy_before or random.getstate() != random_before:
            draws_from_random = _draws_from_random(function)
            # Code that seeds the generator itself leaves it in the same state after both calls.
            if draws_from_random or _numpy_state() != numpy_after:
                self.global_users.add(name)
        return result


def _numpy_state() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def _draws_from_random(function: Callable[[], object]) -> bool:
    """Whether the function draws from `random` before it seeds it.

    This calls it again, under a profiler that sees only this thread's calls.
    """
    generator = getattr(random.random, "__self__", None)  # the one behind the module's functions
    usual = sys.getprofile()
    found = []

    def note(_: Any, event: str, called: Any) -> None:
        if event == "c_call" and getattr(called, "__self__", False) is generator:
            found.append(called)
            sys.setprofile(usual)

    sys.setprofile(note)
    try:
        function()
    finally:
        sys.setprofile(usual)
    return bool(found) and found[0].__name__ != "seed"
