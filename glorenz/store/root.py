"""Telling a store from any other folder, by its root file."""

import json
from pathlib import Path
from typing import Any

from glorenz.errors import InputError

ROOT_FILE = "zarr.json"


def holds_store(path: Path) -> bool:
    """True for our store, False where one can be made. Anything else there is an error."""
    if root_metadata(path) is not None:
        return True
    if not path.exists() or (path.is_dir() and not any(path.iterdir()) and not path.samefile(".")):
        return False
    raise InputError(
        f"{path} exists and is not a glorenz result store, so it is left alone, even with "
        "--overwrite. Choose another --output."
    )


def root_metadata(store: Path) -> dict[str, Any] | None:
    """The content of the root `zarr.json` if the folder is a glorenz store, or else None."""
    try:
        return if_ours((store / ROOT_FILE).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"Cannot read {store}: {error.strerror}.") from None


def if_ours(content: bytes) -> dict[str, Any] | None:
    """The metadata in a root file, if glorenz wrote it."""
    try:
        metadata = json.loads(content)
        return metadata if metadata["attributes"]["glorenz_store"] is True else None
    except (ValueError, LookupError, TypeError):
        return None
