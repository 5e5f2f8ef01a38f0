"""Running a study from start to end."""

import os
from typing import TYPE_CHECKING

from glorenz.runner.session import Run, open_session
from glorenz.study.design import Config, Study, load_study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def run_study(
    config: Config,
    *,
    client: "Client | None" = None,
    output: str | os.PathLike[str] | None = None,
    replications: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    dashboard: bool = False,
) -> "xr.Dataset":
    """Run what a study's store still lacks, and return the whole cube.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys. docs/config.md lists them.
    client : distributed.Client, optional
        A client to run on, in place of the config's cluster. It is left open.
    output, replications, workers, scheduler : optional
        These override the config, like the command's options of the same names.
    overwrite : bool
        Whether to discard the store's results and start over.
    progress : bool
        Whether to report on standard error.
    dashboard : bool
        Whether to serve Dask's dashboard on loopback during the run, and print its address.

    Returns
    -------
    xarray.Dataset
        With `rejection_rate`, `mc_se`, `rejections`, `replications` and the other variables of
        docs/store.md. `query`, `table` and `plot` take it in place of a store's path.

    Raises
    ------
    InputError, RunError, KeyboardInterrupt
        For bad input, a failed run and a signal. Finished work is saved in each case, and calling
        again resumes.

    Examples
    --------
    ::

        cube = glorenz.run_study("quick.yaml", replications=10_000)
        print(glorenz.table(cube))
    """
    study = load_study(
        config, output=output, replications=replications, workers=workers, scheduler=scheduler
    )
    return execute(
        study, client=client, overwrite=overwrite, progress=progress, dashboard=dashboard
    ).cube


def execute(
    study: Study,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
    progress: bool = True,
    dashboard: bool = False,
) -> Run:
    """`run_study` for a loaded study."""
    with open_session(
        study, client=client, overwrite=overwrite, progress=progress, dashboard=dashboard
    ) as session:
        run = session.run(study)
        from glorenz.runner.incidents import incident_lines  # late, like the session's imports

        for line in incident_lines(run.cube, study):
            session.reporter.say(line)
        return run
