"""Letting no more of a worker's threads compute at once than it has cores.

A worker may have hundreds of threads, for own code that mostly waits. Threads that want Python's
lock wake again and again to ask for it, which can cost more than their work. Threads that wait
for a turn sleep until they get it.
"""

import contextlib
import queue
import threading
from collections.abc import Iterator

from glorenz.cores import usable_cores


class _Local(threading.local):
    has_turn = False


_local = _Local()
_free: queue.SimpleQueue[int] = queue.SimpleQueue()  # a semaphore that runs no Python code
for _core in range(usable_cores()):
    _free.put(_core)


@contextlib.contextmanager
def turn(is_held: bool = True) -> Iterator[None]:
    """Hold a turn inside the block. With False, let another thread have it meanwhile."""
    was_held = _local.has_turn
    _hold(is_held)
    try:
        yield
    finally:
        _hold(was_held)


def _hold(is_held: bool) -> None:
    if is_held and not _local.has_turn:
        _free.get()
    elif _local.has_turn and not is_held:
        _free.put(0)
    _local.has_turn = is_held
