"""One store's lock and one cluster, held for any number of runs into that store.

Dask, xarray and Zarr are imported late, so that local workers can start while they load.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from glorenz.cluster.connection import Connection, connect
from glorenz.errors import Interrupted, RunError
from glorenz.output.words import counted
from glorenz.progress import Reporter
from glorenz.runner.signals import StoppedSafely, StopRequest, stop_request
from glorenz.simulation.experiment import Experiment
from glorenz.store.lock import exclusive
from glorenz.store.root import holds_store
from glorenz.study.design import Study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from glorenz.runner.ledger import Ledger
    from glorenz.runner.plan import Plan


class Run(NamedTuple):
    cube: "xr.Dataset"
    computed: int  # replications, over all cells
    seconds: float


@dataclass
class Session:
    """Made by `open_session`. The cluster starts when a run first has something to compute."""

    reporter: Reporter
    _first: Study
    _client: "Client | None"
    _overwrite: bool
    _dashboard: bool
    _stop: StopRequest
    _stack: contextlib.ExitStack
    _connection: Connection | None = None
    _has_run: bool = False
    _has_computed: bool = False

    def run(self, study: Study) -> Run:
        """Compute what the store lacks of this study, which must have the session's output."""
        began = time.monotonic()
        self._stop.check()
        overwrite, self._has_run = self._overwrite and not self._has_run, True
        if overwrite or not holds_store(study.output):
            self._connect()  # there is sure to be work, so workers need not wait for the plan
        from glorenz.runner.start import prepare
        from glorenz.store.writer import StoreWriter

        stored, ledger, plan, notes = prepare(study, overwrite=overwrite)
        for note in notes:
            self.reporter.say(note)
        if not plan.is_finished:
            self._compute(study, ledger, plan)
        elif stored is None or not stored.identical(ledger.cube):
            self._stop.defer()
            StoreWriter(study.output, ledger.cube).close()
        if plan.failures:
            resume = _how_to_resume(study, self._overwrite, "Once the cause is mended")
            others = len(plan.failures) - 1
            more = f"There {'were' if others > 1 else 'was'} {counted(others, 'more failure')}. "
            raise RunError(f"{plan.failures[0]}\n{more if others else ''}{resume}")
        return Run(ledger.cube, plan.computed, time.monotonic() - began)

    def _connect(self) -> Connection:
        if self._connection is None:
            connecting = connect(
                self._first.settings.cluster,
                self._first.folder,
                self._client,
                preload=Experiment.__module__,
                dashboard=self._dashboard,
            )
            self._connection = self._stack.enter_context(connecting)
        return self._connection

    def _compute(self, study: Study, ledger: "Ledger", plan: "Plan") -> None:
        connection = self._connect()
        if not self._has_computed:
            self._has_computed, place = True, connection.description
            self.reporter.say(f"Running {study.name} on {place}, into {study.output}")
            if connection.dashboard:
                Reporter().say(connection.dashboard)  # it was asked for, even in a quiet run
        from glorenz.cluster.pool import Pool
        from glorenz.runner.driver import Driver
        from glorenz.store.writer import StoreWriter

        self._stop.defer()
        experiment = Experiment.of(study, ledger.edges)
        pool = Pool(connection.client, experiment, study.name, self.reporter.say)
        with contextlib.closing(pool):
            writer = StoreWriter(study.output, ledger.cube)
            ledger.take_changes()

            def save() -> None:
                if changed := ledger.take_changes():
                    writer.checkpoint(changed)

            try:
                Driver(plan, pool, connection, self.reporter).run(save, self._stop)
            except RunError as error:
                raise RunError(f"{error}\n{_how_to_resume(study, self._overwrite)}") from None
            finally:
                save()
                writer.close()


@contextlib.contextmanager
def open_session(
    study: Study,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
    progress: bool = True,
    dashboard: bool = False,
) -> Iterator[Session]:
    """Lock the study's store, for runs on its cluster. `overwrite` applies to the first run."""
    holds_store(study.output)  # refuse a stranger's folder before a lock is put beside it
    try:
        with contextlib.ExitStack() as stack:
            stop = stack.enter_context(stop_request())
            stack.enter_context(exclusive(study.output))
            reporter = stack.enter_context(Reporter(quiet=not progress))
            yield Session(reporter, study, client, overwrite, dashboard, stop, stack)
    except StoppedSafely:
        raise Interrupted(f"Interrupted. {_how_to_resume(study, overwrite)}") from None
    except KeyboardInterrupt:
        raise Interrupted(
            "Interrupted before any change to the store. To resume, run the same command again."
        ) from None


def _how_to_resume(study: Study, overwrite: bool, when: str = "To resume") -> str:
    again = "run the same command again" + (", without --overwrite" if overwrite else "")
    return f"Finished work is saved in {study.output}. {when}, {again}."
