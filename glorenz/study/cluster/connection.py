"""From cluster settings to a Dask client. Past this module, all clusters look alike."""

import contextlib
import json
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from glorenz.errors import InputError, RunError
from glorenz.study.cluster.local import LOOPBACK, PLAIN_CLUSTER, LocalWorkers
from glorenz.study.cluster.queues import QueueJobs
from glorenz.study.cluster.settings import (
    ClusterSettings,
    LocalSettings,
    QueueSettings,
    SchedulerSettings,
)

if TYPE_CHECKING:
    from distributed import Client


class Connection(NamedTuple):
    client: "Client"
    description: str
    advice: str  # for a long wait with no workers
    worker_timeout: float
    tend: Callable[[], None] = lambda: None  # called every second, to replace lost workers


@contextlib.contextmanager
def connect(
    settings: ClusterSettings, folder: Path, client: "Client | None"
) -> Iterator[Connection]:
    """Use the caller's client, or else reach or start a cluster. What is started is stopped."""
    if client is not None:
        if client.status != "running" or client.asynchronous:
            raise InputError("client must be a running, synchronous distributed.Client.")
        yield _to_scheduler(client, SchedulerSettings(address="given"))
        return
    with contextlib.ExitStack() as stack:
        if isinstance(settings, LocalSettings):
            yield _local(settings, stack)
        elif isinstance(settings, QueueSettings):
            yield _queue(settings, stack)
        else:
            _quieten(stack)
            yield _to_scheduler(_reach(settings, folder, stack), settings)


def _quieten(stack: contextlib.ExitStack) -> None:
    """Dask logs tracebacks for events that the run reports itself, such as a lost worker."""
    import dask
    import distributed  # noqa: F401 (importing it sets the levels)

    for logger in map(logging.getLogger, ("distributed", "tornado.application", "dask_jobqueue")):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    stack.enter_context(
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "10GB"})
    )


def _client(stack: contextlib.ExitStack, target: Any, **options: Any) -> "Client":
    from distributed import Client

    client = Client(target, set_as_default=False, **options)
    stack.callback(_close, client)
    return client


def _close(client: "Client") -> None:
    with contextlib.suppress(OSError):  # the scheduler may be gone
        client.close(timeout=2)


def _local(settings: LocalSettings, stack: contextlib.ExitStack) -> Connection:
    workers = LocalWorkers(count := settings.cores)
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
        scheduler_kwargs={"dashboard": False},
    )
    stack.callback(cluster.close)
    workers.connect(cluster.scheduler_address)
    client = _client(stack, cluster)
    stack.callback(workers.close)  # first of all, so that nothing waits for their tasks
    description = f"{count} local worker{'s' * (count > 1)}"
    advice = "The local workers do not start; any error of theirs is printed above."
    return Connection(client, description, advice, settings.worker_timeout, workers.replace_dead)


def _queue(settings: QueueSettings, stack: contextlib.ExitStack) -> Connection:
    _quieten(stack)
    jobs = QueueJobs(settings)
    stack.callback(jobs.close)
    client = _client(stack, jobs.cluster)
    jobs.tend()
    description = (
        f"{settings.job_count} {settings.type.upper()} job{'s' * (settings.job_count > 1)}"
    )
    advice = (
        "The jobs may still be queued. If they have left the queue, read their logs: a job must "
        f"be able to run this Python, and to reach {jobs.cluster.scheduler_address}."
    )
    return Connection(client, description, advice, settings.worker_timeout, jobs.tend)


def _to_scheduler(client: "Client", settings: SchedulerSettings) -> Connection:
    address = client.scheduler.address
    advice = f"Start some with: dask worker {address}"
    return Connection(client, f"the scheduler at {address}", advice, settings.worker_timeout)


def _reach(settings: SchedulerSettings, folder: Path, stack: contextlib.ExitStack) -> "Client":
    from distributed import Security
    from distributed.comm.addressing import get_address_host_port

    files = {
        key: str(folder / Path(value).expanduser())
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
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    try:
        get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"{address!r} is not a scheduler's address. Write it like tcp://HOST:8786."
        ) from None
    try:
        return _client(stack, address, security=security, timeout=settings.connect_timeout)
    except (OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"Cannot reach the scheduler at {address} ({error.__cause__ or error}). Check that it "
            "is running, and that the address and the TLS settings are right."
        ) from None


def _read_address(file: Path, timeout: float) -> str:
    """Wait for a scheduler that is starting to write its file."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError):
            if time.monotonic() > deadline:
                raise RunError(
                    f"No scheduler's address appeared in {file} within {timeout:g} s. "
                    f"Start one with: dask scheduler --scheduler-file {file}"
                ) from None
            time.sleep(0.2)
