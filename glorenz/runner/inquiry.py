"""Making probes of own code before a run is planned.

Workers make them, as they have the data files and the libraries on which the results will rest.
"""

import contextlib
import itertools

from glorenz.cluster.connection import Connection
from glorenz.cluster.pool import Call, WorkerPool
from glorenz.progress import Reporter
from glorenz.runner.cell import MOST_LOSSES
from glorenz.runner.driver import TICK, ClusterWatch, Every
from glorenz.runner.hold_ups import describe_call
from glorenz.runner.signals import StopRequest
from glorenz.simulation.experiment import Experiment, OwnCall, Piece
from glorenz.simulation.guard import GuardedJob
from glorenz.simulation.probes import Observations, Probe
from glorenz.study.loading import Study

_PATIENCE = 5.0  # seconds, after which a call is named
_TASKS_PER_THREAD = 4


def observe(
    study: Study,
    probes: list[Probe],
    connection: Connection,
    reporter: Reporter,
    stop: StopRequest,
) -> Observations:
    """It lacks the probes that could not be made."""
    experiment = Experiment.of(study)
    pool = WorkerPool(connection, GuardedJob(experiment), study.name, reporter.say)
    pool.monitor.patience = _PATIENCE

    def describe_wait() -> str:
        for thread in pool.held_threads():
            call = describe_call(
                study, experiment.procedures, OwnCall(*thread.own_call), thread.seconds
            )
            return f"{call}. It is being checked against its stored results."
        return ""

    todo = [(piece, 0) for piece in _pieces(study, probes)]  # with the workers that died on each
    left = len(todo)
    observed: Observations = {}
    watch, is_time_to_tend = ClusterWatch(pool, connection, reporter, describe_wait), Every(1)
    with contextlib.closing(pool):
        while left:
            room = pool.room(_TASKS_PER_THREAD * max(pool.monitor.threads, 1))
            taken = [todo.pop() for _ in range(min(room, len(todo)))]
            pool.submit([Call(task, ([task[0]], 0, task[1] > 0), is_alone=False) for task in taken])
            for call in pool.poll(TICK):
                piece, losses = call.task
                losses += bool(call.deaths or call.has_lost_workers)
                if call.result is not None:
                    observed |= call.result[0].observed
                    watch.restart_wait()
                elif losses < MOST_LOSSES:
                    todo.append((piece, losses))
                    continue
                left -= 1
            stop.check()
            if is_time_to_tend():
                pool.tend()
            watch.look()
    return observed


def _pieces(study: Study, probes: list[Probe]) -> list[Piece]:
    """One without columns for each scenario, in its smallest cell."""
    sizes, pieces = study.settings.sizes, []
    in_order = sorted(probes, key=lambda probe: probe.scenario)
    for scenario, group in itertools.groupby(in_order, key=lambda probe: probe.scenario):
        smallest = min(study.sizes_of(study.scenarios[scenario]), key=sum)
        cell = scenario * len(sizes) + (sizes.index(smallest) if smallest in sizes else 0)
        pieces.append(Piece(cell, 0, 0, (), (), tuple(group)))
    return pieces
