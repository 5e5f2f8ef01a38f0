"""What a cube records of its populations: their true curves, and whether each null holds."""

import numpy as np
import xarray as xr

from glorenz.arrays import Floats, Integers
from glorenz.inference.hypotheses import Null
from glorenz.store.schema import Family, NullState, family_of
from glorenz.study.loading import Study
from glorenz.study.procedures import SAME_DISTRIBUTION, UNKNOWN, Procedure


def unknown_truth(families: list[Family], sizes: dict[str, int]) -> dict[str, xr.Variable]:
    """The variables that hold the truth, with every value unknown. None of them depends on n."""

    def filled(dims: tuple[str, ...], unknown: float) -> xr.Variable:
        return xr.Variable(dims, np.full([sizes[dim] for dim in dims], unknown))

    variables = {
        "true_difference": filled(("scenario", "t"), np.nan),
        "true_curve": filled(("scenario", "population", "true_t"), np.nan),
    }
    for family in families:
        dims = tuple(dim for dim in family.dims if dim != "n")
        if family.kind != "contrast":
            variables[family.true_difference] = filled(dims, np.nan)
        if family.kind == "test":
            variables[f"{family.prefix}null_state"] = filled(dims, NullState.UNKNOWN.value)
    return variables


def record_truth(cube: xr.Dataset, study: Study) -> None:
    """Fill in the truth of a cube that has just the study's labels."""
    truth = study.truth
    cube["true_difference"].data[...] = truth.difference
    cube["true_curve"].data[...] = truth.curves
    for column in study.columns:
        if column.kind == "contrast":
            continue
        (procedure,) = column.sources
        family = family_of(column.kind, column.is_whole)
        position = cube.indexes[family.method_dim].get_loc(column.name)
        differences = truth.of(procedure)
        if family.is_whole:
            differences = largest(differences)
        elif procedure.is_about_whole_curve:  # it has one result, which stands at every t
            differences = largest(differences)[:, None]
        cube[family.true_difference].data[..., position] = differences
        if family.kind == "test":
            states = null_states(study, procedure)
            stored_states = cube[f"{family.prefix}null_state"].data
            stored_states[..., position] = states[:, 0] if family.is_whole else states


def null_states(study: Study, test: Procedure) -> Integers:
    """A test's `NullState` by scenario and t. The second axis has length 1 if t does not matter."""
    truth = study.truth
    if test.null == UNKNOWN:
        states = np.full((len(study.scenarios), 1), NullState.UNKNOWN.value)
    elif test.null == SAME_DISTRIBUTION:
        states = null_state(Null.EQUAL, truth.distance[:, None, None])
    elif test.is_whole or test.is_about_whole_curve:
        states = null_state(Null(test.null), truth.of(test, only_free=True)[:, None])
    else:  # each t is a grid of one point
        states = null_state(Null(test.null), truth.of(test)[..., None])
    for i, scenario in enumerate(study.scenarios):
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
