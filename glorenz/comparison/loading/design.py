"""Placing the groups in the survey design that a recipe describes."""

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


def with_designs(
    recipe: Recipe, files: list[IncomeFile], groups: list[Group]
) -> tuple[list[Group], list[FileDesign]]:
    """The groups with their `units`, and the design of each one's file.

    Groups and filters are domains: the design is that of the whole file.
    """
    of_file = {
        file: _design(recipe, file, [g for f, g in zip(files, groups, strict=True) if f is file])
        for file in dict.fromkeys(files)
    }
    designs = [of_file[file] for file in files]
    return list(map(_placed, designs, files, groups)), designs


def survey_of_two(
    recipe: Recipe, designs: list[FileDesign], groups: list[Group]
) -> tuple[Survey, list[str]]:
    """The design of two groups, also in words. Its degrees of freedom are those of their rows."""
    survey: Survey
    if designs[0] is designs[1]:
        own = _for_subgroup(designs[0], groups)
        survey = own if recipe.df is None else replace(own, df=recipe.df)
    else:
        x, y = (_for_subgroup(d, [group]) for d, group in zip(designs, groups, strict=True))
        survey = TwoSurveys(x, y, recipe.df)
    return survey, [*designs_in_words(["x", "y"], designs), _degrees_line(recipe, survey)]


def designs_in_words(names: list[str], designs: list[FileDesign]) -> list[str]:
    if all(design is designs[0] for design in designs):
        return designs[0].lines
    lines = [f"{name}: {' '.join(d.lines)}" for name, d in zip(names, designs, strict=True)]
    return ["The files are independent surveys.", *lines]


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
