"""Looking for rows that depend on each other in a way that the design does not allow for."""

import itertools

import numpy as np

from glorenz.comparison.loading.clusters import is_copy
from glorenz.comparison.loading.households import check_households, check_members_as_counts
from glorenz.comparison.loading.panels import check_imputations, check_panel
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import Group, IncomeFile

_NEAR = 4  # groups apart, as are the waves of a yearly panel among quarters


def check_independence(
    recipe: Recipe, files: list[IncomeFile], columns: list[str], groups: list[Group]
) -> None:
    """Doubt households, imputations and panels. Each group has its file and column of incomes."""
    if recipe.replicate_weights:
        return
    if recipe.count:
        if not recipe.psu:  # a PSU holds all the people of its rows
            for file, group in zip(files, groups, strict=True):
                check_members_as_counts(file, group, recipe.count)
        return
    # The remedy for the first of these that is found serves for the others too.
    if _has_households(recipe, files, columns, groups):
        return
    if not recipe.is_paired and _has_panel(recipe, files, groups):
        return
    for file, group in zip(files, groups, strict=True):
        check_imputations(file, group, recipe)


def _has_panel(recipe: Recipe, files: list[IncomeFile], groups: list[Group]) -> bool:
    """The waves of a panel are mostly in order, so of many groups only near ones are checked."""
    for i, j in itertools.combinations(range(len(groups)), 2):
        if j - i <= _NEAR and check_panel([files[i], files[j]], [groups[i], groups[j]], recipe):
            return True
    return False


def _has_households(
    recipe: Recipe, files: list[IncomeFile], columns: list[str], groups: list[Group]
) -> bool:
    nobody = np.empty(0)
    first = np.sort(groups[0].values)
    if all(is_copy(first, np.sort(group.values)) for group in groups[1:]):
        return check_households(files[0], columns[0], groups[:1], recipe, nobody)
    if len(set(zip(files, columns, strict=True))) == 1:  # a household may span the groups
        return check_households(files[0], columns[0], groups, recipe, nobody)
    found = []
    for i, group in enumerate(groups):
        other = nobody if recipe.is_paired else groups[i - 1].values
        found.append(check_households(files[i], columns[i], [group], recipe, other))
    return any(found)
