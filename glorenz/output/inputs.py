"""What a command reads, which none of its outputs may replace."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from glorenz.errors import InputError
from glorenz.urls import Place, Remote, locate


def check_is_no_input(place: Place, inputs: Iterable[object]) -> None:
    """Refuse to write over one of the inputs. Those that name no place, like a cube, are safe."""
    target = locate(place)
    sources = [locate(each) for each in inputs if isinstance(each, str | os.PathLike)]
    if any(is_same_place(target, source) for source in sources):
        raise InputError(
            f"{target} is one of this command's inputs, so it is left alone. Choose another name."
        )


def is_same_place(one: Path | Remote, other: Path | Remote) -> bool:
    return lies_in(one, other) and lies_in(other, one)


def lies_in(inner: Path | Remote, outer: Path | Remote) -> bool:
    """Whether the one is the other, or lies within it, through whatever links."""
    if isinstance(inner, Remote) or isinstance(outer, Remote):
        return isinstance(inner, Remote) and isinstance(outer, Remote) and outer.contains(inner)
    inner = Path(os.path.realpath(inner))
    return any(_are_one_file(path, outer) for path in (inner, *inner.parents))


def _are_one_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # one of them does not exist
        return False


_recordings: dict[int, set[Path]] = {}  # of the `files_opened` that are under way


@contextlib.contextmanager
def files_opened() -> Iterator[set[Path]]:
    """Collects each file that Python opens meanwhile.

    A config does not name all of a study's inputs, because own code may read any file.
    """
    _start_listening()
    files: set[Path] = set()
    _recordings[id(files)] = files
    try:
        yield files
    finally:
        del _recordings[id(files)]


@functools.cache  # an audit hook cannot be removed, so a process gets only one
def _start_listening() -> None:
    sys.addaudithook(_record)


def _record(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and not isinstance(arguments[0], int):  # a descriptor has no name
        for files in list(_recordings.values()):
            files.add(Path(os.fsdecode(arguments[0])).absolute())
