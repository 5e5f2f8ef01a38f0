"""Running a study in this process, with no cluster or store, cut up in any way."""

import itertools
import pickle
from pathlib import Path

import numpy as np

from glorenz.runner.ledger import Ledger
from glorenz.runner.parts import limited, part_attribute
from glorenz.runner.plan import Plan
from glorenz.simulation.experiment import Experiment
from glorenz.store.blank import blank_table
from glorenz.store.cube import to_cube
from glorenz.store.extension import extend
from glorenz.store.joining import Source, join
from glorenz.store.reading import table_of
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from tests.support import small_config


def run_by_hand(config, choose=None, *, stored=None, failures=None):
    """`choose(low, high)` sets the tasks' lengths, and which end first, stop early or are lost."""
    study = load_study(config)
    table = blank_table(study) if stored is None else extended(stored, study)[0]
    ledger = Ledger(table, study)
    plan, experiment, flying = Plan(study, ledger), Experiment.of(study, ledger.edges), []
    while not plan.is_finished and choose is None:
        task = plan.next_task(1, is_idle=True)
        plan.finish(task, experiment.run(task.pieces, 100))
    while not plan.is_finished:
        plan._seconds_per_value = 10 ** -choose(3, 9)
        for cell in plan.cells:
            cell.seconds_each = None
        if (not flying or choose(0, 2)) and (task := plan.next_task(3, is_idle=not flying)):
            flying.append(task)
            continue
        task = flying.pop(choose(0, len(flying) - 1))
        if choose(0, 5) == 5 and max(task.losses) < 3:
            plan.lose(task)
        else:
            plan.finish(task, experiment.run(task.pieces, 0 if choose(0, 3) == 3 else 100))
    if failures is None:
        assert not plan.failures
    else:
        failures += [failure.text for failure in plan.failures]
    return to_cube(ledger.table)


def _copied(cube):
    """`copy(deep=True)` crashes NumPy 2.0 on the text of a cube that xarray itself has opened."""
    return pickle.loads(pickle.dumps(cube))


def extended(cube, study, **options):
    """The table from which a run would start, and its notes. The cube is left as it is."""
    return extend(table_of(_copied(cube)), study, **options)


def limited_run(config, *, stored=None, part=None, where=None, pieces=None):
    """The cube of a run of some cells, which is killed after that many pieces."""
    study = limited(load_study(config), where, part, keeps_output=True)
    table = blank_table(study) if stored is None else extended(stored, study)[0]
    table.attrs |= part_attribute(study)
    ledger = Ledger(table, study)
    plan, experiment = Plan(study, ledger), Experiment.of(study, ledger.edges)
    for _ in itertools.count() if pieces is None else range(pieces):
        if plan.is_finished:
            break
        task = plan.next_task(1, is_idle=True)
        plan.finish(task, experiment.run(task.pieces, 0))  # with no time, it does one block
    return to_cube(table)


def joined(cubes):
    """As `merge` joins stores, of which the last leads. The cubes are left as they are."""
    tables = (table_of(_copied(cube)) for cube in cubes)
    return to_cube(join(Source(table, f"in store {i}") for i, table in enumerate(tables)))


def saved(cube, name):
    StoreWriter(Path(name), cube).close()
    return name


def assert_same_measures(actual, expected, tolerance=1e-12):
    """Wherever `expected` has labels: counts and notes exactly, and sums closely."""
    names = [n for n in expected if not n.endswith(("software", "target_replications"))]
    chosen = actual[names].sel(dict(expected[names].indexes))
    for name in names:
        if expected[name].dtype.kind == "f" and "first_" not in name:
            np.testing.assert_allclose(
                chosen[name], expected[name], tolerance, tolerance / 10, err_msg=name
            )
        else:
            np.testing.assert_array_equal(chosen[name], expected[name], err_msg=name)


def cube_of(stored=None, **changes):
    """Of `small_config` with some keys changed."""
    return run_by_hand(small_config(**changes), stored=stored)
