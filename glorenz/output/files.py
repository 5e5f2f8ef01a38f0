"""Writing a file that the user asked for, whole or not at all."""

import contextlib
import errno
import os
import shutil
from pathlib import Path

from glorenz.errors import InputError, RunError
from glorenz.urls import Place, Remote, locate, partial_name

# With these errors the name was sound, and the disk failed.
_DISK_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def check_is_free(place: Place) -> None:
    """Refuse a place where data would replace a file. A pipe or a device holds nothing to lose."""
    target = locate(place)
    is_taken = False
    with contextlib.suppress(OSError):  # `write_file` says what is wrong with the name
        is_taken = "" in target.names() if isinstance(target, Remote) else target.is_file()
    if is_taken:
        raise InputError(f"{target} exists already. Choose another name, or add --overwrite.")


def write_file(place: Place, content: bytes) -> None:
    """Write finished content to a path or a URL, making the folder if need be.

    After a failure the place is as it was. A bad name raises `InputError`, and a full disk or a
    lost connection raises `RunError`.
    """
    target = locate(place)
    if isinstance(target, Remote):
        target.write(content)
        return
    linked = Path(os.path.realpath(target))  # a link keeps pointing to the file
    try:
        if linked.is_file() and linked.suffix.lower() != target.suffix.lower():
            raise InputError(
                f"{target} is a link to {linked}, a file of another kind, so it is left alone. "
                "Choose another name."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        if _is_replaceable(target):
            _replace(linked, content)
        else:
            target.write_bytes(content)
    except OSError as error:
        problem = f"Cannot write {target}: {error.strerror}."
        if error.errno in _DISK_FAILURES:
            raise RunError(f"{problem} Free some space, or choose another path.") from None
        raise InputError(f"{problem} Choose another path.") from None


def rename_over(partial: Path, target: Path) -> None:
    """Give a finished file its name. Some mounted storage does nothing if the name is taken."""
    partial.replace(target)
    if partial.exists():
        raise OSError(errno.ENOTSUP, "this storage does not replace a file")


def _is_replaceable(target: Path) -> bool:
    """Whether a new file may take the name. A pipe, a device or a protected file must keep it."""
    if not target.exists():
        return True
    folder = target.resolve().parent
    return target.is_file() and os.access(target, os.W_OK) and os.access(folder, os.W_OK)


def _replace(target: Path, content: bytes) -> None:
    """Write under a hidden name, and then rename."""
    partial = target.with_name(partial_name())
    try:
        with partial.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, partial)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())  # network file systems report a full disk only now
        rename_over(partial, target)
    finally:
        partial.unlink(missing_ok=True)
