"""Running a study from start to end: lock its store, plan what is missing, and compute that.

Dask, xarray and Zarr are imported late, so that local workers can start while they load.
"""

import contextlib
import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from glorenz.cluster.connection import Connection, connect
from glorenz.errors import Interrupted, RunError, VersionWarning
from glorenz.output.words import counted
from glorenz.progress import Reporter, duration
from glorenz.runner.parts import cells_of_part, describe_choice, limited, part_attribute
from glorenz.runner.signals import StoppedSafely, StopRequest, stop_request
from glorenz.simulation.experiment import Experiment
from glorenz.store.folder import holds_store, locked, root_metadata
from glorenz.study.loading import Config, Study, load_study
from glorenz.versions import computing_versions, differences

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from glorenz.results.selection import Where
    from glorenz.runner.behaviour import Verdict
    from glorenz.runner.ledger import Ledger
    from glorenz.runner.plan import Plan
    from glorenz.simulation.probes import Observations, Probe
    from glorenz.store.table import ResultTable

_CLOSE_ERRORS = (
    "Some values of t are so close that their biases would show single incomes of a resample() "
    "file. The bias, RMSE and empirical SE are left out there. For those, use a coarser grid in "
    "another store: see docs/publishing.md."
)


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
    where: "Where" = None,
    part: str | tuple[int, int] | None = None,
    local: bool = False,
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
        Whether to discard the store's results and start over. With `where`, only those of the
        chosen cells are discarded.
    progress : bool
        Whether to report on standard error, or with a live bar in a notebook.
    dashboard : bool
        Whether to serve Dask's dashboard on loopback during the run, and print its address.
    where : dict, optional
        Compute only these cells, like {"scenario": ["a", "b"], "n": "20x30"}.
    part : str or pair of ints, optional
        Compute only this share of the cells, like "3/20". It goes into a store of its own, unless
        `output` is given, and `merge` joins the parts.
    local : bool
        Whether to run on this machine's cores, whatever cluster the config names.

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
        config,
        output=output,
        replications=replications,
        workers=workers,
        scheduler=scheduler,
        local=local,
    )
    study = limited(study, where, part, keeps_output=output is not None)
    run = execute(study, client=client, overwrite=overwrite, progress=progress, dashboard=dashboard)
    Reporter(quiet=not progress).finish(f"Finished. {outcome(study, run)}")
    from glorenz.store.cube import to_cube

    return to_cube(run.table)


def outcome(study: Study, run: "Run") -> str:
    """What a finished run has done, in a sentence or two."""
    if study.part and not study.chosen:
        return f"Part {study.part} has no cells, so {study.output} gets no results."
    if not run.computed:
        asked = "this study" if study.chosen is None else describe_choice(study)
        return f"Nothing to compute: {study.output} already holds {asked}."
    work = f"{counted(run.computed, 'replication')} in {duration(run.seconds)}"
    ran = f"Ran {work}, into {study.output}"
    return ran if study.chosen is None else f"{ran}\nThat completes {describe_choice(study)}."


def execute(
    study: Study,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
    progress: bool = True,
    dashboard: bool = False,
) -> "Run":
    """`run_study` for a loaded study."""
    with open_session(
        study, client=client, overwrite=overwrite, progress=progress, dashboard=dashboard
    ) as session:
        run = session.run(study)
        from glorenz.runner.remarks import remarks  # late, as it needs xarray

        for line in remarks(run.table, study, has_computed=run.computed > 0):
            session.reporter.say(line)
        return run


class Run(NamedTuple):
    """What a finished run gives back."""

    table: "ResultTable"
    computed: int  # replications, over all cells
    seconds: float


@dataclass
class Session:
    """A locked store and a cluster, for one run or for the many runs of `solve`.

    `open_session` makes it. The cluster starts when a run first has something for it to do.
    """

    reporter: Reporter
    _study: Study  # whose cluster is used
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
        overwrite = self._overwrite and not self._has_run
        verify = None if self._has_run else partial(self._verify, study)
        self._has_run = True
        has_cells = study.chosen is None or bool(study.chosen)
        if has_cells and (overwrite or not holds_store(study.output)):
            self._connect()  # there is sure to be work, so workers need not wait for the plan
        from glorenz.runner.failures import in_summary
        from glorenz.store.cube import to_cube
        from glorenz.store.writing import StoreWriter

        ledger, plan, notes, _, is_stored = prepare(study, overwrite=overwrite, verify=verify)
        for note in notes:
            self.reporter.say(note)
        if not plan.is_finished:
            with contextlib.chdir("."):  # own code may move this process, if a worker lives in it
                self._compute(study, ledger, plan)
        elif not is_stored:
            self._stop.defer()
            StoreWriter(study.output, to_cube(ledger.table)).close()
        if plan.failures:
            resume = _how_to_resume(study, self._overwrite, "Once the cause is mended")
            raise RunError(f"{in_summary(plan.failures)}\n{resume}")
        return Run(ledger.table, plan.progress().computed, time.monotonic() - began)

    def _connect(self) -> Connection:
        if self._connection is None:
            connecting = connect(
                self._study.settings.cluster,
                self._study.folder,
                self._client,
                preload=Experiment.__module__,
                dashboard=self._dashboard,
            )
            self._connection = self._stack.enter_context(connecting)
        return self._connection

    def _verify(self, study: Study, stored: "ResultTable") -> "Verdict":
        """Check that own code still behaves as it did for the stored results."""
        from glorenz.runner import behaviour, inquiry

        def observe(probes: list["Probe"]) -> "Observations":
            with contextlib.chdir("."):  # as for the run itself
                return inquiry.observe(study, probes, self._connect(), self.reporter, self._stop)

        return behaviour.verify(stored, study, observe, self.reporter.say)

    def _compute(self, study: Study, ledger: "Ledger", plan: "Plan") -> None:
        connection = self._connect()
        if not self._has_computed:
            self._has_computed = True
            place = connection.description
            self.reporter.say(f"Running {study.name} on {place}, into {study.output}")
            if connection.dashboard:
                Reporter().say(connection.dashboard)  # it was asked for, even in a quiet run
        from glorenz.cluster.pool import WorkerPool
        from glorenz.runner.driver import Driver
        from glorenz.runner.hold_ups import HoldUps
        from glorenz.simulation.guard import GuardedJob
        from glorenz.store.cube import refresh, to_cube
        from glorenz.store.privacy import message_masker
        from glorenz.store.writing import StoreWriter

        self._stop.defer()
        mask_messages = message_masker(study)
        experiment = Experiment.of(study, ledger.edges)
        pool = WorkerPool(connection, GuardedJob(experiment), study.name, self.reporter.say)
        with contextlib.closing(pool):
            cube = to_cube(ledger.table)
            writer = StoreWriter(study.output, cube)
            ledger.take_changes()  # the writer has just saved them

            def save() -> None:
                if changed := ledger.take_changes():
                    mask_messages(ledger.table)
                    refresh(cube, ledger.table, changed)
                    writer.checkpoint(changed)

            hold_ups = HoldUps(study, experiment.procedures, plan, pool, self.reporter.say)
            driver = Driver(
                plan, pool, hold_ups, connection, self.reporter, has_own_code=study.has_own_code
            )
            try:
                driver.run(save, self._stop)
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
            stack.enter_context(locked(study.output))
            reporter = stack.enter_context(Reporter(quiet=not progress))
            yield Session(reporter, study, client, overwrite, dashboard, stop, stack)
    except StoppedSafely:
        raise Interrupted(f"Interrupted. {_how_to_resume(study, overwrite)}") from None
    except KeyboardInterrupt:
        raise Interrupted(
            "Interrupted before any change to the store. To resume, run the same command again."
        ) from None


def _how_to_resume(study: Study, overwrite: bool, when: str = "To resume") -> str:
    again = "run the same command again"
    if overwrite:
        again += ", without --overwrite"
    return f"Finished work is saved in {study.output}. {when}, {again}."


class Start(NamedTuple):
    """Where a run starts from."""

    ledger: "Ledger"
    plan: "Plan"
    notes: list[str]
    keeps_store: bool  # there is one, and its results are not all discarded
    is_stored: bool  # nothing is to be computed, and the store already has the ledger's table


def prepare(
    study: Study, *, overwrite: bool, verify: "Callable[[ResultTable], Verdict] | None" = None
) -> Start:
    """Read any store, check that the config fits it, and plan the rest. Nothing is written."""
    from glorenz.runner.ledger import Ledger
    from glorenz.runner.plan import Plan
    from glorenz.store.blank import blank_table
    from glorenz.store.cube import to_cube
    from glorenz.store.disclosure import has_close_errors, without_close_errors
    from glorenz.store.extension import extend
    from glorenz.store.privacy import message_masker
    from glorenz.store.reading import read_table

    keeps_store = holds_store(study.output) and not (overwrite and _is_all_chosen(study))
    unsteady: Observations = {}
    if keeps_store:
        stored = read_table(study.output)
        verified, unsteady = verify(stored) if verify else (stored, {})
        table, notes = extend(verified, study, overwrite=overwrite)
        message_masker(study)(table)
    else:
        table, notes = blank_table(study), []
    if (has_close_errors(table) & table.is_asked).any():
        notes.append(_CLOSE_ERRORS)
    table = without_close_errors(table)
    table.attrs |= part_attribute(study)
    ledger = Ledger(table, study)
    ledger.recorder.add(unsteady)
    plan = Plan(study, ledger)
    is_stored = keeps_store and plan.is_finished and to_cube(stored).identical(to_cube(table))
    changes = [differences(computing_versions(), old) for old in table.attrs["software"]]
    change = "; ".join(filter(None, changes))
    if change and not plan.is_finished:
        warnings.warn(
            f"{study.output} holds results from other versions: {change}. The store records which "
            "made which, but a fresh run may give other counts. Use --overwrite for one version.",
            VersionWarning,
            stacklevel=5,
        )
    return Start(ledger, plan, notes, keeps_store, is_stored)


def _is_all_chosen(study: Study) -> bool:
    """Whether the run is about the whole of its store: all cells, or all of the part that it is."""
    if study.part is None:
        return study.chosen is None
    stored = (root_metadata(study.output) or {}).get("attributes", {}).get("part", {})
    is_its_store = (stored.get("number"), stored.get("of")) == study.part
    return is_its_store and study.chosen == cells_of_part(study, study.part)
