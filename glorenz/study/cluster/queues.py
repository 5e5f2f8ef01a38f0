"""Workers in the jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import re
from typing import Any

from glorenz.errors import InputError, RunError
from glorenz.study.cluster.local import LOOPBACK
from glorenz.study.cluster.settings import QueueSettings

_CLUSTER_ONLY = ("scheduler_options",)


def job_options(settings: QueueSettings) -> dict[str, Any]:
    """The options of one job: by default, a single-threaded worker for each of its cores."""
    defaults = {
        "job_name": "glorenz",
        "cores": settings.cores,
        "processes": settings.processes or settings.cores,
        "memory": f"{2 * settings.cores}GB",
    }
    extra = settings.model_extra or {}
    return defaults | {key: value for key, value in extra.items() if key not in _CLUSTER_ONLY}


class QueueJobs:
    """A scheduler in this process, and a steady number of jobs that run workers for it."""

    def __init__(self, settings: QueueSettings) -> None:
        self._count = settings.job_count
        self._started: set[str] = set()  # jobs whose workers have been seen
        scheduler = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
        try:
            scheduler |= (settings.model_extra or {}).get("scheduler_options", {})
            self.cluster = settings.cluster_class(
                scheduler_options=scheduler, **job_options(settings)
            )
        except (ValueError, TypeError, RuntimeError, ImportError) as error:
            cause = error.__cause__ or error
            raise InputError(f"cluster: {cause} See docs/clusters.md for the keys.") from None

    def tend(self) -> None:
        """Submit the missing jobs, in place of those whose workers have all gone."""
        self.cluster.sync(self._tend)

    def close(self) -> None:
        """Cancel every job, queued or running."""
        self.cluster.sync(self._cancel_all)
        self.cluster.close()

    async def _tend(self) -> None:
        cluster = self.cluster
        names = {str(worker.name) for worker in cluster.scheduler.workers.values()}
        present = names | {re.sub(r"-\d+$", "", name) for name in names}  # jobs of several workers
        self._started |= present & cluster.worker_spec.keys()
        if ended := self._started - present:
            self._started -= ended
            for name in ended:
                cluster.worker_spec.pop(name, None)
        elif len(cluster.workers) == self._count:
            return
        while len(cluster.worker_spec) < self._count:
            cluster.worker_spec.update(cluster.new_worker_spec())
        try:
            await cluster
        except (RuntimeError, OSError, ValueError) as error:
            raise RunError(f"Could not submit a job. {_reason(error)}") from None

    async def _cancel_all(self) -> None:
        for job in list(self.cluster.workers.values()):
            await job.close()


def _reason(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{error.filename} is not installed here. Run this on the cluster's login node."
    return f"Check the `cluster:` block. {str(error).rpartition('stderr:')[2].strip()}"
