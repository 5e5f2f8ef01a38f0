"""From the incomes as a file states them to those that are compared: divided, deflated, counted."""

from dataclasses import replace

import numpy as np

from glorenz.arrays import Floats
from glorenz.comparison.recipe import Recipe
from glorenz.data.doubts import Doubts
from glorenz.data.groups import Group, IncomeFile
from glorenz.data.names import column_key
from glorenz.errors import InputError
from glorenz.output.words import in_series

_NAMES_OF_COUNTS = {"count", "counts", "n", "freq", "frequency", "fweight", "cases", "number"}


def adjusted(recipe: Recipe, files: list[IncomeFile], groups: list[Group]) -> list[Group]:
    """The groups after --divide-by, --price-index and --count."""
    if name := recipe.divide_by:
        groups = [_divided(g, f.numbers_of(g, name)) for f, g in zip(files, groups, strict=True)]
    if prices := recipe.price_index:
        groups = [_divided(g, level / prices[0]) for g, level in zip(groups, prices, strict=True)]
    if name := recipe.count:
        groups = [
            _written_out(g, f.numbers_of(g, name)) for f, g in zip(files, groups, strict=True)
        ]
    elif recipe.weight and not recipe.has_design:
        _check_counts_as_weights(recipe.weight, groups, files[0].doubts)
    return groups


def adjustments_in_words(recipe: Recipe, names: list[str], groups: list[Group]) -> list[str]:
    """What was done to the file's incomes before the tests."""
    sentences = []
    if recipe.divide_by:
        sentences.append(f"Each income is divided by its row's {recipe.divide_by}.")
    if prices := recipe.price_index:
        sentences += [
            f"The incomes of {name} are multiplied by {prices[0]:.15g} / {level:.15g}, which puts "
            f"them at the prices of {names[0]}."
            for name, level in zip(names[1:], prices[1:], strict=True)
        ]
    if recipe.count:
        sizes = (f"{len(g.values):,} in {name}" for name, g in zip(names, groups, strict=True))
        sentences.append(
            f"Each row stands for as many people as its {recipe.count} says. That makes "
            f"{in_series(sizes)}."
        )
    return sentences


def _divided(group: Group, divisors: Floats | float) -> Group:
    with np.errstate(all="ignore"):
        values = group.values / divisors
    is_lost = ~np.isfinite(values)
    if is_lost.any():
        raise InputError(
            f"{group.file}, row {group.rows[is_lost][0]:,}: once divided, the income is too large "
            "to compute with. Check --divide-by and --price-index."
        )
    return replace(group, values=values)


def _written_out(group: Group, counts: Floats) -> Group:
    """One value for each person, as if the file had a row for each."""
    return group.take(np.arange(len(counts)).repeat(counts.astype(int)))


def _check_counts_as_weights(name: str, groups: list[Group], doubts: Doubts) -> None:
    """A table's counts give the right curves as weights too, but for a sample of a few rows."""
    if column_key(name) not in _NAMES_OF_COUNTS:
        return
    weights = np.concatenate([group.weights for group in groups if group.weights is not None])
    if (weights == weights.round()).all() and weights.max() > 1:
        doubts.add(
            f"As a weight, {name} leaves the sample at {len(weights):,} rows.",
            f"If it counts the {weights.sum():,.0f} people who were sampled, give it as --count "
            "instead.",
            "counts",
        )
