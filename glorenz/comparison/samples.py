"""The two samples that a recipe describes."""

import dataclasses
import re
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from glorenz.comparison.recipe import Recipe
from glorenz.data.columns import ReadOptions
from glorenz.data.filters import Filter
from glorenz.data.groups import Group, IncomeFile
from glorenz.errors import DataWarning, InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """x and y, each sorted, and how they were drawn."""

    names: list[str]
    groups: list[Group]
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
        files = [_open(paths[0], recipe, own[0] + own[1], progress)] * 2
    else:
        files = [_open(path, recipe, f, progress) for path, f in zip(paths, own, strict=True)]

    labels = recipe.groups or (_only_labels(files[0], recipe.by, is_one_file) if recipe.by else [])
    for filters, label in zip(own, labels, strict=False):
        by, reason = str(recipe.by), "in the other group" if is_one_file else "not in the group"
        either = [Filter("", by, "=", tuple(labels), "in neither group")] if is_one_file else []
        filters[:0] = [*either, Filter("", by, "=", (label,), reason)]
    groups = [
        f.group(recipe.value, rules, recipe.weight) for f, rules in zip(files, own, strict=True)
    ]
    _check_pair(groups, is_one_file, is_on_purpose=own[0] == own[1])
    seeds = np.random.SeedSequence(recipe.seed).spawn(2)
    groups = [_sorted(_logged(group, recipe) if recipe.log else group) for group in groups]
    if recipe.subsample:
        groups = [
            _subsample(g, recipe.subsample, seed) for g, seed in zip(groups, seeds, strict=True)
        ]
    return Samples(_names(recipe, labels, paths), groups)


def _check_pair(groups: list[Group], is_one_file: bool, *, is_on_purpose: bool) -> None:
    x, y = groups
    if is_one_file and len(shared := np.intersect1d(x.rows, y.rows, assume_unique=True)):
        problem = (
            f"{len(shared):,} rows are in both groups, the first being row {shared[0]:,}. "
            "The tests need independent samples."
        )
        if not is_on_purpose:
            raise InputError(f"{problem} Change the filters so that no row passes both.")
        warnings.warn(problem, DataWarning, stacklevel=2)
    if x.currency and y.currency and x.currency != y.currency:
        problem = f"x is in {x.currency} and y in {y.currency}. Nothing is converted."
        warnings.warn(problem, DataWarning, stacklevel=2)


def _open(
    path: Path, recipe: Recipe, filters: list[Filter], progress: Callable[[float, str], None]
) -> IncomeFile:
    columns = [recipe.value, recipe.by, recipe.weight, *(rule.column for rule in filters)]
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
    choices = recipe.names or [], by_label, [path.stem for path in paths], by_filter, ["x", "y"]
    return next(names for names in choices if len(set(names) - {""}) == 2)


def _logged(group: Group, recipe: Recipe) -> Group:
    if (bad := group.values <= 0).any():
        raise InputError(
            f"{group.file}: {bad.sum():,} values of {recipe.value} are 0 or negative and have no "
            f"log, the first in row {group.rows[bad][0]:,}. Leave them out with "
            f"--where {shlex.quote(f'{recipe.value} > 0')}, or drop --log."
        )
    return dataclasses.replace(group, values=np.log(group.values))


def _sorted(group: Group) -> Group:
    """Once, for all the tests. It also makes a subsample independent of the file's order."""
    values, weights = group.values, group.weights
    return group.take(values.argsort() if weights is None else np.lexsort([weights, values]))


def _subsample(group: Group, size: int, seed: np.random.SeedSequence) -> Group:
    """Without replacement."""
    count = len(group.values)
    if size > count:
        raise InputError(f"A group has only {count:,} rows. Lower --subsample from {size:,}.")
    chosen = np.sort(np.random.default_rng(seed).choice(count, size, replace=False))
    dropped = group.dropped | ({"not in the subsample": count - size} if count > size else {})
    return dataclasses.replace(group.take(chosen), dropped=dropped)
