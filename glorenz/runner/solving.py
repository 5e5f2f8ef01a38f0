"""The sample size at which each of a study's tests reaches a power."""

import dataclasses
import math
import os
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import xarray as xr

from glorenz.errors import InputError
from glorenz.inference import BRADLEY
from glorenz.runner.search import Rate, ladder, search
from glorenz.runner.session import Session, open_session
from glorenz.store.blank import null_states
from glorenz.store.schema import NullState, family_of, rate_and_error, wilson_interval
from glorenz.study.config import MAX_SAMPLE_SIZE, SampleSize
from glorenz.study.design import Config, Study, load_study, truth_of
from glorenz.study.overview import listed
from glorenz.study.scenarios import Scenario
from glorenz.userinput.settings import Level, Settings, validate
from glorenz.userinput.yamlfile import Document

if TYPE_CHECKING:
    from distributed import Client

_COLUMNS = "scenario t method n1 n2 power mc_se n1_low n1_high alpha size note".split()  # noqa: SIM905


class _Goal(Settings):
    power: Level
    alpha: Level | None
    min_n: SampleSize
    max_n: SampleSize


class _Target(NamedTuple):
    """One test in one scenario. A whole-curve test has NaN for t."""

    scenario: Scenario
    column: int
    t: float
    state: int


Requests = list[tuple[Scenario, int]]  # and n1
Steps = Generator[Requests, list[Rate], dict[str, Any]]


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

    The two sizes keep the ratio of the config's first pair. Each size that is tried is added to
    the study's store, so calling again resumes.

    config: the path of a YAML file, or a dict with the same keys.
    power: the rejection rate to reach.
    alpha: the level. By default, the config's level that is nearest to 0.05.
    min_n, max_n: the limits on the smaller and on the larger sample.
    client, output, replications, workers, scheduler, overwrite, progress: as in `run_study`.

    The result has a row for each scenario, t and method, any swept parameters, and these columns:

    n1, n2: the sizes. They are missing if the null is true, or if no size reaches the power.
    power, mc_se: the rate simulated at those sizes, or else at the largest, and its error.
    n1_low, n1_high: a 95% interval for n1, which more replications make narrower.
    alpha, size: the level, and the test's rate at those sizes in a scenario where its null holds.
    note: why there are no sizes, or why they should not be trusted.

    For example:

        sizes = glorenz.solve("study.yaml", power=0.9, alpha=0.01)
        print(sizes[["scenario", "t", "method", "n1", "n2"]])
    """
    study = load_study(
        config, output=output, replications=replications, workers=workers, scheduler=scheduler
    )
    asked = {"power": power, "alpha": alpha, "min_n": min_n, "max_n": max_n}
    solver = _Solver(study, validate(_Goal, Document(asked, "solve")))
    with open_session(study, client=client, overwrite=overwrite, progress=progress) as session:
        return solver.run(session)


class _Solver:
    """Runs all searches side by side, so that each round is one run on the cluster."""

    def __init__(self, study: Study, goal: _Goal) -> None:
        self._study, self._goal = study, goal
        self._alpha = goal.alpha or min(study.settings.alpha, key=lambda a: abs(a - 0.05))
        self._start, n2 = study.settings.sizes[0]
        self._ratio = n2 / self._start
        if goal.power <= self._alpha:
            raise InputError(f"The power must be above the level, {self._alpha:g}. Try 0.8.")
        self._targets = list(self._all_targets())
        if not self._targets:
            raise InputError("The config has no tests. Add `methods` or `curve_methods`.")

    def run(self, session: Session) -> pd.DataFrame:
        steps = [self._steps(target) for target in self._targets]
        rows: dict[int, dict[str, Any]] = {}
        answers: dict[int, Any] = dict.fromkeys(range(len(steps)))
        while True:
            asked = {}
            for i, answer in answers.items():
                try:
                    asked[i] = steps[i].send(answer)
                except StopIteration as end:
                    rows[i] = end.value
            if not asked:
                return self._frame([rows[i] for i in range(len(steps))])
            cube, computed, _ = session.run(study := self._round(asked))
            if computed:
                session.reporter.say(f"Tried n = {listed(study.size_labels)}")
            answers = {i: [self._rate(cube, self._targets[i], *r) for r in asked[i]] for i in asked}

    def _all_targets(self) -> Iterator[_Target]:
        study = self._study
        tests = {i: c for i, c in enumerate(study.columns) if c.kind == "test"}
        states = {i: null_states(study, column.sources[0]) for i, column in tests.items()}
        for s, scenario in enumerate(study.scenarios):
            for j, t in enumerate([*study.settings.t, math.nan]):
                for i in (i for i, column in tests.items() if column.is_whole == math.isnan(t)):
                    yield _Target(scenario, i, t, states[i][s, min(j, states[i].shape[1] - 1)])

    def _steps(self, target: _Target) -> Steps:
        scenario, goal = target.scenario, self._goal
        if target.state >= NullState.INSIDE:
            return {"note": "The null is true, so there is no power to reach."}
        sizes, multiple = self._ladder(scenario)
        inner = search(sizes, self._start, goal.power, self._alpha, multiple)
        try:
            wanted = next(inner)
            while True:
                wanted = inner.send((yield [(scenario, n) for n in wanted]))
        except StopIteration as end:
            found = end.value
        rate, *null = yield [(scenario, found.n), (self._null(target), found.n)][
            : 1 + found.is_reached
        ]
        row: dict[str, Any] = dict(
            zip(("power", "mc_se"), map(float, rate_and_error(*rate)), strict=True)
        )
        n1, n2 = self._sizes(found.n)
        if not found.is_reached:
            return row | {
                "note": f"No size up to {n1}x{n2} reaches the power; --max-n sets that limit."
            }
        notes = [self._judged(target, null[0])]
        if found.n == sizes[0]:
            notes.append("The smallest size allowed already reaches the power.")
        elif math.isnan(found.low + found.high):
            notes.append("The interval is open: add replications, or widen the limits on n.")
        if wilson_interval(rate.value, rate.replications, z=3)[1] < goal.power:
            notes.append("The power falls short at just these sizes, as it is not smooth in n.")
        if target.state == NullState.UNKNOWN:
            notes.append("It is not known whether the null is false.")
        row |= {"n1": n1, "n2": n2, "n1_low": found.low, "n1_high": found.high}
        return row | {"size": null[0].value, "note": " ".join(filter(None, notes))}

    def _ladder(self, scenario: Scenario) -> tuple[list[int], int]:
        """Clusters stay whole in the first sample, and each sample has two or more."""
        multiple = scenario.design.clusters.size if scenario.design.clusters else 1
        least = math.ceil(max(self._goal.min_n, 2 * multiple) / min(self._ratio, 1))
        most = math.floor(min(self._goal.max_n, MAX_SAMPLE_SIZE) / max(self._ratio, 1))
        if -(-least // multiple) > most // multiple:
            raise InputError("No sizes in the config's ratio lie within the limits. Raise --max-n.")
        return ladder(self._start, least, most, multiple), multiple

    def _sizes(self, n1: int) -> tuple[int, int]:
        return n1, round(n1 * self._ratio)

    def _null(self, target: _Target) -> Scenario:
        """The baseline, if the test's null holds there. Otherwise x against itself."""
        scenario, place = target.scenario, (target.column, repr(target.t))
        twins = (t for t in self._targets if (t.column, repr(t.t)) == place)
        nulls = [t.scenario for t in twins if t.state >= NullState.INSIDE]
        own = scenario.x.identity, scenario.x.identity, scenario.design.spelt("identity")
        usable = [s for s in nulls if s.name == scenario.baseline]
        usable += [s for s in nulls if s.identities == own]
        first = next(s for s in self._study.scenarios if s.identities[::2] == own[::2])
        made = Scenario(f"{first.name}:null", first.x, first.x, None, first.design, True)
        return usable[0] if usable else made

    def _judged(self, target: _Target, size: Rate) -> str:
        """A size is off if it is outside Bradley's range, and three standard errors from alpha."""
        low, high = wilson_interval(size.value, size.replications, z=3)
        is_two_sided = self._study.columns[target.column].sources[0].has_exact_size
        if size.value > BRADLEY[1] * self._alpha and low > self._alpha:
            return "The test is liberal at these sizes, so its power is inflated."
        if size.value < BRADLEY[0] * self._alpha and high < self._alpha and is_two_sided:
            return "The test is conservative at these sizes."
        return ""

    def _round(self, asked: dict[int, Requests]) -> Study:
        """The study of just these cells, each with the tests that asked for it."""
        study, wanted = self._study, dict[tuple[str, int], set[int]]()
        scenarios = {scenario.name: scenario for scenario in study.scenarios}
        for i, requests in asked.items():
            for scenario, n1 in requests:
                scenarios.setdefault(scenario.name, scenario)
                wanted.setdefault((scenario.name, n1), set()).add(self._targets[i].column)
        names, sizes = list(scenarios), sorted({n1 for _, n1 in wanted})
        alphas = sorted({*study.settings.alpha, self._alpha})
        changes = {"sizes": list(map(self._sizes, sizes)), "alpha": alphas}
        every = list(scenarios.values())
        return dataclasses.replace(
            study,
            settings=study.settings.model_copy(update=changes),
            scenarios=every,
            truth=study.truth if every == study.scenarios else truth_of(every, study.settings),
            only={
                names.index(name) * len(sizes) + sizes.index(n1): tuple(sorted(columns))
                for (name, n1), columns in wanted.items()
            },
        )

    def _rate(self, cube: xr.Dataset, target: _Target, scenario: Scenario, n1: int) -> Rate:
        column = self._study.columns[target.column]
        family, n = family_of("test", column.is_whole), "{}x{}".format(*self._sizes(n1))
        labels = {"scenario": scenario.name, "n": n, "t": target.t, family.method_dim: column.name}
        at = tuple(cube.indexes[dim].get_loc(labels[dim]) for dim in family.dims)
        arrays, level = family.arrays(cube), cube.indexes["alpha"].get_loc(self._alpha)
        return Rate(int(arrays["rejections"][*at, level]), int(arrays["replications"][at]))

    def _frame(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        parameters = dict.fromkeys(name for s in self._study.scenarios for name in s.parameters)
        records = [
            {"scenario": t.scenario.name, "t": t.t, "method": self._study.columns[t.column].name}
            | {"alpha": self._alpha, **row, **t.scenario.parameters}
            for t, row in zip(self._targets, rows, strict=True)
        ]
        return pd.DataFrame(records).reindex(columns=[*_COLUMNS, *parameters])
