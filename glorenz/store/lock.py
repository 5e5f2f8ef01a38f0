"""One writer per store, by a lock that the operating system frees when its holder dies."""

import contextlib
import errno
import os
import socket
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from filelock import lock_descriptor

from glorenz.errors import GlorenzWarning, InputError, RunError

_PATIENCE = 1.0  # seconds; `status` holds the lock for an instant
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0)  # Windows lacks it


@contextlib.contextmanager
def exclusive(store: Path) -> Iterator[None]:
    """Hold the store's lock, or refuse if a living run does."""
    path = _lock_path(store)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, store)
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(
            f"Cannot write to {path.parent}: {error.strerror}. Choose another --output."
        ) from None
    try:
        with contextlib.suppress(OSError):  # the note only serves other runs' messages
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)


def holder(store: Path) -> str | None:
    """Who is writing to the store now, if anyone."""
    path, name = _lock_path(store), None
    mode = "r+" if os.access(path, os.W_OK) else "r"  # NFS locks only what is open for writing
    with contextlib.suppress(OSError), path.open(mode, errors="replace") as file:
        if not lock_descriptor(file.fileno(), blocking=False):
            name = "another process"
            name = file.read(200) or name  # Windows refuses to read a locked file
    return name


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def _acquire(path: Path, store: Path) -> int:
    deadline = time.monotonic() + _PATIENCE
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | _NO_LINKS, 0o666)
        try:
            is_ours = lock_descriptor(descriptor, blocking=False)
            if is_ours and os.path.samestat(os.fstat(descriptor), path.stat()):  # not unlinked
                return descriptor
        except FileNotFoundError:
            pass
        except OSError:
            warnings.warn(
                f"The file system of {store} has no locks. Take care to start only one run on it.",
                GlorenzWarning,
                stacklevel=1,
            )
            return descriptor
        os.close(descriptor)
        if time.monotonic() > deadline:
            raise InputError(
                f"{store} is in use by a run ({holder(store) or 'another process'}). Wait for it, "
                "stop it, or choose another --output."
            )
        time.sleep(0.05)
