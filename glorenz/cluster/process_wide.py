"""The few settings of the user's process that a run changes, and puts back.

Runs may overlap in threads. If each put back what it had found, the last to end would restore what
another had set.
"""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator

# Hold this around `dask.config.set` and `warnings.catch_warnings`, and keep the block short.
BRIEF_CHANGE = threading.Lock()

_LOGGERS = "distributed", "distributed.client", "tornado.application", "dask_jobqueue", "bokeh"
_SILENT = logging.CRITICAL + 1
_counting = threading.Lock()
_quiet_runs: list[object] = []
_usual_levels: dict[logging.Logger, int] = {}


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks for events that the run reports itself, such as a lost worker."""
    import distributed  # noqa: F401 (importing it sets the levels)

    this_run = object()
    with _counting:
        if not _quiet_runs:
            for logger in map(logging.getLogger, _LOGGERS):
                _usual_levels[logger] = logger.level
                logger.setLevel(_SILENT)
        _quiet_runs.append(this_run)
    try:
        yield
    finally:
        with _counting:
            _quiet_runs.remove(this_run)
            if not _quiet_runs:
                _restore_levels()


def _restore_levels() -> None:
    for logger, level in _usual_levels.items():
        if logger.level == _SILENT:  # or else the user has set it meanwhile
            logger.setLevel(level)


def remove_from_path(folder: str) -> None:
    """A scheduler leaves its scratch folder on `sys.path` if another has been started since."""
    with contextlib.suppress(ValueError):
        sys.path.remove(folder)
