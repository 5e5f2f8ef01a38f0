"""Running many searches side by side, so that each round of them is one run on the cluster."""

import dataclasses
from typing import Any

import xarray as xr

from glorenz.runner.session import Session
from glorenz.runner.sizing.answer import Requests, inquire
from glorenz.runner.sizing.goal import Goal, Target
from glorenz.runner.sizing.search import Rate
from glorenz.store.schema import family_of
from glorenz.study.design import Study, truth_of
from glorenz.study.overview import listed


def answer_all(
    session: Session, study: Study, goal: Goal, targets: list[Target]
) -> list[dict[str, Any]]:
    """The row of each target."""
    inquiries = [inquire(t, study.columns[t.column].sources[0], goal) for t in targets]
    rows: dict[int, dict[str, Any]] = {}
    rates: dict[int, Any] = dict.fromkeys(range(len(targets)))
    while True:
        asked = {}
        for i, answer in rates.items():
            try:
                asked[i] = inquiries[i].send(answer)
            except StopIteration as end:
                rows[i] = end.value
        if not asked:
            return [rows[i] for i in range(len(targets))]
        round_ = _study_of(study, goal, [(targets[i].column, asked[i]) for i in asked])
        cube, computed, _ = session.run(round_)
        if computed:
            session.reporter.say(f"Tried n1 = {listed([str(n) for n, _ in round_.settings.sizes])}")
        rates = {i: _rates(cube, study, goal, targets[i], asked[i]) for i in asked}


def _study_of(study: Study, goal: Goal, asked: list[tuple[int, Requests]]) -> Study:
    """A study of just the requested cells, each with only the columns that asked for it."""
    scenarios = {scenario.name: scenario for scenario in study.scenarios}
    scenarios |= {scenario.name: scenario for _, requests in asked for scenario, _ in requests}
    sizes = sorted({n1 for _, requests in asked for _, n1 in requests})
    positions, cells = {name: s for s, name in enumerate(scenarios)}, dict[int, set[int]]()
    for column, requests in asked:
        for scenario, n1 in requests:
            cell = positions[scenario.name] * len(sizes) + sizes.index(n1)
            cells.setdefault(cell, set()).add(column)
    levels, every = sorted({*study.settings.alpha, goal.alpha}), list(scenarios.values())
    changes = {"sizes": [goal.sizes(n1) for n1 in sizes], "alpha": levels}
    return dataclasses.replace(
        study,
        settings=study.settings.model_copy(update=changes),
        scenarios=every,
        truth=study.truth if every == study.scenarios else truth_of(every, study.settings),
        only={cell: tuple(sorted(columns)) for cell, columns in cells.items()},
    )


def _rates(
    cube: xr.Dataset, study: Study, goal: Goal, target: Target, requests: Requests
) -> list[Rate]:
    column, index = study.columns[target.column], cube.indexes
    family, level = family_of("test", column.is_whole), index["alpha"].get_loc(goal.alpha)
    arrays, rates = family.arrays(cube), []
    for scenario, n1 in requests:
        n = "{}x{}".format(*goal.sizes(n1))
        labels = {"scenario": scenario.name, "n": n, "t": target.t, family.method_dim: column.name}
        at = tuple(index[dim].get_loc(labels[dim]) for dim in family.dims)
        counts = arrays["rejections"][*at, level], arrays["replications"][at]
        rates.append(Rate(*map(int, (*counts, arrays["undefined"][at]))))
    return rates
