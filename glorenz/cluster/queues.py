"""Workers in the jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import asyncio
import time
import warnings
from typing import Any

from glorenz.cluster.job_scripts import job_class, job_options, option
from glorenz.cluster.local import LOOPBACK
from glorenz.cluster.settings import QueueSettings
from glorenz.errors import GlorenzWarning, InputError, RunError

_RETRY_SECONDS = 60
_AT_ONCE = 20  # jobs cancelled together


class QueueJobs:
    """A scheduler in this process, and a steady number of jobs that run workers for it.

    dask-jobqueue writes, submits and cancels each job. The list of jobs is kept here, because its
    own does not replace a job whose walltime ends.
    """

    def __init__(self, settings: QueueSettings, *, dashboard: bool) -> None:
        self._count = settings.job_count
        self._jobs: dict[str, Any] = {}
        self._started: set[str] = set()  # jobs whose workers have been seen
        self._submitted = 0
        self._not_before = 0.0
        scheduler = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
        try:
            site = settings.model_copy(update={"scheduler_options": None})
            for source in site, settings:
                scheduler |= option(source, "scheduler_options") or {}
            scheduler |= {"dashboard": True} if dashboard else {}
            self.cluster = settings.cluster_class(
                job_cls=job_class(settings), scheduler_options=scheduler, **job_options(settings)
            )
        except (ValueError, TypeError, RuntimeError, ImportError, OSError) as error:
            cause = str(error.__cause__ or error).rstrip(".")
            raise InputError(f"cluster: {cause}. See docs/clusters.md for the keys.") from None

    def tend(self) -> None:
        """Submit some of the missing jobs, in place of those whose workers have all gone."""
        if problem := self.cluster.sync(self._tend):
            if not self._submitted:
                raise RunError(f"Could not submit a job. {problem}")
            self._not_before = time.monotonic() + _RETRY_SECONDS
            message = f"Could not submit one more job; trying again each minute. {problem}"
            warnings.warn(message, GlorenzWarning, stacklevel=1)

    def close(self) -> None:
        """Cancel every job, queued or running."""
        self.cluster.sync(self._cancel, list(self._jobs))
        self.cluster.close()

    async def _tend(self) -> str | None:
        scheduler, spec = self.cluster.scheduler, self.cluster.new_spec
        names = {str(worker.name) for worker in scheduler.workers.values()}
        present = names | {name.rpartition("-")[0] for name in names}  # jobs of several workers
        await self._cancel(list(self._started - present))
        self._started = present & self._jobs.keys()
        deadline = time.monotonic() + 0.5  # the run has other things to do
        while len(self._jobs) < self._count and self._not_before < time.monotonic() < deadline:
            name = f"glorenz{self._submitted}"
            job = spec["cls"](
                scheduler.contact_address or scheduler.address, name=name, **spec["options"]
            )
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
            jobs = [self._jobs.pop(name) for name in names[start : start + _AT_ONCE]]
            await asyncio.gather(*(job.close() for job in jobs), return_exceptions=True)
