"""The two samples that a recipe describes."""

import dataclasses
import re
import shlex
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from glorenz.comparison.recipe import Recipe
from glorenz.data.columns import ReadOptions
from glorenz.data.filters import Filter
from glorenz.data.groups import Group, IncomeFile
from glorenz.errors import DataWarning, InputError
from glorenz.inference.sampling import INDEPENDENT, PAIRED, Sampling


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """x and y, each sorted, and how they were drawn."""

    names: list[str]
    groups: list[Group]
    sampling: Sampling
    is_paired: bool
    design_lines: list[str] = dataclasses.field(default_factory=list)  # the design as understood
    cautions: list[str] = dataclasses.field(default_factory=list)  # the warnings about the data


def read_samples(recipe: Recipe, folder: Path, progress: Callable[[float, str], None]) -> Samples:
    """Each warning is issued once, also if an error follows, and kept in `cautions`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            samples = _read(recipe, folder, progress)
    finally:
        issued = {str(warning.message): warning.category for warning in caught}
        for message, category in issued.items():
            warnings.warn(message, category, stacklevel=3)
    cautions = [message for message, category in issued.items() if category is DataWarning]
    return dataclasses.replace(samples, cautions=cautions)


def _read(recipe: Recipe, folder: Path, progress: Callable[[float, str], None]) -> Samples:
    paths = [folder / Path(file).expanduser() for file in (recipe.files[0], recipe.files[-1])]
    own = [[*recipe.where, *recipe.x_where], [*recipe.where, *recipe.y_where]]
    is_one_file = paths[0].resolve() == paths[1].resolve()
    if is_one_file:
        files = [_open(paths[0], recipe, recipe.columns, own[0] + own[1], progress)] * 2
    else:
        files = [
            _open(path, recipe, [column], rules, progress)
            for path, column, rules in zip(paths, recipe.columns, own, strict=True)
        ]

    labels = recipe.groups or (_only_labels(files[0], recipe.by, is_one_file) if recipe.by else [])
    for filters, label in zip(own, labels, strict=False):
        by, reason = str(recipe.by), "in the other group" if is_one_file else "not in the group"
        either = [Filter("", by, "=", tuple(labels), "in neither group")] if is_one_file else []
        filters[:0] = [*either, Filter("", by, "=", (label,), reason)]
    if recipe.is_paired:
        groups = files[0].groups(recipe.columns, recipe.where, recipe.weight)
    else:
        groups = [
            file.groups([column], rules, recipe.weight)[0]
            for file, column, rules in zip(files, recipe.columns, own, strict=True)
        ]
        if is_one_file:
            _check_overlap(*groups, is_on_purpose=own[0] == own[1])
    _check_currencies(*groups)
    if recipe.log:
        groups = [_logged(g, column) for g, column in zip(groups, recipe.columns, strict=True)]
    if recipe.log and recipe.curve == "lorenz":
        warnings.warn(
            "--log with --curve lorenz measures the inequality of the logs, which changes with "
            "the unit of money and is not the inequality of the incomes. Drop --log.",
            DataWarning,
            stacklevel=2,
        )
    groups = (_as_pairs if recipe.is_paired else _as_independent)(groups, recipe)
    sampling = PAIRED if recipe.is_paired else INDEPENDENT
    return Samples(_names(recipe, labels, paths), groups, sampling, recipe.is_paired)


def _check_overlap(x: Group, y: Group, *, is_on_purpose: bool) -> None:
    if len(shared := np.intersect1d(x.rows, y.rows, assume_unique=True)):
        problem = (
            f"{len(shared):,} rows are in both groups, the first being row {shared[0]:,}. "
            "The tests need independent samples."
        )
        if not is_on_purpose:
            raise InputError(f"{problem} Change the filters so that no row passes both.")
        pairs = "For pairs, name one file with --x-value and --y-value, and filter with --where."
        warnings.warn(f"{problem} {pairs}", DataWarning, stacklevel=2)


def _check_currencies(x: Group, y: Group) -> None:
    if x.currency and y.currency and x.currency != y.currency:
        problem = f"x is in {x.currency} and y in {y.currency}. Nothing is converted."
        warnings.warn(problem, DataWarning, stacklevel=2)


def _open(
    path: Path,
    recipe: Recipe,
    incomes: Sequence[str],
    filters: list[Filter],
    progress: Callable[[float, str], None],
) -> IncomeFile:
    columns = [*incomes, recipe.by, recipe.weight, *(rule.column for rule in filters)]
    options = ReadOptions(
        recipe.decimal,
        recipe.sheet,
        recipe.encoding,
        recipe.missing,
        lambda share: progress(share, f"reading {path.name}"),
    )
    return IncomeFile(path, [column for column in columns if column is not None], options)


def _only_labels(file: IncomeFile, column: str, is_one_file: bool) -> list[str]:
    labels = file.labels(column)
    if len(labels) != 2 or not is_one_file:
        more = f" and {len(labels) - 50:,} more" if len(labels) > 50 else ""
        raise InputError(
            f"Choose two groups with --groups A B. In {file.path}, {column} has: "
            f"{'; '.join(labels[:50]) or 'only blanks'}{more}."
        )
    return labels


def _names(recipe: Recipe, labels: list[str], paths: list[Path]) -> list[str]:
    """The first way to name the groups that tells them apart."""
    by_label = [
        label if re.search(r"[^\W\d]", label) else f"{recipe.by} = {label}" for label in labels
    ]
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
    """Once, for all the tests. It also makes a subsample independent of the file's order."""
    values, weights = group.values, group.weights
    ties = [key for key in (group.units, weights) if key is not None]
    return group.take(np.lexsort([*ties, values]) if ties else values.argsort())


def _subsample(group: Group, size: int, seed: np.random.SeedSequence) -> Group:
    """Without replacement. A size of 0 keeps every row."""
    if not size:
        return group
    count = len(group.values)
    if size > count:
        raise InputError(f"A group has only {count:,} rows. Lower --subsample from {size:,}.")
    chosen = np.sort(np.random.default_rng(seed).choice(count, size, replace=False))
    dropped = group.dropped | ({"not in the subsample": count - size} if count > size else {})
    return dataclasses.replace(group.take(chosen), dropped=dropped)
