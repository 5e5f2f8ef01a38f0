"""Reaching a scheduler that is already running, within a time limit."""

import asyncio
import json
import threading
import time
import warnings
from collections.abc import Coroutine
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glorenz import clock
from glorenz.cluster.process_wide import BRIEF_CHANGE
from glorenz.cluster.settings import SchedulerSettings
from glorenz.errors import InputError, RunError
from glorenz.urls import local_path

if TYPE_CHECKING:
    from distributed import Client


def connect_to_scheduler(settings: SchedulerSettings, folder: Path) -> "Client":
    """A new client. Files that the settings name are found from `folder`."""
    from distributed import Client, Security
    from distributed.comm.addressing import get_address_host_port
    from distributed.versions import VersionMismatchWarning

    files = {
        key: str(folder / local_path(value, f"cluster.{key}"))
        for key, value in settings.model_dump(exclude_none=True).items()
        if key.startswith("tls_") or key == "scheduler_file"
    }
    scheduler_file = files.pop("scheduler_file", "")
    for key, file in files.items():
        if not Path(file).is_file():
            raise InputError(f"cluster.{key}: there is no file {file}. Check the path.")

    address = settings.address or _read_address(Path(scheduler_file), settings.connect_timeout)
    security = Security(require_encryption=True, **files) if files else Security()
    if "://" not in address:
        protocol = "tls" if security.require_encryption else "tcp"
        address = f"{protocol}://{address}"
    try:
        get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"{address!r} is not a scheduler's address. Write it like tcp://HOST:8786."
        ) from None
    try:
        _in_thread(_shake_hands(address, security, settings.connect_timeout))
        # Dask's table of versions is left out, as the run names the differences that matter.
        with (
            BRIEF_CHANGE,
            warnings.catch_warnings(action="ignore", category=VersionMismatchWarning),
        ):
            return Client(
                address, set_as_default=False, security=security, timeout=settings.connect_timeout
            )
    except Exception as error:  # something else on that port can fail in any way
        # Dask's message starts with the `repr` of a connector, which says nothing to a user.
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        raise RunError(
            f"Cannot reach the scheduler at {address} ({cause}). Check that it is running, and "
            "that the address and the TLS settings are right."
        ) from None


def _in_thread(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` in a new thread. This one may have a notebook's loop, and must hear Ctrl-C."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            outcome.set_result(asyncio.run(work))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    outcome.result()


async def _shake_hands(address: str, security: Any, timeout: float) -> None:
    """Check that Dask answers there. `Client` would wait for ever on a port that stays silent."""
    from distributed.comm import connect as open_comm

    async with asyncio.timeout(timeout + 0.5):
        comm = await open_comm(address, timeout, **security.get_connection_args("client"))
        await comm.close()


def _read_address(file: Path, timeout: float) -> str:
    """Wait for a scheduler that is starting to write its file."""
    deadline = clock.now() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError):
            if clock.now() > deadline:
                raise RunError(
                    f"No scheduler's address appeared in {file} within {timeout:g} s. "
                    f"Start one with: dask scheduler --scheduler-file {file}"
                ) from None
            time.sleep(0.2)
