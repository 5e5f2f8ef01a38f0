"""One writer per store, by a lock that the operating system frees when its holder dies."""

import contextlib
import errno
import fcntl
import os
import socket
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from glorenz.errors import GlorenzWarning, InputError, RunError

_PATIENCE = 1.0  # seconds; `status` holds the lock for an instant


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
        with contextlib.suppress(OSError):  # only a courtesy to the next run
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)


def holder(store: Path) -> str | None:
    """Who is writing to the store now, if anyone."""
    with contextlib.suppress(OSError), _lock_path(store).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read(200) or "another process"
    return None


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def _acquire(path: Path, store: Path) -> int:
    deadline = time.monotonic() + _PATIENCE
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # not one just unlinked
                return descriptor
        except (BlockingIOError, FileNotFoundError):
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
