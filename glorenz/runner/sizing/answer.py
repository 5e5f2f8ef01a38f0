"""One target's row of the result: its sizes, and what the user should know about them."""

import math
from collections.abc import Generator, Iterator
from typing import Any, TypeAlias

from glorenz.inference import BRADLEY
from glorenz.runner.sizing.goal import Goal, Target
from glorenz.runner.sizing.search import Rate, search
from glorenz.store.measures import rate_and_error
from glorenz.store.schema import MOST_UNDEFINED, NullState
from glorenz.study.columns import Procedure
from glorenz.study.scenarios import Scenario

Requests: TypeAlias = list[tuple[Scenario, int]]  # each is a scenario and a value of n1
Inquiry: TypeAlias = Generator[Requests, list[Rate], dict[str, Any]]


def inquire(target: Target, test: Procedure, goal: Goal) -> Inquiry:
    """Yields the cells whose rates it needs, is sent those rates, and returns the row."""
    scenario = target.scenario
    if target.state >= NullState.INSIDE:
        return {"note": "The null is true, so there is no power to reach."}
    multiple = scenario.design.clusters.size if scenario.design.clusters else 1
    sizes = goal.ladder(multiple)
    steps = search(sizes, goal.start[0], goal.power, goal.alpha, multiple)
    try:
        wanted = next(steps)
        while True:
            wanted = steps.send((yield [(scenario, n) for n in wanted]))
    except StopIteration as end:
        found = end.value
    n1, n2 = goal.sizes(found.n)
    if not found.is_reached:
        (power,) = yield [(scenario, n1)]
        note = f"No size up to {n1}x{n2} reaches the power; --max-n sets that limit."
        return _power(power) | {"note": " ".join([note, *_undefined(power)])}
    power, size = yield [(scenario, n1), (target.null, n1)]
    notes = list(_doubts(target, test, goal, power, size))
    if n1 == sizes[0]:
        notes.append("The smallest size allowed already reaches the power.")
    elif math.isnan(found.low + found.high):
        notes.append("The interval is open: add replications, or widen the limits on n.")
    row = {"n1": n1, "n2": n2, "n1_low": found.low, "n1_high": found.high, "size": size.value}
    return row | _power(power) | {"note": " ".join(notes)}


def _power(rate: Rate) -> dict[str, Any]:
    power, error = rate_and_error(rate.rejections, rate.replications)
    return {"power": float(power), "mc_se": float(error)}


def _undefined(*rates: Rate) -> list[str]:
    """A note, if so many results are undefined that the rates say little of the test."""
    share = max(rate.undefined / rate.replications for rate in rates)
    note = f"The test is undefined in {share:.0%} of replications, which count as not rejecting."
    return [note] if share > MOST_UNDEFINED else []


def _doubts(target: Target, test: Procedure, goal: Goal, power: Rate, size: Rate) -> Iterator[str]:
    """A size is off if it lies outside Bradley's range, and far from the level for its error."""
    yield from _undefined(power, size)
    if size.is_far_from(goal.alpha):
        if size.value > BRADLEY[1] * goal.alpha:
            yield "The test is liberal at these sizes, so its power is inflated."
        elif size.value < BRADLEY[0] * goal.alpha and test.has_exact_size and not _undefined(size):
            yield "The test is conservative at these sizes."
    if power.value < goal.power and power.is_far_from(goal.power):
        yield "The power falls short at just these sizes, as it is not smooth in n."
    if target.state is NullState.UNKNOWN:
        yield "It is not known whether the null is false."
