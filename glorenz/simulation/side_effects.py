"""Two side effects of own code: its warnings, and its draws from a global generator."""

import contextlib
import pickle
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from glorenz.simulation.turns import turn

T = TypeVar("T")


class _Local(threading.local):
    caught: list[str] | None = None


_local = _Local()
_installing = threading.Lock()


class _WhileCatching(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _local.caught is not None


class _Caught(Warning, metaclass=_WhileCatching):
    """As a filter's category, it matches any warning, but only in a thread that is catching."""


class _Show:
    """Stands in for `warnings.showwarning`, and passes on what other threads raise."""

    def __init__(self, usual: Callable[..., None]) -> None:
        self._usual = usual

    def __call__(self, message: Warning | str, category: type, *rest: Any, **more: Any) -> None:
        if _local.caught is not None:
            _local.caught.append(f"{category.__name__}: {str(message)[:500]}")
        else:
            self._usual(message, category, *rest, **more)


@contextlib.contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """This thread's warnings. `warnings.catch_warnings` would mix those of a worker's threads."""
    with _installing:
        if not warnings.filters or warnings.filters[0][2] is not _Caught:
            warnings.simplefilter("always", _Caught)
        if not isinstance(warnings.showwarning, _Show):
            warnings.showwarning = _Show(warnings.showwarning)
    outer, _local.caught = _local.caught, []
    try:
        yield _local.caught
    finally:
        _local.caught = outer


@dataclass
class GlobalGeneratorCheck:
    """Which own code draws from the global generator of `numpy.random` or of `random`."""

    global_users: set[str] = field(default_factory=set)
    _checked: set[str] = field(default_factory=set)

    def call(self, name: str, function: Callable[[], T]) -> T:
        """Call own code. It may wait on something, so other threads get its turn meanwhile."""
        with turn(False):
            return function() if name in self._checked else self._call_and_check(name, function)

    def _call_and_check(self, name: str, function: Callable[[], T]) -> T:
        """Only the first call under each name is checked, as that costs more than a quick test."""
        self._checked.add(name)
        numpy_before, random_before = _numpy_state(), random.getstate()
        result = function()
        # Dask's own threads draw from `random`, so a change there needs a second, closer look.
        if _numpy_state() != numpy_before or (
            random.getstate() != random_before and _calls_random(function)
        ):
            self.global_users.add(name)
        return result


def _numpy_state() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def _calls_random(function: Callable[[], object]) -> bool:
    """Call the function again, under a profiler that sees only this thread's calls of `random`."""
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
    return bool(found)
