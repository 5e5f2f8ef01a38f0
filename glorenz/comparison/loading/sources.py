"""Where each group comes from: its file, its column of incomes, its filters and its name."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.comparison.recipe import MAX_GROUPS, RankRecipe, Recipe
from glorenz.data.cells import Cells
from glorenz.data.columns import ReadOptions
from glorenz.data.doubts import Doubts
from glorenz.data.filters import Filter
from glorenz.data.groups import IN_OTHER_GROUP, IncomeFile, Selection
from glorenz.data.names import as_number, column_key, split_prefix
from glorenz.data.selector import RowSelector
from glorenz.errors import InputError, shorten
from glorenz.output.words import counted, in_series
from glorenz.urls import local_path

Progress = Callable[[float, str], None]


def find_groups(
    recipe: Recipe, folder: Path, frames: Sequence[Any], progress: Progress, doubts: Doubts
) -> tuple[list[str], list[Selection]]:
    """Each group's name and rows. A file is read once, however many groups it has.

    `frames` has, for the first of the recipe's files, a data frame to read in its place, or None.
    """
    sources = list(itertools.zip_longest(recipe.files, frames))
    own: list[tuple[str, list[Filter]]]  # each side's column of incomes, and its own filters
    if isinstance(recipe, RankRecipe):
        own = [(str(recipe.value), [])] * len(sources)
    else:
        sources = [sources[0], sources[-1]]
        own = list(zip(recipe.columns, (recipe.x_where, recipe.y_where), strict=True))
    files = _opened(recipe, folder, sources, own, progress, doubts)
    labels = recipe.groups or (_labels_in(files, recipe) if recipe.by else [])
    if isinstance(recipe, RankRecipe) and labels:
        files, own = files * len(labels), own * len(labels)

    selections = []
    is_one_file = len(set(files)) == 1
    for i, (file, (column, filters)) in enumerate(zip(files, own, strict=True)):
        by_label = _label_filters(str(recipe.by), labels[i], labels, is_one_file) if labels else []
        selections.append(Selection(file, [column], by_label + recipe.where + filters))
    for option, given in ("--names", recipe.names), ("--price-index", recipe.price_index):
        if given and len(given) != len(selections):
            raise InputError(
                f"{option} has {counted(len(given), 'entry', 'entries')} for "
                f"{counted(len(selections), 'group')}. Give one for each."
            )
        if given and len(labels) > 1 and not recipe.groups:
            raise InputError(
                f"{option} follows the order of the groups. Give that order with --groups, from "
                f"the labels {in_series(map(shorten, labels))}."
            )
    return _names(recipe, labels, files), selections


def _opened(
    recipe: Recipe,
    folder: Path,
    sources: list[tuple[str, Any]],
    own: list[tuple[str, list[Filter]]],
    progress: Progress,
    doubts: Doubts,
) -> list[IncomeFile]:
    """The file of each side. Sides with the same file get the same object."""
    # A frame has only a name, for messages.
    paths = [
        folder / local_path(name, "An income file") if frame is None else Path(name)
        for name, frame in sources
    ]
    keys = [(path.resolve(), id(frame)) for path, (_, frame) in zip(paths, sources, strict=True)]

    def opened(first: int) -> IncomeFile:
        path, (_, frame) = paths[first], sources[first]
        sides = [side for side, key in zip(own, keys, strict=True) if key == keys[first]]
        others = [recipe.by, recipe.weight, *recipe.strata, *recipe.psu, recipe.fpc]
        others += [recipe.divide_by, recipe.count, *(rule.column for rule in recipe.where)]
        others += [rule.column for _, filters in sides for rule in filters]
        options = ReadOptions(
            decimal=recipe.decimal,
            sheet=recipe.sheet,
            encoding=recipe.encoding,
            missing=recipe.missing,
            progress=lambda share: progress(share, f"reading {path.name}"),
            patterns=recipe.replicate_weights,
            keep_labelled=recipe.keep_labelled,
            doubts=doubts,
        )
        incomes = [column for column, _ in sides]
        formulas = [recipe.weight, recipe.divide_by]
        return IncomeFile(path, incomes, list(filter(None, others)), options, frame, formulas)

    files = {key: opened(keys.index(key)) for key in dict.fromkeys(keys)}
    return [files[key] for key in keys]


def _label_filters(by: str, label: str, labels: list[str], is_one_file: bool) -> list[Filter]:
    """The filters that choose one group. Two steps tell rows of other groups from lost ones."""
    if not is_one_file:
        return [Filter("", by, "=", (label,), reason="not in the group")]
    in_none = "in neither group" if len(labels) == 2 else "in none of the groups"
    return [
        Filter("", by, "=", tuple(labels), reason=in_none),
        Filter("", by, "=", (label,), reason=IN_OTHER_GROUP),
    ]


def _labels_in(files: list[IncomeFile], recipe: Recipe) -> list[str]:
    """The groups' labels if --groups is not given, less those that a filter names to drop."""
    column = str(recipe.by)
    cells = files[0].cells[column]
    cells.check_saved(np.ones(len(files[0].rows), bool))
    selector = RowSelector(files[0].cells, [], recipe.keep_labelled, {})
    selector.apply([rule for rule in recipe.where if column_key(rule.column) == column_key(column)])
    labels = cells.labels(selector.kept & ~cells.missing())
    if isinstance(recipe, RankRecipe):
        fits = 0 < len(labels) <= MAX_GROUPS
        how = f"up to {MAX_GROUPS} groups, with one --groups each"
        if None not in map(as_number, labels):
            labels.sort(key=float)
    else:
        if len(labels) == 1 and len(cells.labels(selector.kept)) == 2:
            labels = cells.labels(selector.kept)
        fits = len(labels) == 2 and files[0] is files[1]
        how = "two groups with --groups A B"
    if not fits:
        more = f" and {len(labels) - 50:,} more" if len(labels) > 50 else ""
        hint = " To rank them all, use glorenz rank." if 2 < len(labels) <= MAX_GROUPS else ""
        raise InputError(
            f"Choose {how}. In {files[0].path}, {column} has: "
            f"{'; '.join(labels[:50]) or 'only blanks'}{more}.{hint}"
        )
    _check_missing_as_group(cells, labels)
    return [cells.unambiguous(label) for label in labels]


def _check_missing_as_group(cells: Cells, labels: list[str]) -> None:
    """Doubt a group whose label is NA, a placeholder such as `.`, or a code like -9."""
    usual = cells.labels(~cells.missing())
    suspects = [label for label in labels if label not in usual]  # NA, or what --missing names
    placeholders = cells.labels(cells.placeholders() & ~cells.missing())
    codes = [label for label in usual if re.fullmatch(r"-[7-9]+|9{3,}", label)]
    for odd in placeholders, codes:
        if len(odd) < len(labels):  # where all are so, as + and -, they are the groups' names
            suspects += odd
    if suspects:
        cells.doubts.add(
            f"{cells.place}: {suspects[0]} would be one of the groups, though it may stand for a "
            "missing value.",
            "Name the groups with --groups.",
        )


def _names(recipe: Recipe, labels: list[str], files: list[IncomeFile]) -> list[str]:
    """The names that were given, or else the labels, files, filters or columns that differ."""
    texts = [split_prefix(label)[1] for label in labels]
    by_label = [text if re.search(r"[^\W\d]", text) else f"{recipe.by} = {text}" for text in texts]
    by_file = [file.path.stem for file in files]
    choices = [recipe.names or [], by_label, by_file]
    if isinstance(recipe, RankRecipe):
        choices += [[str(file.path) for file in files], [f"{i + 1}" for i in range(len(files))]]
    else:
        filters = recipe.x_where, recipe.y_where
        by_filter = [" and ".join(rule.text for rule in own) for own in filters]
        choices += [by_filter, list(recipe.columns), ["x", "y"]]
    return next(names for names in choices if len(set(names) - {""}) == len(files))
