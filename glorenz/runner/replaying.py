"""One replication of a study, made again from its config."""

import contextlib
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from glorenz.arrays import Floats, Integers
from glorenz.cluster.child import Child, Crash
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference import backend
from glorenz.inference.intervals import Interval
from glorenz.inference.methods.base import Outcome
from glorenz.simulation.blocks import (
    BlockResults,
    CellSimulator,
    DataGeneratingProcess,
    SharedSettings,
)
from glorenz.simulation.checks import Checks
from glorenz.simulation.guard import describe_crash, try_replication
from glorenz.simulation.own import ProcedureFailure
from glorenz.study.config import MAX_REPLICATIONS
from glorenz.study.designs import Samples
from glorenz.study.loading import Config, Study, load_study, truth_of
from glorenz.study.parameters import as_meant, split_name
from glorenz.study.procedures import OwnCode, Procedure, at_level
from glorenz.study.scenarios import Scenario
from glorenz.study.sizes import SingleSize, SizePair, size_label
from glorenz.study.usercode import describe_exception
from glorenz.userinput.settings import Settings, Text, WholeNumber, validate
from glorenz.userinput.yamlfile import Document


class _Choice(Settings):
    scenario: Text | None
    n: SizePair | None
    replication: Annotated[WholeNumber, Field(ge=0, lt=MAX_REPLICATIONS)]


class _OneSampleChoice(_Choice):
    n: SingleSize | None


@dataclass(frozen=True, repr=False)
class Replay:
    """The samples of one replication, and what each method made of them. See `replay`."""

    scenario: str
    replication: int
    t: Floats
    x: Floats
    y: Floats
    x_weights: Floats | None
    y_weights: Floats | None
    x_clusters: Integers | None
    y_clusters: Integers | None
    is_paired: bool
    pvalues: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)
    estimates: dict[str, Any] = field(default_factory=dict)
    standard_errors: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, BaseException] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)

    def samples(self) -> pd.DataFrame:
        """A row for each income, with its `sample`, and any `weight`, `pair` and `cluster`."""
        sizes = len(self.x), len(self.y)
        parts: dict[str, Any] = {
            "income": (self.x, self.y),
            "weight": (self.x_weights, self.y_weights),
            "pair": [np.arange(n) if self.is_paired else None for n in sizes],
            "cluster": (self.x_clusters, self.y_clusters),
        }
        columns = {name: np.concatenate(two) for name, two in parts.items() if two[0] is not None}
        return pd.DataFrame({"sample": np.repeat(["x", "y"], sizes), **columns})

    def results(self) -> pd.DataFrame:
        """A row for each method and t, with its test, or its `estimate` and limits or error."""
        rows = [
            {"method": name, "pvalue": pvalue, "statistic": self.statistics.get(name, np.nan)}
            for name, pvalue in self.pvalues.items()
        ]
        rows += [
            {"method": name, "estimate": self.estimates[name], **limits._asdict()}
            for name, limits in self.intervals.items()
        ]
        rows += [
            {"method": name, "estimate": self.estimates[name], "standard_error": error}
            for name, error in self.standard_errors.items()
        ]
        frames = []
        for row in rows:
            t = self.t if any(map(np.ndim, row.values())) else [np.nan]
            frames.append(pd.DataFrame({"method": row["method"], "t": t, **row}))
        return pd.concat(frames, ignore_index=True)

    @property
    def title(self) -> str:
        n = size_label((len(self.x), len(self.y)))
        return f"Replication {self.replication} of scenario {self.scenario!r}, n = {n}"

    def __repr__(self) -> str:
        errors = [f"{name}: {describe_exception(error)}" for name, error in self.errors.items()]
        return "\n".join([self.title, self.results().to_string(index=False, na_rep=""), *errors])


def replay(
    config: Config,
    *,
    scenario: str | None = None,
    n: Any = None,
    replication: int,
    isolated: bool = False,
) -> Replay:
    """Draw one replication of a study again, and run every method on it. No store is needed.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys.
    scenario : str, optional
        Its name, like "null" or "shift:s=3.5". It may be left out if there is only one.
    n : str or pair of ints, optional
        The sample sizes, like "20x30" or (20, 30), or one number in a study of one sample. They
        may be left out if the scenario has no others.
    replication : int
        Its number, counting from 0.
    isolated : bool
        Whether to try own code in another process first. A crash, which would end this process,
        is then among the `errors`.

    Returns
    -------
    Replay
        With the fields below. `samples()` and `results()` give the same as data frames.

        x, y
            The samples, in the order drawn. Pairs have the same position in both. In a study of
            one sample, y is empty.
        x_weights, y_weights, x_clusters, y_clusters
            None unless the scenario has them.
        scenario, replication, is_paired, t
            Which replication this is, whether its samples are pairs, and the config's values of t.
        pvalues, statistics
            By the test's name, an array over t, or one number for a whole-curve test. An own
            test has a statistic only if it returns one.
        intervals, estimates, standard_errors
            By name, an interval's `low` and `high`, the estimate of an interval or an estimator,
            and an estimator's standard error. Several levels have names like `adf:confidence=0.9`.
            An estimator is called like `estimator mine` if another interval has its name.
        errors, warnings
            By name, the exception and the warnings of own code. After an exception its results
            are NaN, and `pdb.post_mortem(error.__traceback__)` shows where it was raised.

    Examples
    --------
    >>> config = {"seed": 1, "replications": 1000, "t": [0.5], "sizes": [[20, 30]],
    ...           "methods": ["adf"], "scenarios": {"null": {"x": "chi2(4)", "y": "chi2(4)"}}}
    >>> one = replay(config, scenario="null", n="20x30", replication=17)
    >>> one.x.shape, one.y.shape, one.pvalues["adf"].shape
    ((20,), (30,), (1,))
    """
    study = load_study(config)
    choice = {"scenario": scenario, "n": n, "replication": replication}
    form = _OneSampleChoice if study.settings.samples == 1 else _Choice
    checked = validate(form, Document(choice, "replay"))
    chosen = _scenario(study, checked.scenario)
    asked = list(study.sizes_of(chosen))
    sizes = checked.n or _only(asked, "--n", [size_label(each) for each in asked])
    if problem := chosen.design.obstacle(*sizes):
        raise InputError(f"In scenario {chosen.name!r}, {problem}")
    source = DataGeneratingProcess(chosen.x, chosen.y, chosen.design)
    t = np.array(study.settings.t)
    # The scenario comes last, also if `solve` has added it. Its baseline is among the others.
    truth = truth_of([*study.scenarios, chosen], study.settings)
    null_values = {p: truth.null_values(p)[-1] for p in study.procedures if p.takes_null_value}
    settings = SharedSettings.of(study.settings)
    simulator = CellSimulator(settings, source, sizes, t, null_values=null_values)
    block, row = divmod(checked.replication, simulator.block_length)
    crashes = {}
    if isolated and study.has_own_code:
        crashes = _crashes(simulator, study.procedures, checked.replication)
    try:
        with backend.choose(backend.Choice.KERNELS):  # as in a study, to the last digit
            samples = Checks().samples(simulator, block)
    except (Exception, SystemExit) as error:
        raise InputError(f"The samples cannot be drawn: {describe_exception(error)}") from error

    drawn: dict[str, Any] = {
        name: None if values is None else values[row].copy()
        for name, values in samples._asdict().items()
    }
    replayed = Replay(
        chosen.name, checked.replication, t, **drawn, is_paired=chosen.design.is_paired
    )
    _run_methods(replayed, study.procedures, simulator, samples, crashes)
    return replayed


def _run_methods(
    replayed: Replay,
    procedures: list[Procedure],
    simulator: CellSimulator,
    samples: Samples,
    crashes: dict[OwnCode | None, InputError],
) -> None:
    """Fill in each procedure's results, given the samples of the replication's block."""
    block, row = divmod(replayed.replication, simulator.block_length)
    done: dict[OwnCode | None, BlockResults] = {}
    for own, group in _by_function(procedures).items():
        if own in crashes:
            done[own] = BlockResults(row, {}, {}, ProcedureFailure(group[0], row, crashes[own]))
            continue
        unsorted = samples._replace(x=samples.x.copy(), y=samples.y.copy())
        with backend.choose(backend.Choice.KERNELS):
            done[own] = Checks().evaluate(simulator, block, unsorted, group, range(row, row + 1))
    for procedure in procedures:
        _record(replayed, procedure, _name(procedure, procedures), done[procedure.own], row)


def _by_function(procedures: list[Procedure]) -> dict[OwnCode | None, list[Procedure]]:
    """Each own function runs by itself, so that its failure keeps no other result from being shown.

    The built-in methods are under None.
    """
    groups: dict[OwnCode | None, list[Procedure]] = {}
    for procedure in procedures:
        groups.setdefault(procedure.own, []).append(procedure)
    return groups


def _crashes(
    simulator: CellSimulator, procedures: list[Procedure], replication: int
) -> dict[OwnCode | None, InputError]:
    """The own functions that end their process in this replication."""
    groups = [group for own, group in _by_function(procedures).items() if own]
    crashes: dict[OwnCode | None, InputError] = {}
    with contextlib.closing(Child((simulator, groups), is_quiet=True)) as child:
        try:
            child.call(try_replication, None, replication)
        except Crash as crash:
            raise InputError(f"The samples cannot be drawn: a sampler {crash}.") from None
        for i, (procedure, *_) in enumerate(groups):
            try:
                child.call(try_replication, i, replication)
            except Crash as crash:
                crashes[procedure.own] = InputError(describe_crash(crash, procedure))
    return crashes


def _name(procedure: Procedure, procedures: list[Procedure]) -> str:
    """One that no other result of the same sort has."""
    if procedure.has_other_levels:
        return at_level(procedure.name, procedure.confidence)
    # Our interval and our estimator of one measure have the same estimate, and may share a name.
    is_taken = procedure.kind == "estimator" and any(
        (p.own, p.measure, p.ignores_design)
        != (procedure.own, procedure.measure, procedure.ignores_design)
        for p in procedures
        if p.kind == "interval" and p.name == procedure.name
    )
    return f"estimator {procedure.name}" if is_taken else procedure.name


def _record(
    replayed: Replay, procedure: Procedure, name: str, done: BlockResults, row: int
) -> None:
    def take(values: Floats | None) -> Any:
        if values is None:
            return np.nan if procedure.is_whole else np.full(len(replayed.t), np.nan)
        at_t = np.ravel(values[row]).copy()
        return float(at_t[0]) if procedure.is_whole else at_t

    found = done.results.get(procedure)
    if procedure.kind == "interval":
        low, high, replayed.estimates[name] = map(take, found or [None] * 3)
        replayed.intervals[name] = Interval(low, high)
    elif procedure.kind == "estimator":
        replayed.estimates[name], replayed.standard_errors[name] = map(take, found or [None] * 2)
    else:
        parts = (found.statistic, found.pvalues()) if isinstance(found, Outcome) else (None, None)
        statistic, replayed.pvalues[name] = map(take, parts)
        if not procedure.own or not np.isnan(statistic).all():
            replayed.statistics[name] = statistic
    if done.failure and str(done.failure.procedure) == str(procedure):
        replayed.errors[name] = done.failure.error
    if own := done.own.get(procedure):
        if row in own.errors:
            replayed.errors[name] = own.errors[row]
        for first, (length, texts) in own.warnings.items():
            if first <= row < first + length:
                replayed.warnings[name] = texts


def _scenario(study: Study, name: str | None) -> Scenario:
    names = [scenario.name for scenario in study.scenarios]
    if name is None:
        return _only(study.scenarios, "--scenario", names)
    for scenario in study.scenarios:
        if scenario.name == name:
            return scenario

    # A swept value may be spelt in another way, or with its rounding error.
    sweep, values = split_name(name)
    members = [
        s for s in study.scenarios if s.sweep == sweep and s.parameters.keys() == values.keys()
    ]
    largest = {key: max((abs(s.parameters[key]) for s in members), default=0) for key in values}
    meant = {key: as_meant(value, largest[key]) for key, value in values.items()}
    for scenario in members:
        if scenario.parameters in (values, meant):
            return scenario

    # `solve` adds these scenarios to a store.
    for twin in (scenario.against_itself() for scenario in study.scenarios):
        if twin.name == name:
            return twin
    raise InputError(f"The config has no scenario {shorten(name)}. {suggest(name, names)}")


def _only(choices: list[Any], option: str, labels: list[str]) -> Any:
    if len(choices) > 1:
        raise InputError(f"Give {option}, as the config has several. {suggest('', labels)}")
    return choices[0]
