"""What is true of each result: the difference that it is about, and whether its null holds."""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.hypotheses import Null
from glorenz.store.methods import StoredMethod
from glorenz.store.table import ABSENT, ResultTable
from glorenz.study.loading import Study
from glorenz.study.procedures import SAME_DISTRIBUTION, UNKNOWN, Procedure
from glorenz.summaries.base import NullState


def judge(table: ResultTable, witness: ResultTable, *, is_planned: bool = False) -> None:
    """Give the table what another knows of the truth about its results.

    The counts of a test outlast a change in its measure or its null, but its truth does not. So the
    witness is heard only on methods that it has about the same measure, and with the same null.
    Where its config covers a result, it has the last word, even if that is "unknown".
    """
    scenarios, _, t, methods = table.positions_in(witness)
    scenario, _, at_t, method = table.keys_in(witness)
    origins = witness.find(scenario, 0, at_t, method)  # the truth is the same at every n
    is_covered = np.full(len(witness), is_planned)
    asked = [key[witness.is_asked] for key in witness.keys]
    is_covered[witness.find(asked[0], 0, *asked[2:])] = True

    pairs = [
        (ours, witness.labels.methods[position])
        for ours, position in zip(table.labels.methods, methods, strict=True)
    ]
    has_same_measure = np.array([_have_same_measure(*pair) for pair in pairs])
    has_same_null = has_same_measure & [ours.null == theirs.null for ours, theirs in pairs]
    differences, states = witness.columns["true_difference"], witness.columns["null_state"]
    for name, is_alike, is_known in (
        ("true_difference", has_same_measure, ~np.isnan(differences)),
        ("null_state", has_same_null, states != NullState.UNKNOWN),
    ):
        is_heard = (origins != ABSENT) & is_alike[table.keys.method]
        is_heard &= (is_known | is_covered)[origins]
        table.columns[name][is_heard] = witness.columns[name][origins[is_heard]]

    # The study's own curves belong to the scenarios, and no method has a say in them.
    is_shared, has_t = scenarios != ABSENT, t != ABSENT
    here, there = np.ix_(is_shared, has_t), np.ix_(scenarios[is_shared], t[has_t])
    for ours, theirs, at in (
        (table.true_differences, witness.true_differences[there], here),
        (table.true_curves, witness.true_curves[scenarios[is_shared]], is_shared),
    ):
        ours[at] = np.where(np.isnan(theirs) & (not is_planned), ours[at], theirs)


def _have_same_measure(one: StoredMethod, other: StoredMethod) -> bool:
    """Formats up to 3 knew an own measure only by its name."""
    fingerprints = {one.measure_fingerprint, other.measure_fingerprint} - {""}
    return one.measure == other.measure and len(fingerprints) <= 1


def record_truth(table: ResultTable, study: Study, rows: list[Integers]) -> None:
    """Fill in the truth of a table with just the study's labels, given the rows of its columns."""
    truth = study.truth
    table.true_differences[...] = truth.difference
    table.true_curves[...] = truth.curves
    for column, by_cell in zip(study.columns, rows, strict=True):
        procedure, *others = column.sources
        if others:  # a contrast goes by the truth of its tests
            continue
        by_scenario = by_cell.reshape(len(study.scenarios), len(study.settings.sizes), -1)
        differences = truth.of(procedure)
        if column.is_whole or procedure.is_about_whole_curve:  # one value stands for every t
            differences = largest(differences)[:, None]
        table.columns["true_difference"][by_scenario] = differences[:, None]
        if procedure.kind == "test":
            table.columns["null_state"][by_scenario] = null_states(study, procedure)[:, None]


def null_states(study: Study, test: Procedure) -> Integers:
    """A test's `NullState` by scenario and t. The second axis has length 1 if t does not matter."""
    truth = study.truth
    has_no_null = study.settings.samples == 1 and not test.takes_null_value
    if test.null == UNKNOWN or has_no_null:
        states = np.full((len(study.scenarios), 1), NullState.UNKNOWN.value)
    elif test.null == SAME_DISTRIBUTION:
        states = null_state(Null.EQUAL, truth.distance[:, None, None])
    elif test.is_whole or test.is_about_whole_curve:
        states = null_state(Null(test.null), truth.from_null(test, only_free=True)[:, None])
    else:  # each t is a grid of one point
        states = null_state(Null(test.null), truth.from_null(test)[..., None])
    for i, scenario in enumerate(study.scenarios):
        if test.is_undeclared and truth.shared_measures[i]:  # the test may be about that measure
            states[i] = NullState.UNKNOWN
        if test.own and scenario.is_null is not None:
            states[i] = NullState.BOUNDARY if scenario.is_null else NullState.FALSE
    return states


def null_state(null: Null, differences: Floats) -> Integers:
    """Whether the null holds, given the true differences along the last axis.

    That axis is the test's grid, less the points at which any two curves are equal.
    """
    # An unknown difference is tried as negative, zero and positive. The state is known if all three
    # give the same answer.
    answers = [null.holds(np.nan_to_num(differences, nan=guess)) for guess in (-1, 0, 1)]
    holds = np.all(answers, axis=0)
    fails = ~np.any(answers, axis=0)

    equal_points = (differences == 0).sum(axis=-1)
    if null.is_everywhere:
        is_boundary = equal_points == differences.shape[-1]
    else:  # the curves touch at one point, and the alternative holds at all the others
        is_never_reversed = (null.side.orient(differences) >= 0).all(axis=-1)
        is_boundary = (equal_points == 1) & is_never_reversed
    return np.select(
        [holds & is_boundary, holds, fails],
        [NullState.BOUNDARY, NullState.INSIDE, NullState.FALSE],
        NullState.UNKNOWN,
    )


def largest(differences: Floats) -> Floats:
    """The difference of greatest magnitude along the last axis, or NaN if any is unknown."""
    position = np.abs(differences).argmax(axis=-1, keepdims=True)
    return np.take_along_axis(differences, position, axis=-1)[..., 0]
