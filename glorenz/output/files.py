"""Writing a file that the user asked for."""

import os
from pathlib import Path

from glorenz.errors import InputError


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write finished content, making the folder if need be."""
    target = Path(path).expanduser()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
