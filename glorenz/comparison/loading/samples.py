"""The two samples that a recipe describes."""

import dataclasses
import re
import shlex
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.comparison.loading.design import with_design
from glorenz.comparison.recipe import Recipe
from glorenz.data.columns import ReadOptions
from glorenz.data.doubts import warn
from glorenz.data.filters import Filter
from glorenz.data.groups import IN_OTHER_GROUP, Group, IncomeFile, Selection
from glorenz.data.markers import check_markers
from glorenz.data.names import as_number, reading
from glorenz.errors import DataWarning, InputError
from glorenz.inference.designs.base import SamplingDesign

Progress = Callable[[float, str], None]


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """x and y, each sorted, and how they were drawn."""

    names: list[str]
    groups: list[Group]
    sampling: SamplingDesign
    is_paired: bool
    design_lines: list[str] = dataclasses.field(default_factory=list)  # the design as understood
    cautions: list[str] = dataclasses.field(default_factory=list)  # the warnings about the data


def read_samples(
    recipe: Recipe, folder: Path, progress: Progress, frames: Sequence[Any] = ()
) -> Samples:
    """Read both samples. Each warning is issued once, even if an error follows, and is kept."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            samples = _read(recipe, _open_files(recipe, folder, frames, progress))
    finally:
        issued = {str(warning.message): warning.category for warning in caught}
        for message, category in issued.items():
            warnings.warn(message, category, stacklevel=3)
    cautions = [message for message, category in issued.items() if category is DataWarning]
    return dataclasses.replace(samples, cautions=cautions)


def _open_files(
    recipe: Recipe, folder: Path, frames: Sequence[Any], progress: Progress
) -> list[IncomeFile]:
    """The files of x and y. If they are the same file, it is read once and given twice.

    `frames`, if not empty, has an entry for each of the recipe's files: a data frame to read in
    its place, or None.
    """
    frames = frames or [None]
    sides = [(recipe.files[i], frames[i]) for i in (0, -1)]
    paths = [folder / Path(n).expanduser() if frame is None else Path(n) for n, frame in sides]
    shared = [recipe.by, recipe.weight, recipe.strata, recipe.psu, recipe.fpc]
    columns = [
        [name for name in (income, *shared, *(f.column for f in recipe.where + own)) if name]
        for income, own in zip(recipe.columns, (recipe.x_where, recipe.y_where), strict=True)
    ]

    def opened(side: int, wanted: list[str]) -> IncomeFile:
        options = ReadOptions(
            recipe.decimal,
            recipe.sheet,
            recipe.encoding,
            recipe.missing,
            lambda share: progress(share, f"reading {paths[side].name}"),
            recipe.replicate_weights,
            recipe.keep_labelled,
        )
        return IncomeFile(paths[side], wanted, options, sides[side][1])

    is_one = frames[0] is frames[-1] and paths[0].resolve() == paths[1].resolve()
    files = [opened(0, columns[0] + columns[1])] * 2 if is_one else [*map(opened, (0, 1), columns)]
    check_markers(recipe.missing, [name for file in files for name in file.cells])
    return files


def _read(recipe: Recipe, files: list[IncomeFile]) -> Samples:
    labels = recipe.groups or (_only_labels(files, recipe.by) if recipe.by else [])
    groups = _select(recipe, files, labels)
    _check_currencies(*groups)
    if recipe.log:
        groups = [_logged(g, column) for g, column in zip(groups, recipe.columns, strict=True)]
    if recipe.log and recipe.curve == "lorenz":
        warn(
            "--log with --curve lorenz measures the inequality of the logs, which changes with "
            "the unit of money and is not the inequality of the incomes. Drop --log."
        )
    sampling, lines = recipe.sampling, list[str]()
    if recipe.has_design:
        groups, sampling, lines = with_design(recipe, files, groups)
        groups = [group.take(group.values.argsort()) for group in groups]
    else:
        groups = (_as_pairs if recipe.is_paired else _as_independent)(groups, recipe)
    names = _names(recipe, labels, [file.path for file in files])
    return Samples(names, groups, sampling, recipe.is_paired, lines)


def _select(recipe: Recipe, files: list[IncomeFile], labels: list[str]) -> list[Group]:
    if recipe.is_paired:
        return files[0].groups([Selection(recipe.columns, recipe.where)], recipe.weight)
    is_one_file = files[0] is files[1]
    own = [[*recipe.where, *recipe.x_where], [*recipe.where, *recipe.y_where]]
    for filters, label in zip(own, labels, strict=False):
        by, reason = str(recipe.by), IN_OTHER_GROUP if is_one_file else "not in the group"
        either = [Filter("", by, "=", tuple(labels), "in neither group")] if is_one_file else []
        filters[:0] = [*either, Filter("", by, "=", (label,), reason)]
    sides = [Selection([c], filters) for c, filters in zip(recipe.columns, own, strict=True)]
    if not is_one_file:
        return [f.groups([side], recipe.weight)[0] for f, side in zip(files, sides, strict=True)]
    groups = files[0].groups(sides, recipe.weight)
    _check_overlap(*groups, is_on_purpose=own[0] == own[1])
    return groups


def _check_overlap(x: Group, y: Group, *, is_on_purpose: bool) -> None:
    if len(shared := np.intersect1d(x.rows, y.rows, assume_unique=True)):
        problem = (
            f"{len(shared):,} rows are in both groups, the first being row {shared[0]:,}. "
            "The tests need independent samples."
        )
        if not is_on_purpose:
            raise InputError(f"{problem} Change the filters so that no row passes both.")
        pairs = "For pairs, name one file with --x-value and --y-value, and filter with --where."
        warn(f"{problem} {pairs}")


def _check_currencies(x: Group, y: Group) -> None:
    if x.currency and y.currency and x.currency != y.currency:
        problem = f"x is in {x.currency} and y in {y.currency}. Nothing is converted."
        warn(problem)


def _only_labels(files: list[IncomeFile], column: str) -> list[str]:
    """The groups' labels if --groups is not given. The column must have just two."""
    cells = files[0].cells[column]
    labels = cells.labels(~cells.missing())
    if len(labels) == 1 and len(every := cells.labels()) == 2 and files[0] is files[1]:
        labels, marker = every, next(label for label in every if label not in labels)
        warn(
            f"{cells.place}: {marker} counts as one of the two groups, though it may stand for a "
            "missing value. If it is a group, say so with --groups."
        )
    numbers = {as_number(label): label for label in reversed(labels)}
    if len(labels) > len(numbers) == 2 and None not in numbers and files[0] is files[1]:
        return sorted(numbers.values(), key=labels.index)  # like 10.1, 10.10 and 20
    if len(labels) != 2 or files[0] is not files[1]:
        more = f" and {len(labels) - 50:,} more" if len(labels) > 50 else ""
        raise InputError(
            f"Choose two groups with --groups A B. In {files[0].path}, {column} has: "
            f"{'; '.join(labels[:50]) or 'only blanks'}{more}."
        )
    return [cells.unambiguous(label) for label in labels]


def _names(recipe: Recipe, labels: list[str], paths: list[Path]) -> list[str]:
    """Names for x and y: those given, or else the labels, files, filters or columns that differ."""
    texts = [reading(label)[1] for label in labels]
    by_label = [text if re.search(r"[^\W\d]", text) else f"{recipe.by} = {text}" for text in texts]
    by_filter = [
        " and ".join(rule.text for rule in own) for own in (recipe.x_where, recipe.y_where)
    ]
    by_file, by_column = [path.stem for path in paths], list(recipe.columns)
    choices = recipe.names or [], by_label, by_file, by_filter, by_column, ["x", "y"]
    return next(names for names in choices if len(set(names) - {""}) == 2)


def _logged(group: Group, column: str) -> Group:
    if (bad := group.values <= 0).any():
        raise InputError(
            f"{group.file}: {bad.sum():,} values of {column} are 0 or negative and have no "
            f"log, the first in row {group.rows[bad][0]:,}. Leave them out with "
            f"--where {shlex.quote(f'{column} > 0')}, or drop --log."
        )
    return dataclasses.replace(group, values=np.log(group.values))


def _as_independent(groups: list[Group], recipe: Recipe) -> list[Group]:
    seeds = np.random.SeedSequence(recipe.seed).spawn(2)
    return [
        _subsample(_sorted(group), recipe.subsample, seed)
        for group, seed in zip(groups, seeds, strict=True)
    ]


def _as_pairs(groups: list[Group], recipe: Recipe) -> list[Group]:
    """Pairs are numbered in the order of their incomes, so the file's order does not matter."""
    x, y = groups
    order = np.lexsort([*([] if x.weights is None else [x.weights]), y.values, x.values])
    seed = np.random.SeedSequence(recipe.seed)  # the same for both, which keeps pairs together
    chosen = [_subsample(group.take(order), recipe.subsample, seed) for group in groups]
    return [_sorted(dataclasses.replace(g, units=np.arange(len(g.values)))) for g in chosen]


def _sorted(group: Group) -> Group:
    """Sort the incomes, and their ties too, so that the order of the file's rows cannot matter."""
    values, weights = group.values, group.weights
    ties = [key for key in (group.units, weights) if key is not None]
    return group.take(np.lexsort([*ties, values]) if ties else values.argsort())


def _subsample(group: Group, size: int, seed: np.random.SeedSequence) -> Group:
    """Draw rows without replacement. A size of 0 keeps every row."""
    if not size:
        return group
    count = len(group.values)
    if size > count:
        raise InputError(f"A group has only {count:,} rows. Lower --subsample from {size:,}.")
    chosen = np.sort(np.random.default_rng(seed).choice(count, size, replace=False))
    dropped = group.dropped | ({"not in the subsample": count - size} if count > size else {})
    return dataclasses.replace(group.take(chosen), dropped=dropped)
