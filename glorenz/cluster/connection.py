"""From cluster settings to a Dask client. Past this module, all clusters look alike."""

import contextlib
import importlib.util
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from glorenz.cluster.local import LOOPBACK, PLAIN_CLUSTER, LocalWorkers
from glorenz.cluster.queues import QueueJobs
from glorenz.cluster.remote import connect_to_scheduler
from glorenz.cluster.settings import (
    ClusterSettings,
    LocalSettings,
    QueueSettings,
    SchedulerSettings,
)
from glorenz.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


class Connection(NamedTuple):
    client: "Client"
    description: str
    advice: str  # for a long wait with no workers
    worker_timeout: float
    tend: Callable[[], None] = lambda: None  # called every second, to replace lost workers
    dashboard: str | None = None  # where to find it, if it was asked for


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
            _quieten(stack)
            client = connect_to_scheduler(settings, folder)
            stack.callback(_close, client)
            connection = _to_scheduler(client, settings)
        elif dashboard and not importlib.util.find_spec("bokeh"):
            raise InputError("Dask's dashboard needs bokeh. Install it: pip install bokeh")
        elif isinstance(settings, LocalSettings):
            connection = _local(settings, stack, preload, dashboard)
        else:
            connection = _queue(settings, stack, dashboard)
        if dashboard:
            connection = connection._replace(dashboard=_find_dashboard(connection.client))
        yield connection


def _find_dashboard(client: "Client") -> str:
    """Dask's own link names the scheduler's host, on which our dashboards do not listen."""
    scheduler = getattr(client.cluster, "scheduler", None)  # None unless it is in this process
    server = getattr(scheduler, "http_server", None)
    if server is not None and server.address == LOOPBACK:
        return f"Dashboard: http://{LOOPBACK}:{server.port}/status"
    return f"Dashboard, if this scheduler serves one: {client.dashboard_link}"


def _quieten(stack: contextlib.ExitStack) -> None:
    """Dask logs tracebacks for events that the run reports itself, such as a lost worker."""
    import dask
    import distributed  # noqa: F401 (importing it sets the levels)

    names = "distributed", "distributed.client", "tornado.application", "dask_jobqueue", "bokeh"
    for logger in map(logging.getLogger, names):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    stack.enter_context(
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "10GB"})
    )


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
    count = settings.cores
    workers = LocalWorkers(count, preload)
    stack.callback(workers.close)
    _quieten(stack)
    import dask
    from distributed import LocalCluster

    stack.enter_context(dask.config.set(PLAIN_CLUSTER))
    cluster = LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        protocol="tcp",
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": dashboard},
    )
    stack.callback(cluster.close)
    workers.connect(cluster.scheduler_address)
    client = _client(stack, cluster)
    stack.callback(workers.close)  # first of all, so that nothing waits for their tasks
    description = f"{count} local {'worker' if count == 1 else 'workers'}"
    advice = "The local workers do not start; any error of theirs is printed above."
    return Connection(client, description, advice, settings.worker_timeout, workers.replace_dead)


def _queue(settings: QueueSettings, stack: contextlib.ExitStack, dashboard: bool) -> Connection:
    _quieten(stack)
    jobs = QueueJobs(settings, dashboard=dashboard)
    stack.callback(jobs.close)
    client = _client(stack, jobs.cluster)
    count = settings.job_count
    description = f"{count} {settings.type.upper()} {'job' if count == 1 else 'jobs'}"
    advice = (
        "The jobs may still be queued. If they have left the queue, read their logs: a job must "
        f"be able to run this Python, and to reach {jobs.cluster.scheduler_address}."
    )
    return Connection(client, description, advice, settings.worker_timeout, jobs.tend)


def _to_scheduler(client: "Client", settings: SchedulerSettings) -> Connection:
    address = client.scheduler.address
    advice = f"Start some with: dask worker {address}"
    return Connection(client, f"the scheduler at {address}", advice, settings.worker_timeout)
