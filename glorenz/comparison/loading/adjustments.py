"""From the incomes as a file states them to those that are compared: divided, deflated, counted."""

from dataclasses import replace

import numpy as np

from glorenz.arrays import Floats
from glorenz.comparison.recipe import Recipe
from glorenz.data.doubts import Doubts
from glorenz.data.groups import Group, IncomeFile
from glorenz.data.names import column_key
from glorenz.errors import InputError

_NAMES_OF_COUNTS = {"count", "counts", "n", "freq", "frequency", "fweight", "cases", "number"}


def adjusted(recipe: Recipe, files: list[IncomeFile], groups: list[Group]) -> list[Group]:
    """The groups after --divide-by, --price-index and --count."""
    x, y = groups
    if recipe.divide_by:
        x = _divided(x, files[0].numbers_of(x, recipe.divide_by))
        y = _divided(y, files[1].numbers_of(y, recipe.divide_by))
    if recipe.price_index:
        x_prices, y_prices = recipe.price_index
        y = _divided(y, y_prices / x_prices)
    if recipe.count:
        x = _written_out(x, files[0].numbers_of(x, recipe.count))
        y = _written_out(y, files[1].numbers_of(y, recipe.count))
    elif recipe.weight and not recipe.has_design:
        _check_counts_as_weights(recipe.weight, x, y, files[0].doubts)
    return [x, y]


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


def _check_counts_as_weights(name: str, x: Group, y: Group, doubts: Doubts) -> None:
    """A table's counts give the right curves as weights too, but for a sample of a few rows."""
    if column_key(name) not in _NAMES_OF_COUNTS:
        return
    assert x.weights is not None and y.weights is not None
    weights = np.concatenate([x.weights, y.weights])
    if (weights == weights.round()).all() and weights.max() > 1:
        doubts.add(
            f"As a weight, {name} leaves the sample at {len(weights):,} rows.",
            f"If it counts the {weights.sum():,.0f} people who were sampled, give it as --count "
            "instead.",
            "counts",
        )
