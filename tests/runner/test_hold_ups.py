"""A call that holds up its cell changes the order of the work, and no count."""

import random

import pytest

from glorenz.runner.plan import HeldCall
from glorenz.runner.running import prepare
from glorenz.simulation.experiment import Experiment
from glorenz.store.cube import to_cube
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, run_by_hand
from tests.support import small_config


def often(x, y, t, rng):
    """It rejects half the time, so `precision` needs more of it than of any other test."""
    return rng.random((len(x), len(t))) * 0.1


def rarely(x, y, t, rng):
    if x.max() > 27:
        raise ValueError("too rich")
    return rng.random((len(x), len(t))) ** 0.5


def begin(config):
    study = load_study(config, output="a.zarr")
    ledger, plan, *_ = prepare(study, overwrite=False)
    return ledger, plan, Experiment.of(study, ledger.edges)


def some_call(task, experiment, chance):
    """One of the task's calls of own code, or None if it has none."""
    piece = chance.choice(task.pieces)
    own = [p for i in piece.columns for p in experiment.columns[i].sources if p.own]
    replication = chance.randrange(piece.start, piece.stop)
    replications = range(replication, replication + 1)
    return HeldCall(task, piece.cell, chance.choice(own), replications) if own else None


@pytest.mark.parametrize("precision", [None, 0.012])
def test_hold_ups_at_random_moments_change_no_count_and_no_failure(precision):
    config = small_config(
        methods=["adf", often, rarely], contrasts=["adf", "often"], sizes=10, replications=3000
    )
    config |= {"precision": precision, "alpha": 0.05}
    failures = []
    expected = run_by_hand(config, failures=failures)
    assert failures
    for chance in map(random.Random, range(4)):
        ledger, plan, experiment = begin(config)
        out, held = [], {}
        while not plan.is_finished:
            plan.wait_for(held.values())
            plan._seconds_per_value = 1e-5  # so that a task has a few blocks
            for cell in plan.cells:
                cell.seconds_each = None
            if (not out or chance.random() < 0.5) and (task := plan.next_task(3, is_idle=False)):
                out.append(task)
                continue
            task = out.pop(chance.randrange(len(out)))
            call = held.pop(id(task), None)
            if call and chance.random() < 0.3:
                plan.put_last(call)
                plan.lose(task, deaths=0)
            elif (
                not call and chance.random() < 0.3 and (call := some_call(task, experiment, chance))
            ):
                if plan.set_aside(call):
                    out.append(task)
                    held[id(task)] = call
                else:
                    plan.lose(task, deaths=0)
            else:
                plan.finish(task, experiment.run(task.pieces, 100))
        assert_same_measures(to_cube(ledger.table), expected)
        assert to_cube(ledger.table)["target_replications"].equals(expected["target_replications"])
        assert sorted(failure.text for failure in plan.failures) == sorted(failures)


def test_the_other_tests_go_first_and_the_held_cell_gets_no_more_work():
    ledger, plan, experiment = begin(small_config(methods=["adf", often], replications=2000))
    first = plan.next_task(1, is_idle=True)
    call = HeldCall(first, 0, experiment.procedures[1], range(5, 6))
    assert plan.set_aside(call)
    plan.wait_for([call])
    order = []
    while task := plan.next_task(1, is_idle=False):
        order += [piece.columns for piece in task.pieces]
        plan.finish(task, experiment.run(task.pieces, 100))
    assert plan.is_only_waiting
    assert order == sorted(order)
    done = to_cube(ledger.table)["replications"].isel(t=0).data.reshape(4, 2)
    assert done.tolist() == [[2000, 0], [2000, 2000], [2000, 2000], [2000, 2000]]
