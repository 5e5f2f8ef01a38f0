"""From cluster settings to a Dask client. Past this module, all clusters look alike."""

import asyncio
import contextlib
import dataclasses
import importlib.util
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glorenz.cluster.keys import key_file, security_of
from glorenz.cluster.local import LIGHT_MONITORING, LOOPBACK, LocalWorkers
from glorenz.cluster.process_wide import BRIEF_CHANGE, quiet_dask, remove_from_path
from glorenz.cluster.queues import KEY_REMEDIES, QueueJobs, shared_key_file
from glorenz.cluster.remote import connect_to_scheduler
from glorenz.cluster.settings import (
    ClusterSettings,
    LocalSettings,
    QueueSettings,
    SchedulerSettings,
)
from glorenz.errors import InputError
from glorenz.output.words import counted

if TYPE_CHECKING:
    from distributed import Client

_TIME_TO_TIDY = 2  # seconds
# What kills a local worker is its task. The driver tries that again itself, with more care.
_NO_RETRIES = {"distributed.scheduler.allowed-failures": 0}


@dataclasses.dataclass
class Connection:
    client: "Client"
    description: str
    advice: str  # for a long wait with no workers
    worker_timeout: float
    tend: Callable[[], None] = lambda: None  # called every second, to replace lost workers
    dashboard: str | None = None  # a sentence on where to find it, if it was asked for
    # Ends the worker of this address and name, and starts another. None for others' workers.
    replace: Callable[[str, str], None] | None = None
    is_local: bool = False  # whether the workers are on this machine
    runs: list[str] = dataclasses.field(default_factory=list)  # whose jobs the workers may hold


@contextlib.contextmanager
def connect(
    settings: ClusterSettings,
    folder: Path,
    client: "Client | None",
    *,
    preload: str,
    dashboard: bool = False,
) -> Iterator[Connection]:
    """Use the caller's client, or else reach or start a cluster. What is started is stopped.

    Local workers import the module `preload` as they start.
    """
    with contextlib.ExitStack() as stack:
        if client is not None:
            if client.status != "running" or client.asynchronous:
                raise InputError("client must be a running, synchronous distributed.Client.")
            connection = _to_scheduler(client, SchedulerSettings(address="given"))
        elif isinstance(settings, SchedulerSettings):
            stack.enter_context(quiet_dask())
            client = connect_to_scheduler(settings, folder)
            stack.callback(_close, client)
            connection = _to_scheduler(client, settings)
        elif dashboard and not importlib.util.find_spec("bokeh"):
            raise InputError("Dask's dashboard needs bokeh. Install it: pip install bokeh")
        elif isinstance(settings, LocalSettings):
            connection = _local(settings, stack, preload, dashboard)
        else:
            connection = _queue(settings, stack, dashboard)
        if connection.replace is None:
            if dashboard:
                link = connection.client.dashboard_link
                connection.dashboard = f"Dashboard, if this scheduler serves one: {link}"
            stack.callback(_tidy_workers, connection)
        yield connection


def _find_dashboard(cluster: Any) -> str | None:
    url = cluster.scheduler.dashboard_url
    return f"Dashboard: {url}" if url else None


def _private_scratch(folder: Path | str) -> dict[str, str]:
    """A scheduler puts its scratch folder on `sys.path`. Dask's usual one may be another user's."""
    return {"temporary-directory": str(folder)}


def _tidy_workers(connection: Connection) -> None:
    """Leave workers that are not ours as we found them. One that does not answer is passed over."""
    from glorenz.cluster.tasks import call_by_name, forget

    client = connection.client
    if connection.runs and client.status == "running":
        with contextlib.suppress(OSError):  # which includes the timeout
            tidy = partial(client.run, call_by_name(forget, connection.runs), on_error="ignore")
            client.sync(_within, _TIME_TO_TIDY, tidy)


async def _within(seconds: float, request: Callable[[], Any]) -> None:
    async with asyncio.timeout(seconds):
        await request()


def _client(stack: contextlib.ExitStack, cluster: Any) -> "Client":
    from distributed import Client

    client = Client(cluster, set_as_default=False)
    stack.callback(_close, client)
    return client


def _close(client: "Client") -> None:
    with contextlib.suppress(OSError):  # the scheduler may be gone
        client.close(timeout=2)


def _local(
    settings: LocalSettings, stack: contextlib.ExitStack, preload: str, dashboard: bool
) -> Connection:
    workers = LocalWorkers(settings.cores, preload)
    stack.callback(workers.close)
    stack.enter_context(quiet_dask())
    import dask
    from distributed import SpecCluster

    from glorenz.cluster.servers import PrivateScheduler

    key = stack.enter_context(key_file(workers.scratch)) if settings.security else None
    security = security_of(key)
    options = {
        "host": LOOPBACK,
        "port": 0,
        "protocol": "tls" if key else "tcp",
        "security": security,
        "dashboard": dashboard,
        "dashboard_address": f"{LOOPBACK}:0",
    }
    # The scheduler reads these as it starts.
    choices = LIGHT_MONITORING | _NO_RETRIES | _private_scratch(workers.scratch)
    with BRIEF_CHANGE, dask.config.set(choices):
        scheduler = {"cls": PrivateScheduler, "options": options}
        cluster = SpecCluster(scheduler=scheduler, security=security)
    stack.callback(remove_from_path, cluster.scheduler.local_directory)
    stack.callback(cluster.close)
    workers.connect(cluster.scheduler_address, key)
    client = _client(stack, cluster)
    stack.callback(workers.close)  # first of all, so that nothing waits for their tasks
    description = counted(settings.cores, "local worker")
    advice = "The local workers are slow to start, or have died. Any error of theirs is above."
    return Connection(
        client,
        description,
        advice,
        settings.worker_timeout,
        workers.replace_dead,
        _find_dashboard(cluster),
        replace=lambda _, name: workers.replace(name),
        is_local=True,
    )


def _queue(settings: QueueSettings, stack: contextlib.ExitStack, dashboard: bool) -> Connection:
    stack.enter_context(quiet_dask())
    import dask

    key = stack.enter_context(shared_key_file(settings)) if settings.security else None
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="glorenz-"))
    with BRIEF_CHANGE, dask.config.set(_private_scratch(scratch)):
        jobs = QueueJobs(settings, key, dashboard=dashboard)
    stack.callback(remove_from_path, jobs.cluster.scheduler.local_directory)
    stack.callback(jobs.close)
    client = _client(stack, jobs.cluster)
    description = counted(settings.job_count, f"{settings.type.upper()} job")
    advice = (
        "The jobs may still be queued. If they have left the queue, read their logs: a job must "
        f"be able to run this Python, and to reach {jobs.cluster.scheduler_address}."
    )
    if key:
        advice += f" It must also read the run's key in {key.parent}. {KEY_REMEDIES}"
    return Connection(
        client,
        description,
        advice,
        settings.worker_timeout,
        jobs.tend,
        _find_dashboard(jobs.cluster),
        replace=partial(jobs.replace, client),
    )


def _to_scheduler(client: "Client", settings: SchedulerSettings) -> Connection:
    address = client.scheduler.address
    advice = f"Start some with: dask worker {address}"
    return Connection(client, f"the scheduler at {address}", advice, settings.worker_timeout)
