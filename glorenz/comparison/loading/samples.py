"""The samples that a recipe describes."""

import dataclasses
import functools
import itertools
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.comparison.loading.adjustments import adjusted, adjustments_in_words
from glorenz.comparison.loading.design import survey_of_two, with_designs
from glorenz.comparison.loading.independence import check_independence
from glorenz.comparison.loading.sources import Progress, find_groups
from glorenz.comparison.loading.strata import FileDesign
from glorenz.comparison.recipe import Recipe
from glorenz.data.doubts import Doubts
from glorenz.data.groups import Factors, Group, Selection, select
from glorenz.errors import InputError
from glorenz.inference.designs.base import SamplingDesign
from glorenz.inference.measures import curve_named


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """Any number of groups, each sorted, and how they were drawn."""

    recipe: Recipe
    names: list[str]
    groups: list[Group]
    designs: list[FileDesign]  # of each group's file, in a survey
    remarks: list[str]  # on the data: the doubts that were accepted, and what is harmless

    def pair(self, x: int, y: int) -> "Samples":
        """The groups at these two positions."""
        return dataclasses.replace(
            self,
            names=[self.names[x], self.names[y]],
            groups=[self.groups[x], self.groups[y]],
            designs=[self.designs[x], self.designs[y]] if self.designs else [],
        )

    @property
    def adjustments(self) -> list[str]:
        return adjustments_in_words(self.recipe, self.names, self.groups)

    @property
    def sampling(self) -> SamplingDesign:
        """The design of two groups."""
        return self._survey[0] if self.designs else self.recipe.sampling

    @property
    def design_lines(self) -> list[str]:
        """The survey's design of two groups, as it was understood."""
        return self._survey[1] if self.designs else []

    @functools.cached_property
    def _survey(self) -> tuple[SamplingDesign, list[str]]:
        return survey_of_two(self.recipe, self.designs, self.groups)


def read_samples(
    recipe: Recipe, folder: Path, progress: Progress, frames: Sequence[Any] = ()
) -> Samples:
    """Read all groups, or refuse them with every doubt about them."""
    with Doubts(recipe.as_is) as doubts:
        names, selections = find_groups(recipe, folder, frames, progress, doubts)
        files = [selection.file for selection in selections]
        columns = [selection.incomes[0] for selection in selections]
        groups = _selected(recipe, selections)
        if not recipe.price_index and not curve_named(recipe.curve).is_relative:
            _check_currencies(names, groups, doubts)
        check_independence(recipe, files, columns, groups)
        groups = adjusted(recipe, files, groups)
        designs: list[FileDesign] = []
        if recipe.has_design:
            groups, designs = with_designs(recipe, files, groups)
        if recipe.log:
            groups = list(map(_logged, groups, columns))
    if recipe.has_design:
        groups = [group.take(group.values.argsort()) for group in groups]
    elif recipe.is_paired:
        groups = _as_pairs(groups, recipe)
    else:
        groups = _as_independent(groups, recipe)
    return Samples(recipe, names, groups, designs, doubts.remarks)


def _selected(recipe: Recipe, selections: list[Selection]) -> list[Group]:
    factors = Factors(recipe.weight, recipe.divide_by, recipe.count)
    clusters = [*recipe.strata, *recipe.psu] if recipe.psu else []
    if recipe.replicate_weights:  # which hide the PSUs, but a household's members share a weight
        clusters = [str(recipe.weight)]
    if recipe.is_paired:
        return select([selections[0]._replace(incomes=recipe.columns)], factors, clusters)
    groups = select(selections, factors, clusters)
    for i, j in itertools.combinations(range(len(groups)), 2):
        if selections[i].file is selections[j].file:
            _check_overlap([groups[i], groups[j]], selections[i], selections[j])
    return groups


def _check_overlap(groups: list[Group], x: Selection, y: Selection) -> None:
    shared = np.intersect1d(groups[0].rows, groups[1].rows, assume_unique=True)
    if not len(shared):
        return
    seen = f"{len(shared):,} rows are in both groups, the first being row {shared[0]:,}."
    doubts = x.file.doubts
    if x.filters != y.filters or x.incomes == y.incomes:
        remedy = "The tests need independent samples, so give filters that no row passes both of."
        doubts.add(seen, remedy)
    else:
        remedy = "For pairs, name one file with --x-value and --y-value, and filter with --where."
        doubts.add(seen, remedy, "overlap")


def _check_currencies(names: list[str], groups: list[Group], doubts: Doubts) -> None:
    priced = [(name, g.currency) for name, g in zip(names, groups, strict=True) if g.currency]
    for (name, currency), (other, foreign) in itertools.pairwise(priced):
        if currency != foreign:
            doubts.add(
                f"The incomes of {name} are in {currency}, and those of {other} in {foreign}.",
                f"Give each group's price of 1 {priced[0][1]}, like --price-index 1,RATE. Lorenz "
                "curves (--curve lorenz) need no rate.",
                "currencies",
                topic="currencies",
            )


def _logged(group: Group, column: str) -> Group:
    bad = group.values <= 0
    if bad.any():
        raise InputError(
            f"{group.file}: {bad.sum():,} values of {column} are 0 or negative and have no "
            f"log, the first in row {group.rows[bad][0]:,}. Leave them out with "
            f"--where {shlex.quote(f'{column} > 0')}, or drop --log."
        )
    return dataclasses.replace(group, values=np.log(group.values))


def _as_independent(groups: list[Group], recipe: Recipe) -> list[Group]:
    seeds = np.random.SeedSequence(recipe.seed).spawn(len(groups))
    return [
        _subsample(_sorted(group), recipe.subsample, seed)
        for group, seed in zip(groups, seeds, strict=True)
    ]


def _as_pairs(groups: list[Group], recipe: Recipe) -> list[Group]:
    """Pairs are numbered in the order of their incomes, so the file's order does not matter."""
    x, y = groups
    keys = [y.values, x.values] if x.weights is None else [x.weights, y.values, x.values]
    order = np.lexsort(keys)  # by the last key first
    seed = np.random.SeedSequence(recipe.seed)  # the same for both, which keeps pairs together
    chosen = [_subsample(group.take(order), recipe.subsample, seed) for group in groups]
    pair_numbers = np.arange(len(chosen[0].values))
    return [_sorted(dataclasses.replace(group, units=pair_numbers)) for group in chosen]


def _sorted(group: Group) -> Group:
    """Sort the incomes, and their ties too, so that the order of the file's rows cannot matter."""
    values, weights = group.values, group.weights
    ties = [key for key in (group.units, weights) if key is not None]
    order = np.lexsort([*ties, values]) if ties else values.argsort()
    return group.take(order)


def _subsample(group: Group, size: int, seed: np.random.SeedSequence) -> Group:
    """Draw rows without replacement. A size of 0 keeps every row."""
    if not size:
        return group
    count = len(group.values)
    if size > count:
        raise InputError(f"A group has only {count:,} rows. Lower --subsample from {size:,}.")
    chosen = np.sort(np.random.default_rng(seed).choice(count, size, replace=False))
    dropped = dict(group.dropped)
    rows_drawn = len(np.unique(group.rows[chosen]))  # with counts, several values share a row
    if rows_drawn < group.rows_kept:
        dropped["not in the subsample"] = group.rows_kept - rows_drawn
    return dataclasses.replace(group.take(chosen), dropped=dropped)
