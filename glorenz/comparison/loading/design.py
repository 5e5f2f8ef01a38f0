"""Placing two groups in the survey design that a recipe describes."""

from dataclasses import replace

import numpy as np

from glorenz.arrays import Integers
from glorenz.comparison.loading.replicate_weights import design_from_replicates
from glorenz.comparison.loading.strata import FileDesign, design_from_strata
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import Group, IncomeFile
from glorenz.errors import InputError
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, Survey, TwoSurveys


def with_design(
    recipe: Recipe, files: list[IncomeFile], groups: list[Group]
) -> tuple[list[Group], Survey, list[str]]:
    """The groups with their `units`, the design, and the design in words.

    Groups and filters are domains: the design is that of the whole file. Only the degrees of
    freedom are those of the groups' own rows.
    """
    survey: Survey
    if files[0] is files[1]:
        design = _design(recipe, files[0], groups)
        placed = [_placed(design, files[0], group) for group in groups]
        lines = design.lines
        own = _for_subgroup(design, placed)
        survey = own if recipe.df is None else replace(own, df=recipe.df)
    else:
        designs = [_design(recipe, f, [group]) for f, group in zip(files, groups, strict=True)]
        placed = list(map(_placed, designs, files, groups))
        x, y = (_for_subgroup(d, [group]) for d, group in zip(designs, placed, strict=True))
        survey = TwoSurveys(x, y, recipe.df)
        lines = ["The two files are independent surveys."]
        lines += [f"{side}: {' '.join(d.lines)}" for side, d in zip("xy", designs, strict=True)]
    return placed, survey, [*lines, _degrees_line(recipe, survey)]


def _for_subgroup(design: FileDesign, groups: list[Group]) -> Stratified | ReplicateWeights:
    assert isinstance(design.survey, Stratified | ReplicateWeights)
    units = [group.units for group in groups if group.units is not None]
    return design.survey.for_subgroup(np.concatenate(units))


def _placed(design: FileDesign, file: IncomeFile, group: Group) -> Group:
    return replace(group, units=_units(design, file, group))


def _units(design: FileDesign, file: IncomeFile, group: Group) -> Integers:
    """Each value's index into the design. The group is still in the order of its rows."""
    units = design.units[file.index_of(group)]
    if not design.has_unit_for_each_person:
        return units
    first_in_row = group.rows.searchsorted(group.rows)
    place_in_row = np.arange(len(units)) - first_in_row
    return units + place_in_row


def _design(recipe: Recipe, file: IncomeFile, groups: list[Group]) -> FileDesign:
    if not recipe.replicate_weights:
        return design_from_strata(file, recipe)
    used = np.isin(file.rows, np.concatenate([group.rows for group in groups]))
    design = design_from_replicates(file, recipe, used)
    if recipe.df is None and (design.survey.degrees_of_freedom or 0) < 1:
        raise InputError(
            f"{file.path}: the replicate weights are all the same, or multiples of each other, so "
            "they show no variance. Check the columns that --replicate-weights matches."
        )
    return design


def _degrees_line(recipe: Recipe, survey: Survey) -> str:
    rule = "the replicates' rank less 1" if recipe.replicate_weights else "PSUs less strata"
    rule += ", in the rows compared"
    if isinstance(survey, TwoSurveys):
        rule += ", added over both surveys"
    source = rule if recipe.df is None else "as given"
    return f"Degrees of freedom: {survey.degrees_of_freedom:,.10g} ({source})."
