"""The plan of a run in words, with its time estimated from a trial on this machine."""

from glorenz.cluster.settings import LocalSettings, QueueSettings
from glorenz.errors import RunError
from glorenz.inference.kernels.compiler import COMPILING
from glorenz.progress import Reporter, duration
from glorenz.runner.cell import Cell
from glorenz.runner.start import prepare
from glorenz.simulation.worker import Experiment
from glorenz.study.design import Study

_CELLS_TIMED = 24


def describe_plan(study: Study, *, overwrite: bool) -> list[str]:
    """Lines for `--dry-run`. Nothing is written, and no cluster is started."""
    stored, ledger, plan, notes = prepare(study, overwrite=overwrite)
    settings, cells = study.settings, [cell for cell in plan.cells if not cell.is_finished]
    precision = (
        f"; a cell stops at the precision {settings.precision:g}" if settings.precision else ""
    )
    store = "exists; its results are kept" if stored is not None else "starts empty"
    lines = [
        f"Study:        {study.name}",
        f"Store:        {study.output} ({store})",
        f"Cells:        {len(plan.cells):,} ({len(study.scenarios):,} scenarios, "
        f"{len(settings.sizes):,} sizes)",
        f"Tests:        {', '.join(ledger.methods)} at {len(settings.t)} values of t",
        f"Replications: {settings.replications:,} in each cell{precision}",
        *notes,
    ]
    if not cells:
        return [*lines, "To do:        nothing"]
    experiment = Experiment.of(study, ledger.edges)
    missing = sum(cell.end - cell.first for cell in cells)
    seconds, most = _core_seconds(experiment, cells), "at most " if settings.precision else ""
    lines.append(f"To do:        {most}{missing:,} replications in {len(cells):,} cells")
    time = f"{most}about {duration(seconds)} on one core like this machine's"
    if isinstance(cluster := settings.cluster, LocalSettings | QueueSettings):
        cores = cluster.cores * (cluster.job_count if isinstance(cluster, QueueSettings) else 1)
        time += f", {duration(seconds / cores)} on {cores}" if cores > 1 else ""
    return [*lines, f"Time:         {time}, plus start-up"]


def _core_seconds(experiment: Experiment, cells: list[Cell]) -> float:
    """Time a few blocks of some cells, spread over the scenarios and sizes, and scale up."""
    if experiment.must_compile():
        Reporter().say(COMPILING)
    experiment.load_kernels()
    by_size = sorted(cells, key=lambda cell: cell.values)
    timed = by_size[:: -(-len(cells) // _CELLS_TIMED)]
    seconds = 0.0
    for cell in timed:
        trial = cell.piece(cell.end - 1, cell.end)._replace(start=0, stop=8 * cell.block)
        (done,) = experiment.run([trial], 0.05)
        if done.failure:
            raise RunError(cell.describe(done.stop, done.stop + 1, done.failure))
        seconds += done.seconds / done.stop * (cell.end - cell.first)
    return seconds * _values(cells) / _values(timed)


def _values(cells: list[Cell]) -> int:
    return sum((cell.end - cell.first) * cell.values for cell in cells)
