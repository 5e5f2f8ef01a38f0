"""The `cluster:` block of a config."""

import inspect
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from glorenz.errors import shorten, suggest
from glorenz.userinput.settings import Number, Settings, Text, WholeNumber, plain_key

QUEUES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF"}
MAX_WORKERS = 100_000

Count = Annotated[WholeNumber, Field(ge=1, le=MAX_WORKERS)]
Seconds = Annotated[Number, Field(gt=0)]

# The variables in which SLURM, PBS, SGE and LSF tell a job how many cores it has.
_CORES_OF_A_JOB = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
_CLUSTER_OPTIONS = ["scheduler_options", "shared_temp_directory", "protocol"]
_SHELL_OPTIONS = ("job_script_prologue", "job_script_epilogue")  # lines of shell, by design


def _true_or_false(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("write `security: true` or `security: false`.")
    return value


UsesTLS = Annotated[bool, BeforeValidator(_true_or_false)]


class LocalSettings(Settings):
    type: str = "local"
    workers: Count | None = None
    security: UsesTLS = True
    worker_timeout: Seconds = 300

    @property
    def cores(self) -> int:
        """The workers to start: as asked, or the cores that this process and its job may use."""
        from dask.system import cpu_count

        if self.workers:
            return self.workers
        granted = [os.environ.get(name, "") for name in _CORES_OF_A_JOB]
        limits = [max(int(cores), 1) for cores in granted if cores.isdecimal()]
        return min([cpu_count(), *limits])


class SchedulerSettings(Settings):
    type: str = "scheduler"
    address: Text | None = None
    scheduler_file: Text | None = None
    tls_ca_file: Text | None = None
    tls_client_cert: Text | None = None
    tls_client_key: Text | None = None
    connect_timeout: Seconds = 15
    worker_timeout: Seconds = 3600

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.address) == bool(self.scheduler_file):
            raise ValueError("give either `address` or `scheduler_file`.")
        if bool(self.tls_ca_file) != bool(self.tls_client_cert):
            raise ValueError("TLS needs both `tls_ca_file` and `tls_client_cert`.")
        return self


class QueueSettings(Settings):
    """Keys other than these are options of dask-jobqueue, for one job."""

    model_config = ConfigDict(extra="allow")

    type: str
    jobs: Count | None = None
    workers: Count | None = None
    cores: Count = 1
    processes: Count | None = None
    parallel_environment: Annotated[Text, Field(pattern=r"^\S+$")] = "smp"  # SGE's, for the cores
    security: UsesTLS = True
    worker_timeout: Seconds = float("inf")

    @field_validator("type")
    @classmethod
    def _lower_case(cls, name: str) -> str:
        return name.strip().lower()

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        if self.jobs and self.workers:
            raise ValueError("give `jobs` or `workers`, not both.")
        if (self.processes or 1) > self.cores:
            raise ValueError("`processes` is more than `cores`. Give each process a core.")
        known = self._accepted_keys()
        for key, value in (self.model_extra or {}).items():
            if key not in known:
                raise ValueError(
                    f"unknown key {shorten(key)}. {suggest(key, sorted(known), most=50)}"
                )
            if key not in _SHELL_OPTIONS and _has_line_break(value):
                raise ValueError(
                    f"`{key}` has a line break, which a job script would run. Remove it."
                )
        return self

    def _accepted_keys(self) -> set[str]:
        """Ours, and the options of this queue's job class in dask-jobqueue and of its bases."""
        known = {*_CLUSTER_OPTIONS, *type(self).model_fields}
        for job_class in self.cluster_class.job_cls.__mro__:
            if job_class.__name__.endswith("Job"):
                parameters = inspect.signature(job_class).parameters.values()
                known |= {p.name for p in parameters if p.default is not p.empty}
        return known - {"scheduler", "name"}  # the run sets these two

    @property
    def cluster_class(self) -> Any:
        try:
            import dask_jobqueue
        except ImportError:
            raise ValueError(
                "queue systems need dask-jobqueue. Install it: pip install dask-jobqueue"
            ) from None
        return getattr(dask_jobqueue, f"{QUEUES[self.type]}Cluster")

    @property
    def job_count(self) -> int:
        workers_per_job = self.processes or self.cores
        return self.jobs or math.ceil((self.workers or 1) / workers_per_job)


ClusterSettings = LocalSettings | SchedulerSettings | QueueSettings


def settings_class(block: Mapping[str, Any]) -> type[ClusterSettings]:
    """Which kind of cluster a block describes."""
    keys = {plain_key(key): value for key, value in block.items()}
    names_a_scheduler = "address" in keys or "scheduler_file" in keys
    default = "scheduler" if names_a_scheduler else "local"
    kind = str(keys.get("type", default)).strip().lower()
    classes: dict[str, type[ClusterSettings]] = {
        "local": LocalSettings,
        "scheduler": SchedulerSettings,
        **dict.fromkeys(QUEUES, QueueSettings),
    }
    if kind not in classes:
        raise ValueError(f"unknown type {shorten(kind)}. {suggest(kind, classes)}")
    return classes[kind]


def _has_line_break(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_has_line_break, value))
    return isinstance(value, str) and ("\n" in value or "\r" in value)
