"""What `solve` is asked for, and the tests and scenarios that it is asked of."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from glorenz.errors import InputError
from glorenz.runner.sizing.search import ladder
from glorenz.store.blank import null_states
from glorenz.store.schema import NullState
from glorenz.study.config import SampleSize
from glorenz.study.design import Study
from glorenz.study.scenarios import Scenario
from glorenz.userinput.settings import Level, Settings, validate
from glorenz.userinput.yamlfile import Document


class _Options(Settings):
    power: Level
    alpha: Level | None
    min_n: SampleSize
    max_n: SampleSize


@dataclass(frozen=True)
class Goal:
    power: float
    alpha: float
    min_n: int  # of the smaller sample
    max_n: int  # of the larger one
    start: tuple[int, int]  # the config's first sizes, whose ratio is kept

    @classmethod
    def of(cls, study: Study, **options: Any) -> Self:
        asked = validate(_Options, Document(options, "solve"))
        alpha = asked.alpha or min(study.settings.alpha, key=lambda level: abs(level - 0.05))
        if asked.power <= alpha:
            raise InputError(f"The power must be above the level, {alpha:g}. Try 0.8.")
        return cls(asked.power, alpha, asked.min_n, asked.max_n, study.settings.sizes[0])

    def sizes(self, n1: int) -> tuple[int, int]:
        return n1, round(n1 * self.start[1] / self.start[0])

    def ladder(self, multiple: int) -> list[int]:
        """The values of n1 to try. Each sample holds at least two multiples."""
        ratio = self.start[1] / self.start[0]
        least = math.ceil(max(self.min_n, 2 * multiple) / min(ratio, 1))
        most = math.floor(self.max_n / max(ratio, 1))
        if -(-least // multiple) > most // multiple:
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
    nulls = {scenario.identities: scenario for scenario in reversed(study.scenarios)}
    for s, scenario in enumerate(study.scenarios):
        made = scenario.against_itself()
        twin = nulls.setdefault(made.identities, made)
        b = positions.get(scenario.baseline or "", s)
        for j, t in enumerate([*study.settings.t, math.nan]):
            for i in (i for i, column in tests.items() if column.is_whole == math.isnan(t)):
                at_t = states[i][:, min(j, states[i].shape[1] - 1)]
                null = study.scenarios[b] if at_t[b] >= NullState.INSIDE else twin
                yield Target(scenario, i, t, NullState(at_t[s]), null)
