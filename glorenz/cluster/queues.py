"""Workers in the jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import asyncio
import contextlib
import math
import os
import re
import shlex
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glorenz import clock
from glorenz.cluster.keys import key_file, security_of
from glorenz.cluster.local import LOOPBACK, WORKER_ENVIRONMENT
from glorenz.cluster.settings import QueueSettings
from glorenz.errors import GlorenzWarning, InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

_RETRY_SECONDS = 60
_AT_ONCE = 20  # jobs cancelled together
_LIST_OPTIONS = (
    "job_extra_directives",
    "job_directives_skip",
    "job_script_prologue",
    "worker_extra_args",
)
_LEAST_MEMORY = 10**6  # bytes; a smaller number is one whose unit was forgotten
# Without this, a nanny's worker is a daemon, in which own code cannot use `multiprocessing`.
_JOB_ENVIRONMENT = WORKER_ENVIRONMENT | {"DASK_DISTRIBUTED__WORKER__DAEMON": "False"}
# `dask worker` always opens an HTTP port, which TLS does not cover. These keep it on loopback, and
# leave it no page to serve.
_NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
_NO_PAGES = "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'"

KEY_REMEDIES = (
    "In the `cluster:` block, set `shared_temp_directory` to a folder that this machine and all "
    "nodes see. Or set `security: false`, which lets anyone on the network run code as you."
)


@contextlib.contextmanager
def shared_key_file(settings: QueueSettings) -> Iterator[Path]:
    """A throwaway key in a folder that the nodes should see, by default the user's home."""
    named = str(option(settings, "shared_temp_directory") or "~")
    folder = Path(os.path.expandvars(named)).expanduser().absolute()
    with contextlib.ExitStack() as stack:
        try:
            key = stack.enter_context(key_file(folder))
        except OSError as error:
            raise InputError(
                f"Cannot keep the run's key in {folder}: {error.strerror or error}. {KEY_REMEDIES}"
            ) from None
        yield key


class QueueJobs:
    """A scheduler in this process, and a steady number of jobs that run workers for it.

    dask-jobqueue writes, submits and cancels each job. The list of jobs is kept here, because its
    own does not replace a job whose walltime ends.
    """

    def __init__(self, settings: QueueSettings, key: Path | None, *, dashboard: bool) -> None:
        from glorenz.cluster.servers import PrivateScheduler

        self._key = key
        self._complaint = _complaint_file(key) if key else None
        self._has_had_workers = False
        self._count = settings.job_count
        self._jobs: dict[str, Any] = {}
        self._started: set[str] = set()  # jobs whose workers have been seen
        self._submitted = 0
        self._not_before = 0.0
        scheduler = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
        try:
            # The block's options for the scheduler go on top of those in Dask's configuration.
            without_block = settings.model_copy(update={"scheduler_options": None})
            scheduler |= option(without_block, "scheduler_options") or {}
            scheduler |= option(settings, "scheduler_options") or {}
            if dashboard:
                scheduler["dashboard"] = True
            options = job_options(settings, key)
            if key:
                _check_protocol(options | scheduler)
            self.cluster = settings.cluster_class(
                job_cls=job_class(settings),
                scheduler_cls=PrivateScheduler,
                security=security_of(key) if key else None,
                scheduler_options=scheduler,
                silence_logs=False,
                **options,
            )
        except (ValueError, TypeError, RuntimeError, ImportError, OSError) as error:
            cause = str(error.__cause__ or error).rstrip(".")
            raise InputError(f"cluster: {cause}. See docs/clusters.md for the keys.") from None

    def tend(self) -> None:
        """Submit some of the missing jobs, in place of those whose workers have all gone."""
        if problem := self.cluster.sync(self._tend):
            if not self._submitted:
                raise RunError(f"Could not submit a job. {problem}")
            self._not_before = clock.now() + _RETRY_SECONDS
            message = f"Could not submit one more job; trying again each minute. {problem}"
            warnings.warn(message, GlorenzWarning, stacklevel=1)
        self._hear_complaint()

    def replace(self, client: "Client", address: str, name: str) -> None:
        """Have a worker's nanny restart it. With no nanny, end its job, which `tend` replaces."""

        async def restart() -> None:
            try:
                await client.restart_workers([address])
            except Exception:
                await self._cancel(list(self._jobs.keys() & _job_names(name)))

        self.cluster.loop.add_callback(restart)

    def close(self) -> None:
        """Cancel every job, queued or running."""
        self.cluster.sync(self._cancel, list(self._jobs))
        if self._complaint:
            with contextlib.suppress(OSError):
                self._complaint.unlink()
        self.cluster.close()

    def _hear_complaint(self) -> None:
        """Stop if a job cannot read the key, unless other jobs have shown that they can."""
        if self._key and self._complaint and self._complaint.exists():
            self._complaint.unlink()
            message = _cannot_read(self._key)
            if not self._has_had_workers:
                raise RunError(message)
            warnings.warn(message, GlorenzWarning, stacklevel=1)

    async def _tend(self) -> str | None:
        """Returns what went wrong, if a job could not be submitted."""
        scheduler = self.cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        if self._key:  # a user's contact address may have another scheme, or none
            address = f"tls://{address.rpartition('://')[2]}"
        spec = self.cluster.new_spec
        present = {job for w in scheduler.workers.values() for job in _job_names(str(w.name))}
        await self._cancel(list(self._started - present))
        self._started = present & self._jobs.keys()
        self._has_had_workers |= bool(present)
        deadline = clock.now() + 0.5  # the run has other things to do
        while len(self._jobs) < self._count and self._not_before < clock.now() < deadline:
            name = f"glorenz{self._submitted}"
            job = spec["cls"](address, name=name, **spec["options"])
            try:
                await job.start()
            except FileNotFoundError as error:
                return f"{error.filename} is not installed here. Run this on a login node."
            except (RuntimeError, OSError, ValueError) as error:
                output = str(error).rpartition("stdout:")[2].replace("stderr:", "")
                return f"Check the `cluster:` block: {' '.join(output.split())}"
            self._jobs[name] = job
            self._submitted += 1
        return None

    async def _cancel(self, names: list[str]) -> None:
        for start in range(0, len(names), _AT_ONCE):
            batch = names[start : start + _AT_ONCE]
            jobs = [self._jobs.pop(name) for name in batch if name in self._jobs]
            await asyncio.gather(*(job.close() for job in jobs), return_exceptions=True)


def _check_protocol(options: dict[str, Any]) -> None:
    protocol = str(options.get("protocol") or "tls")
    if protocol.removesuffix("://") != "tls":
        raise ValueError(f"`protocol: {protocol}` has no TLS. Remove it, or set `security: false`")


def _complaint_file(key: Path) -> Path:
    """A job that cannot read the key cannot tell the scheduler so. It makes this file instead.

    A node that does not see the home folder mostly does see the one from which it was submitted.
    """
    return Path.cwd() / key.with_suffix(".unreadable").name


def _cannot_read(key: Path) -> str:
    return f"A job cannot read the run's key in {key.parent} from its node. {KEY_REMEDIES}"


def _key_check(key: Path) -> list[str]:
    """Lines of shell that end a job which cannot read the key, and tell its log and the driver."""
    return [
        f"if ! test -r {shlex.quote(str(key))}; then",
        f"    printf '%s\\n' {shlex.quote(_cannot_read(key))} >&2",
        f"    touch {shlex.quote(str(_complaint_file(key)))} 2>/dev/null",
        "    exit 1",
        "fi",
    ]


def _job_names(worker: str) -> set[str]:
    """A job's only worker has the job's name. Several workers are named JOB-0, JOB-1 and so on."""
    return {worker, worker.rpartition("-")[0]}


def option(settings: QueueSettings, key: str) -> Any:
    """From the block, or else Dask's own configuration, such as ~/.config/dask/jobqueue.yaml."""
    import dask

    extra = settings.model_extra or {}
    section = extra.get("config_name") or settings.type
    value = extra.get(key)
    return dask.config.get(f"jobqueue.{section}.{key}", None) if value is None else value


def job_options(settings: QueueSettings, key: Path | None) -> dict[str, Any]:
    """By default, a job has a single-threaded worker and 2 GB for each of its cores."""
    from dask.utils import parse_bytes

    options = {"job_name": "glorenz", **(settings.model_extra or {})}
    options.pop("scheduler_options", None)
    options |= {
        "cores": settings.cores,
        "processes": settings.processes or settings.cores,
        "memory": option(settings, "memory") or f"{2 * settings.cores}GB",
        "walltime": _walltime(option(settings, "walltime"), settings.type),
    }
    if (memory := parse_bytes(options["memory"])) < _LEAST_MEMORY:
        raise ValueError(f"`memory` is only {memory:,} bytes. Give it a unit, like 16GB.")
    for name in _LIST_OPTIONS:  # dask-jobqueue would take each letter of a text for an entry
        if isinstance(options.get(name), str):
            options[name] = [options[name]]

    def listed(name: str) -> list[str]:
        return list(options.get(name) or option(settings, name) or [])

    directives = listed("job_extra_directives")
    requested = " ".join(map(str, [*directives, option(settings, "resource_spec")]))
    for pattern, directive in _usual_directives(settings, memory).items():
        is_skipped = any(text in directive for text in listed("job_directives_skip"))
        if not is_skipped and not re.search(pattern, requested):
            directives.append(directive)
    exports = [f"export {name}=${{{name}:-{value}}}" for name, value in _JOB_ENVIRONMENT.items()]
    prologue = listed("job_script_prologue") or listed("env_extra")  # the latter is its old name
    arguments = listed("worker_extra_args") or listed("extra")  # likewise
    key_check = _key_check(key) if key else []  # last, as the user's lines may mount its folder
    return options | {
        "job_extra_directives": directives,
        "job_script_prologue": [*exports, _NO_PAGES, *prologue, *key_check],
        "worker_extra_args": _NO_DASHBOARD + arguments,
    }


def job_class(settings: QueueSettings) -> Any:
    base: Any = settings.cluster_class.job_cls

    class Job(base):
        def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
            if security:  # dask-jobqueue puts the key file's name into the script without quotes
                security = security_of(Path(shlex.quote(security.tls_worker_key)))
            super().__init__(*arguments, security=security, **options)

        async def _submit_job(self, script: str) -> str:
            """As dask-jobqueue does, but without discarding the errors of `bsub`."""
            if not getattr(self, "use_stdin", False):
                return await super()._submit_job(script)
            with Path(script).open("rb") as text:
                return await self._call(shlex.split(self.submit_command), stdin=text)

    return Job


def _usual_directives(settings: QueueSettings, memory: int) -> dict[str, str]:
    """The directives to add, keyed by a pattern that matches a user's own of the same kind."""
    directives = {}
    if settings.type == "lsf" and not option(settings, "log_directory"):
        directives[r"(^|\s)-oo?\s"] = "-o glorenz-%J.out"  # LSF would otherwise mail each job's log
    if settings.type == "sge":
        if settings.cores > 1:
            directives[r"(^|\s)-pe\s"] = f"-pe {settings.parallel_environment} {settings.cores}"
        megabytes_per_core = math.ceil(memory / settings.cores / 2**20)
        directives[r"mem|rss|h_data|ram"] = f"-l mem_free={megabytes_per_core}M"
        directives[r"(^|\s)-S\s"] = "-S /bin/bash"  # many sites ignore the script's first line
    return directives


def _walltime(given: Any, queue: str) -> Any:
    """[days-]hours:minutes:seconds in the queue's own form. Any other form is passed on."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", str(given).strip())
    if not match or queue == "slurm":
        return given
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    hours += 24 * days
    if queue == "lsf":
        all_minutes = 60 * hours + minutes + math.ceil(seconds / 60)
        hours, minutes = divmod(all_minutes, 60)
        return f"{hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:{seconds:02}"
