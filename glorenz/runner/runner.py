"""Running a study from start to end."""

import contextlib
import os
import time
import warnings
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from glorenz.cluster.connection import connect
from glorenz.errors import Interrupted, RunError, VersionWarning
from glorenz.progress import Reporter
from glorenz.runner.ledger import Ledger
from glorenz.runner.plan import Plan
from glorenz.runner.signals import StoppedSafely, StopRequest, stop_request
from glorenz.store.blank import blank_cube, study_labels
from glorenz.store.extension import extend
from glorenz.store.lock import exclusive
from glorenz.store.reading import open_results
from glorenz.store.writer import StoreWriter, holds_store
from glorenz.study.design import Config, Study, load_study
from glorenz.versions import computing_versions, differences

if TYPE_CHECKING:
    from distributed import Client


class Start(NamedTuple):
    """Where a run would begin."""

    stored: xr.Dataset | None
    ledger: Ledger
    plan: Plan
    notes: list[str]


class Run(NamedTuple):
    cube: xr.Dataset
    computed: int  # replications, over all cells
    seconds: float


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
) -> xr.Dataset:
    """Run what a study's store still lacks, and return the whole cube.

    config: the path of a YAML file, or a dict with the same keys; see docs/config.md.
    client: a `distributed.Client` to run on, in place of the config's cluster. It is left open.
    output, replications, workers, scheduler: override the config, like the command's options.
    overwrite: discard the store's results and start over.
    progress: report on standard error.

    Bad input raises `InputError`, a failed run `RunError`, and a signal `KeyboardInterrupt`.
    Finished work is saved in each case, and calling again resumes.
    """
    study = load_study(
        config, output=output, replications=replications, workers=workers, scheduler=scheduler
    )
    return execute(study, client=client, overwrite=overwrite, progress=progress).cube


def prepare(study: Study, *, overwrite: bool) -> Start:
    """Read any store, check that the config fits it, and plan the rest. Nothing is written."""
    stored = open_results(study.output) if holds_store(study.output) and not overwrite else None
    if stored is None:
        cube, notes = blank_cube(study, study_labels(study)), list[str]()
    else:
        cube, notes = extend(stored, study)
    ledger = Ledger(cube, study)
    plan = Plan(study, ledger)
    changes = (differences(computing_versions(), old) for old in cube.attrs["software"])
    if not plan.is_finished and (change := "; ".join(filter(None, changes))):
        warnings.warn(
            f"{study.output} holds results from other versions: {change}. The store records which "
            "made which, but a fresh run may give other counts. Use --overwrite for one version.",
            VersionWarning,
            stacklevel=4,
        )
    return Start(stored, ledger, plan, notes)


def execute(
    study: Study, *, client: "Client | None" = None, overwrite: bool = False, progress: bool = True
) -> Run:
    """`run_study` for a loaded study."""
    began = time.monotonic()
    holds_store(study.output)  # refuse a stranger's folder before a lock is put beside it
    try:
        with (
            stop_request() as stop,
            exclusive(study.output),
            Reporter(quiet=not progress) as reporter,
        ):
            stored, ledger, plan, notes = prepare(study, overwrite=overwrite)
            for note in notes:
                reporter.say(note)
            if not plan.is_finished:
                _compute(study, ledger, plan, client, reporter, stop)
            elif stored is None or not stored.identical(ledger.cube):
                stop.defer()
                StoreWriter(study.output, ledger.cube).close()
    except StoppedSafely:
        raise Interrupted(f"Interrupted. {_how_to_resume(study, overwrite)}") from None
    except KeyboardInterrupt:
        raise Interrupted(
            "Interrupted before any change to the store. To resume, run the same command again."
        ) from None
    if plan.failures:
        more = f" ({len(plan.failures) - 1} more failed.)" if len(plan.failures) > 1 else ""
        raise RunError(f"{plan.failures[0]}{more}\n{_how_to_resume(study, overwrite)}")
    return Run(ledger.cube, plan.computed, time.monotonic() - began)


def _compute(
    study: Study,
    ledger: Ledger,
    plan: Plan,
    client: "Client | None",
    reporter: Reporter,
    stop: StopRequest,
) -> None:
    with connect(study.settings.cluster, study.folder, client) as connection:
        # These import distributed, which takes as long as local workers take to start.
        from glorenz.cluster.pool import WorkerPool
        from glorenz.runner.driver import Driver

        stop.defer()
        reporter.say(f"Running {study.name} on {connection.description}, into {study.output}")
        experiment = study.experiment(ledger.edges)
        with contextlib.closing(WorkerPool(connection.client, experiment, reporter.say)) as pool:
            writer = StoreWriter(study.output, ledger.cube)
            ledger.take_changes()

            def save() -> None:
                if changed := ledger.take_changes():
                    writer.checkpoint(changed)

            try:
                Driver(plan, pool, connection, reporter).run(save, stop)
            except RunError as error:
                plan.failures.insert(0, str(error))
            finally:
                save()
                writer.close()


def _how_to_resume(study: Study, overwrite: bool) -> str:
    again = "run the same command again" + (", without --overwrite" if overwrite else "")
    return f"Finished work is saved in {study.output}. To resume, {again}."
