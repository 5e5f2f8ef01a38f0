"""Sharing a large computation among the processor's cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # only Linux has it
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def map_in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """`map(work, items)`. The threads see the caller's context, such as its choice of backend."""
    if min(threads, len(items)) < 2:
        yield from map(work, items)
        return
    context = copy_context()
    with ThreadPoolExecutor(threads) as executor:
        yield from executor.map(lambda item: context.copy().run(work, item), items)
