"""One job's options, with what dask-jobqueue leaves out or gets wrong for each queue system."""

import math
import re
import shlex
from pathlib import Path
from typing import Any

from glorenz.cluster.settings import QueueSettings

_LISTS = "job_extra_directives", "job_directives_skip", "job_script_prologue", "worker_extra_args"
_LEAST_MEMORY = 10**6  # bytes; a smaller number is one whose unit was forgotten


def option(settings: QueueSettings, key: str) -> Any:
    """From the block, or else Dask's own configuration, such as ~/.config/dask/jobqueue.yaml."""
    import dask

    extra = settings.model_extra or {}
    section = extra.get("config_name") or settings.type
    value = extra.get(key)
    return dask.config.get(f"jobqueue.{section}.{key}", None) if value is None else value


def job_options(settings: QueueSettings) -> dict[str, Any]:
    """By default, a job has a single-threaded worker and 2 GB for each of its cores."""
    from dask.utils import parse_bytes

    options = {"job_name": "glorenz", **(settings.model_extra or {})}
    options.pop("scheduler_options", None)
    options |= {
        "cores": settings.cores,
        "processes": settings.processes or settings.cores,
        "memory": option(settings, "memory") or f"{2 * settings.cores}GB",
        "walltime": _walltime(option(settings, "walltime"), settings.type),
        "security": options.get("security") or None,  # dask-jobqueue takes False for keys
    }
    if (memory := parse_bytes(options["memory"])) < _LEAST_MEMORY:
        raise ValueError(f"`memory` is only {memory:,} bytes. Give it a unit, like 16GB.")
    for key in _LISTS:  # dask-jobqueue would take each letter of a text for an entry
        if isinstance(options.get(key), str):
            options[key] = [options[key]]
    directives = list(options.get(_LISTS[0]) or option(settings, _LISTS[0]) or [])
    given = " ".join(map(str, [*directives, option(settings, "resource_spec")]))
    skipped = options.get(_LISTS[1]) or option(settings, _LISTS[1]) or []
    for sign, directive in _usual_directives(settings, memory).items():
        if not re.search(sign, given) and not any(skip in directive for skip in skipped):
            directives.append(directive)
    return options | {"job_extra_directives": directives}


def job_class(settings: QueueSettings) -> Any:
    base: Any = settings.cluster_class.job_cls

    class Job(base):
        async def _submit_job(self, script: str) -> str:
            """As dask-jobqueue does, but without discarding the errors of `bsub`."""
            if not getattr(self, "use_stdin", False):
                return await super()._submit_job(script)
            with Path(script).open("rb") as text:
                return await self._call(shlex.split(self.submit_command), stdin=text)

    return Job


def _usual_directives(settings: QueueSettings, memory: int) -> dict[str, str]:
    """Each under a pattern that shows that the user has given one of their own."""
    if settings.type == "lsf" and not option(settings, "log_directory"):
        return {r"(^|\s)-oo?\s": "-o glorenz-%J.out"}  # LSF would otherwise mail each job's log
    if settings.type != "sge":
        return {}
    slots = {r"(^|\s)-pe\s": f"-pe {settings.parallel_environment} {settings.cores}"}
    return (slots if settings.cores > 1 else {}) | {
        r"mem|rss|h_data|ram": f"-l mem_free={math.ceil(memory / settings.cores / 2**20)}M",
        r"(^|\s)-S\s": "-S /bin/bash",  # many sites ignore the script's first line
    }


def _walltime(given: Any, queue: str) -> Any:
    """[days-]hours:minutes:seconds in the queue's own form. Any other form is passed on."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", str(given).strip())
    if not match or queue == "slurm":
        return given
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    hours += 24 * days
    if queue == "lsf":
        return "{:02}:{:02}".format(*divmod(60 * hours + minutes + math.ceil(seconds / 60), 60))
    return f"{hours:02}:{minutes:02}:{seconds:02}"
