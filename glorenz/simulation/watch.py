"""Watching own code for warnings, and for draws from a global generator."""

import contextlib
import pickle
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_local = threading.local()
_installing = threading.Lock()


class _WhileCatching(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return hasattr(_local, "caught")


class _Caught(Warning, metaclass=_WhileCatching):
    """As a filter's category, it matches any warning, but only in a thread that is catching."""


class _Show:
    """Stands in for `warnings.showwarning`, and passes on what other threads raise."""

    def __init__(self, usual: Callable[..., None]) -> None:
        self._usual = usual

    def __call__(self, message: Warning | str, category: type, *rest: Any, **more: Any) -> None:
        if hasattr(_local, "caught"):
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
    _local.caught = []
    try:
        yield _local.caught
    finally:
        del _local.caught


def watch_generators(call: Callable[[], T]) -> tuple[T, bool]:
    """The call's result, and whether it draws from the generator of `numpy.random` or `random`.

    Another thread may have drawn meanwhile, so a second call must confirm it.
    """
    before, result = _global_states(), call()
    if (between := _global_states()) == before:
        return result, False
    call()
    return result, _global_states() != between


def _global_states() -> tuple[Any, ...]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
