"""`solve`: the sample size at which each of a study's tests reaches a power.

Each test in each scenario has a search of its own, as size_search.py describes it. The searches
advance in rounds, and one run computes all the cells that a round asks for.
"""

import dataclasses
import math
import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import pandas as pd

from glorenz.arrays import Integers
from glorenz.errors import InputError
from glorenz.inference import BRADLEY
from glorenz.runner.running import Session, open_session
from glorenz.runner.size_search import Rate, ladder, search
from glorenz.store.blank import rows_of_columns
from glorenz.store.table import ResultTable
from glorenz.store.truth import null_states
from glorenz.study.loading import Config, Study, load_study, truth_of
from glorenz.study.overview import listed
from glorenz.study.procedures import Procedure
from glorenz.study.scenarios import Scenario
from glorenz.study.sizes import SampleSize, Sizes, size_label
from glorenz.summaries.base import NullState
from glorenz.summaries.monte_carlo import MOST_UNDEFINED, rate_and_error
from glorenz.userinput.settings import Level, Settings, validate
from glorenz.userinput.yamlfile import Document

if TYPE_CHECKING:
    from distributed import Client

_FOUND = "n1", "n2", "power", "mc_se", "n1_low", "n1_high", "alpha", "size", "note"


def solve(
    config: Config,
    *,
    power: float = 0.8,
    alpha: float | None = None,
    min_n: int = 5,
    max_n: int = 10_000,
    client: "Client | None" = None,
    output: str | os.PathLike[str] | None = None,
    replications: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Find by simulation the sample sizes at which each test reaches a power, in each scenario.

    The two sizes keep the ratio of the scenario's first pair. Each size that is tried is added to
    the study's store, so calling again resumes.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys.
    power : float
        The rejection rate to reach.
    alpha : float, optional
        The level. By default, the config's level that is nearest to 0.05.
    min_n, max_n : int
        The limits on the smaller and on the larger sample.
    client, output, replications, workers, scheduler, overwrite, progress
        As in `run_study`.

    Returns
    -------
    pandas.DataFrame
        A row for each `scenario`, `t` and `method`, with any swept parameters and these columns:

        n1, n2
            The sizes. They are missing if the null is true, or if no size reaches the power.
        power, mc_se
            The rate simulated at those sizes, or else at the largest, and its standard error.
        n1_low, n1_high
            A 95% interval for n1, which more replications make narrower.
        alpha, size
            The level, and the test's rate at those sizes in a scenario where its null holds.
        note
            Why there are no sizes, or why they should not be trusted.

    References
    ----------
    For the interval: Fieller (1954), "Some problems in interval estimation", JRSS B 16, 175-185.

    Examples
    --------
    >>> config = {"seed": 1, "replications": 10_000, "t": [0.5], "sizes": [[50, 50]],
    ...           "methods": ["cjel"],
    ...           "scenarios": {"richer": {"x": "gamma(2, 1)", "y": "gamma(2, 1.3)"}}}
    >>> sizes = solve(config, power=0.8)  # doctest: +SKIP
    >>> print(sizes[["scenario", "t", "method", "n1", "n2"]])  # doctest: +SKIP
    """
    study = load_study(
        config, output=output, replications=replications, workers=workers, scheduler=scheduler
    )
    goal = Goal.of(study, power=power, alpha=alpha, min_n=min_n, max_n=max_n)
    sought = list(targets(study))
    with open_session(study, client=client, overwrite=overwrite, progress=progress) as session:
        answers = answer_all(session, study, goal, sought)
    rows = [
        {"scenario": scenario.name, "t": t, "method": study.columns[column].name}
        | {"alpha": goal.alpha, **answer, **scenario.parameters}
        for (scenario, column, t, *_), answer in zip(sought, answers, strict=True)
    ]
    parameters = dict.fromkeys(name for s in study.scenarios for name in s.parameters)
    return pd.DataFrame(rows).reindex(columns=["scenario", "t", "method", *_FOUND, *parameters])


class _Options(Settings):
    power: Level
    alpha: Level | None
    min_n: SampleSize
    max_n: SampleSize


@dataclass(frozen=True)
class Goal:
    """What the user asks of every search."""

    power: float
    alpha: float
    min_n: int  # of the smaller sample
    max_n: int  # of the larger one
    start: tuple[int, int]  # a scenario's first sizes, whose ratio is kept

    @classmethod
    def of(cls, study: Study, **options: Any) -> Self:
        asked = validate(_Options, Document(options, "solve"))
        alpha = asked.alpha or min(study.settings.alpha, key=lambda level: abs(level - 0.05))
        if asked.power <= alpha:
            raise InputError(f"The power must be above the level, {alpha:g}. Try 0.8.")
        return cls(asked.power, alpha, asked.min_n, asked.max_n, study.settings.sizes[0])

    def starting_at(self, sizes: Sizes) -> Self:
        return dataclasses.replace(self, start=sizes)

    def sizes(self, n1: int) -> tuple[int, int]:
        return n1, round(n1 * self.start[1] / self.start[0])

    def ladder(self, multiple: int) -> list[int]:
        """The values of n1 to try. Each sample holds at least two multiples."""
        ratio = self.start[1] / self.start[0] or 1  # one sample has no second size
        least = math.ceil(max(self.min_n, 2 * multiple) / min(ratio, 1))
        most = math.floor(self.max_n / max(ratio, 1))
        if math.ceil(least / multiple) > most // multiple:
            raise InputError("No sizes in the config's ratio lie within the limits. Raise --max-n.")
        return ladder(self.start[0], least, most, multiple)


class Target(NamedTuple):
    """One test in one scenario. A whole-curve test has NaN for t."""

    scenario: Scenario
    column: int
    t: float
    state: NullState
    null: Scenario  # in which the test's size is checked


def targets(study: Study) -> Iterator[Target]:
    """The size is checked in the baseline if the null holds there, and else on x against itself."""
    tests = {i: column for i, column in enumerate(study.columns) if column.kind == "test"}
    if not tests:
        raise InputError("The config has no tests. Add `methods` or `curve_methods`.")
    states = {i: null_states(study, column.sources[0]) for i, column in tests.items()}
    positions = {scenario.name: s for s, scenario in enumerate(study.scenarios)}
    nulls = {(each.identities, each.null_identity): each for each in reversed(study.scenarios)}
    for s, scenario in enumerate(study.scenarios):
        against_itself = scenario.against_itself()
        twin = nulls.setdefault((against_itself.identities, ""), against_itself)  # or the config's
        baseline = positions.get(scenario.baseline or "", s)
        for j, t in enumerate([*study.settings.t, math.nan]):
            for i, column in tests.items():
                if column.is_whole != math.isnan(t):
                    continue
                depends_on_t = states[i].shape[1] > 1
                by_scenario = states[i][:, j if depends_on_t else 0]
                holds_in_baseline = by_scenario[baseline] >= NullState.INSIDE
                null = study.scenarios[baseline] if holds_in_baseline else twin
                yield Target(scenario, i, t, NullState(by_scenario[s]), null)


Requests: TypeAlias = list[tuple[Scenario, Sizes]]  # the cells whose rates are needed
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
            wanted = steps.send((yield [(scenario, goal.sizes(n)) for n in wanted]))
    except StopIteration as end:
        found = end.value
    n1, n2 = goal.sizes(found.n)
    if not found.is_reached:
        (power,) = yield [(scenario, (n1, n2))]
        note = f"No size up to {size_label((n1, n2))} reaches the power; --max-n sets that limit."
        return _power(power) | {"note": " ".join([note, *_undefined(power)])}
    power, size = yield [(scenario, (n1, n2)), (target.null, (n1, n2))]
    notes = list(_cautions(target, test, goal, power, size))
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


def _cautions(
    target: Target, test: Procedure, goal: Goal, power: Rate, size: Rate
) -> Iterator[str]:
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


def answer_all(
    session: Session, study: Study, goal: Goal, targets: list[Target]
) -> list[dict[str, Any]]:
    """The row of each target."""
    inquiries = []
    for target in targets:
        own_goal = goal.starting_at(study.sizes_of(target.scenario)[0])
        inquiries.append(inquire(target, study.columns[target.column].sources[0], own_goal))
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
        table, computed, _ = session.run(round_)
        if computed:
            session.reporter.say(f"Tried n1 = {listed([str(n) for n, _ in round_.settings.sizes])}")
        results = rows_of_columns(table, round_)
        rates = {
            i: _rates(table, _rows(results, round_, targets[i], asked[i]), goal.alpha)
            for i in asked
        }


def _study_of(study: Study, goal: Goal, asked: list[tuple[int, Requests]]) -> Study:
    """A study of just the requested cells, each with only the columns that asked for it."""
    scenarios = {scenario.name: scenario for scenario in study.scenarios}
    scenarios |= {scenario.name: scenario for _, requests in asked for scenario, _ in requests}
    sizes = sorted({pair for _, requests in asked for _, pair in requests})
    positions = {name: s for s, name in enumerate(scenarios)}
    cells: dict[int, set[int]] = {}
    for column, requests in asked:
        for scenario, pair in requests:
            cell = positions[scenario.name] * len(sizes) + sizes.index(pair)
            cells.setdefault(cell, set()).add(column)
    levels = sorted({*study.settings.alpha, goal.alpha})
    every = list(scenarios.values())
    changes = {"sizes": sizes, "alpha": levels}
    return dataclasses.replace(
        study,
        settings=study.settings.model_copy(update=changes),
        scenarios=every,
        truth=study.truth if every == study.scenarios else truth_of(every, study.settings),
        only={cell: tuple(sorted(columns)) for cell, columns in cells.items()},
    )


def _rows(results: list[Integers], round_: Study, target: Target, requests: Requests) -> Integers:
    """The table's rows for a target in the requested cells, from those of the round's columns."""
    names, sizes = [scenario.name for scenario in round_.scenarios], round_.settings.sizes
    cells = [names.index(s.name) * len(sizes) + sizes.index(pair) for s, pair in requests]
    at_t = 0 if math.isnan(target.t) else round_.settings.t.index(target.t)
    return results[target.column][cells, at_t]


def _rates(table: ResultTable, rows: Integers, alpha: float) -> list[Rate]:
    rejections = table.performance(rows, [alpha])["rejections"][:, 0]
    counts = rejections, table.read("replications", rows), table.read("undefined", rows)
    return [Rate(*map(int, of_cell)) for of_cell in zip(*counts, strict=True)]
