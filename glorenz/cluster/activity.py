"""What each running task is doing, in a small file in its worker's scratch folder.

Own code that hangs in a compiled loop keeps Python's lock, and its worker then answers no question.
Another process on that machine can still read the file: the worker's nanny, or a local driver.
"""

import contextlib
import mmap
import os
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

CallNumbers = tuple[int, int, int, int]  # by which the job knows a call of own code

_SUFFIX = ".activity"
_RECORD = struct.Struct("qdq4q")  # the process, when the stage began, the stage, and any own call
_LOADING, _COMPUTING, _IN_OWN_CODE = range(3)
_NO_CALL = (0, 0, 0, 0)


class Activity(NamedTuple):
    seconds: float  # for which it has gone on
    is_loading: bool  # the job, which may compile its tests
    own_call: CallNumbers | None


class ActivityFile:
    """The file is mapped into memory, so that a note costs less than a microsecond."""

    def __init__(self, memory: mmap.mmap) -> None:
        self._memory, self._process = memory, os.getpid()
        _RECORD.pack_into(memory, 0, self._process, time.monotonic(), _LOADING, *_NO_CALL)

    def announce(self, own_call: CallNumbers | None) -> None:
        """Note that this call of own code begins or, with None, that our code is computing."""
        stage = _COMPUTING if own_call is None else _IN_OWN_CODE
        numbers = own_call or _NO_CALL
        _RECORD.pack_into(self._memory, 0, self._process, time.monotonic(), stage, *numbers)


@contextlib.contextmanager
def activity_file(folder: str, key: str) -> Iterator[ActivityFile]:
    """The file of the task with this key. It starts at loading, and is removed at the end."""
    path = Path(folder, key + _SUFFIX)
    try:
        with path.open("w+b") as file:
            file.write(bytes(_RECORD.size))
            file.flush()
            memory = mmap.mmap(file.fileno(), _RECORD.size)
    except OSError:  # a full disk need not stop the task
        memory = mmap.mmap(-1, _RECORD.size)
    try:
        with memory:
            yield ActivityFile(memory)
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def read_activities(folder: str) -> dict[str, tuple[Any, ...]] | None:
    """The fields of each task's `Activity`, by its key. Call this on the worker's machine.

    It is None if the worker's process is suspended or gone, which is no fault of its tasks.
    """
    activities = {}
    for path in Path(folder).glob(f"*{_SUFFIX}"):
        try:
            process, began, stage, *numbers = _RECORD.unpack(path.read_bytes())
        except (OSError, struct.error):  # the task is just beginning or ending
            continue
        if not process:  # the record is still blank
            continue
        if not _is_alive(process):
            return None
        own_call = tuple(numbers) if stage == _IN_OWN_CODE else None
        seconds = time.monotonic() - began
        activities[path.stem] = (seconds, stage == _LOADING, own_call)
    return activities


def last_own_call(folder: str, key: str) -> tuple[CallNumbers | None, float]:
    """The call that a task is in, or was in when its process died, and for how many seconds."""
    try:
        _, began, stage, *numbers = _RECORD.unpack(Path(folder, key + _SUFFIX).read_bytes())
    except (OSError, struct.error):  # it is just beginning
        return None, 0
    return (tuple(numbers) if stage == _IN_OWN_CODE else None), time.monotonic() - began


def _is_alive(process: int) -> bool:
    try:
        status = psutil.Process(process).status()
    except psutil.Error:
        return False
    return status not in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)
