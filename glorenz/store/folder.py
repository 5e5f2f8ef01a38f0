"""A store's folder: telling it from any other, and the lock that admits one writer at a time.

This module loads neither xarray nor Zarr, so a run can use it while its workers start.
"""

import contextlib
import errno
import json
import os
import socket
import time
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import lock_descriptor

from glorenz.errors import GlorenzWarning, InputError, RunError

ROOT_FILE = "zarr.json"
# The key of the writer's list of chunk files. The list lies within the root file's consolidated
# metadata, so a program that chunks the arrays anew also drops the list.
CHUNK_FILES = "chunk_files"
# The key of the checksum of those files, beside the list. It also makes the root file differ after
# each checkpoint, which is how a reader at a URL can tell that one came.
CHECKSUM = "checksum"
# Most readers skip the files of the kept values. So those have a list of their own, under this key,
# with the checksum of each.
KEPT_FILES = "kept_files"
# The attribute that marks an array of kept values. It names the array that counts them.
COUNTED_BY = "counted_by"
# An empty file that lies at a URL while a new store is uploaded. It tells the remains of an
# interrupted upload from someone else's files.
UPLOAD_MARK = ".glorenz-upload"


def holds_store(path: Path) -> bool:
    """True for our store, False where one can be made. Anything else there is an error."""
    if root_metadata(path) is not None:
        return True
    if not path.exists():
        return False
    if path.is_dir() and not any(path.iterdir()) and not path.samefile("."):
        return False  # a new store replaces an empty folder, which the working folder must not be
    raise InputError(
        f"{path} exists and is not a glorenz result store, so it is left alone, even with "
        "--overwrite. Choose another --output."
    )


def root_metadata(store: Path) -> dict[str, Any] | None:
    """The content of the root `zarr.json` if the folder is a glorenz store, or else None."""
    try:
        return parse_root((store / ROOT_FILE).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"Cannot read {store}: {error.strerror}.") from None


def parse_root(content: bytes) -> dict[str, Any] | None:
    """The metadata in a root file, if glorenz wrote it."""
    try:
        metadata = json.loads(content)
        return metadata if metadata["attributes"]["glorenz_store"] is True else None
    except (ValueError, LookupError, TypeError):
        return None


def checksum_of(chunks: Mapping[str, bytes]) -> int:
    """The CRC-32 of the chunk files' contents, in the order of their names."""
    checksum = 0
    for name in sorted(chunks):
        checksum = zlib.crc32(chunks[name], checksum)
    return checksum


_LOCK_NOTE = b"process "  # what a lock file starts with, unless it is empty
_LOCK_WAIT_SECONDS = 1.0  # because `status` holds the lock for an instant
_NO_LINKS = getattr(os, "O_NOFOLLOW", 0)  # Windows lacks it


@contextlib.contextmanager
def locked(store: Path) -> Iterator[None]:
    """Hold the store's lock, or refuse if a run does. The system frees it if its holder dies."""
    path = _lock_path(store)
    _refuse_a_foreign_lock(path)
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
            os.write(descriptor, _LOCK_NOTE + f"{os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)


def lock_holder(store: Path) -> str | None:
    """Who is writing to the store now, if anyone."""
    path = _lock_path(store)
    name = None
    mode = "r+" if os.access(path, os.W_OK) else "r"  # NFS locks only what is open for writing
    with contextlib.suppress(OSError), path.open(mode, errors="replace") as file:
        if not lock_descriptor(file.fileno(), blocking=False):
            name = "another process"
            name = file.read(200) or name  # Windows refuses to read a locked file
    return name


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def _refuse_a_foreign_lock(path: Path) -> None:
    """The lock file is removed in the end, so it must not be a user's own, like `uv.lock`."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        # After a power cut, a note may read as zeros.
        if not _LOCK_NOTE.startswith(file.read(len(_LOCK_NOTE)).rstrip(b"\0")):
            raise InputError(
                f"{path} is where the store's lock would go, and glorenz did not write it. Move "
                "it, or choose another name for the store."
            )


def _acquire(path: Path, store: Path) -> int:
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | _NO_LINKS, 0o666)
        try:
            is_ours = lock_descriptor(descriptor, blocking=False)
            # The last holder may have removed the file between our opening and locking it.
            if is_ours and os.path.samestat(os.fstat(descriptor), path.stat()):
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
            holder = lock_holder(store) or "another process"
            raise InputError(
                f"{store} is in use by a run ({holder}). Wait for it, stop it, or choose another "
                "--output."
            )
        time.sleep(0.05)
