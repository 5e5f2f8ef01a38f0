"""The two samples that a recipe describes."""

import dataclasses
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.comparison.loading.adjustments import adjusted
from glorenz.comparison.loading.clusters import is_copy
from glorenz.comparison.loading.design import with_design
from glorenz.comparison.loading.households import check_households, check_members_as_counts
from glorenz.comparison.loading.panels import check_imputations, check_panel
from glorenz.comparison.recipe import Recipe
from glorenz.data.cells import Cells
from glorenz.data.columns import ReadOptions
from glorenz.data.doubts import Doubts
from glorenz.data.filters import Filter
from glorenz.data.groups import IN_OTHER_GROUP, Factors, Group, IncomeFile, Selection, select
from glorenz.data.names import split_prefix
from glorenz.errors import InputError
from glorenz.inference.designs.base import SamplingDesign
from glorenz.inference.measures import curve_named
from glorenz.urls import local_path

Progress = Callable[[float, str], None]


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """x and y, each sorted, and how they were drawn."""

    names: list[str]
    groups: list[Group]
    sampling: SamplingDesign
    is_paired: bool
    design_lines: list[str]  # the design as understood
    remarks: list[str]  # on the data: the doubts that were accepted, and what is harmless


def read_samples(
    recipe: Recipe, folder: Path, progress: Progress, frames: Sequence[Any] = ()
) -> Samples:
    """Read both samples, or refuse them with every doubt about them."""
    with Doubts(recipe.as_is) as doubts:
        return _read(recipe, _open_files(recipe, folder, frames, progress, doubts), doubts)


def _open_files(
    recipe: Recipe, folder: Path, frames: Sequence[Any], progress: Progress, doubts: Doubts
) -> list[IncomeFile]:
    """The files of x and y. If they are the same file, it is read once and given twice.

    `frames`, if not empty, has an entry for each of the recipe's files: a data frame to read in
    its place, or None.
    """
    frames = frames or [None]
    x_name, y_name = recipe.files[0], recipe.files[-1]
    x_frame, y_frame = frames[0], frames[-1]
    x_path = _path(folder, x_name, x_frame)
    y_path = _path(folder, y_name, y_frame)
    x_income, y_income = recipe.columns

    def opened(path: Path, incomes: list[str], filters: list[Filter], frame: Any) -> IncomeFile:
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
        others, formulas = _other_columns(recipe, filters), [recipe.weight, recipe.divide_by]
        return IncomeFile(path, incomes, others, options, frame, formulas)

    if x_frame is y_frame and x_path.resolve() == y_path.resolve():
        file = opened(x_path, [x_income, y_income], recipe.x_where + recipe.y_where, x_frame)
        return [file, file]
    return [
        opened(x_path, [x_income], recipe.x_where, x_frame),
        opened(y_path, [y_income], recipe.y_where, y_frame),
    ]


def _path(folder: Path, name: str, frame: Any) -> Path:
    """Where a file is. A frame has only a name, for messages."""
    return folder / local_path(name, "An income file") if frame is None else Path(name)


def _other_columns(recipe: Recipe, own_filters: list[Filter]) -> list[str]:
    names = [recipe.by, recipe.weight, *recipe.strata, *recipe.psu, recipe.fpc]
    names += [recipe.divide_by, recipe.count]
    names += [rule.column for rule in recipe.where + own_filters]
    return [name for name in names if name]


def _read(recipe: Recipe, files: list[IncomeFile], doubts: Doubts) -> Samples:
    labels = recipe.groups or (_only_labels(files, recipe.by) if recipe.by else [])
    groups = _select(recipe, files, labels)
    if not recipe.price_index and not curve_named(recipe.curve).is_relative:
        _check_currencies(groups[0], groups[1], doubts)
    _check_independence(recipe, files, groups)
    groups = adjusted(recipe, files, groups)
    sampling = recipe.sampling
    lines: list[str] = []
    if recipe.has_design:
        groups, sampling, lines = with_design(recipe, files, groups)
    if recipe.log:
        groups = [_logged(g, column) for g, column in zip(groups, recipe.columns, strict=True)]
    if recipe.has_design:
        groups = [group.take(group.values.argsort()) for group in groups]
    elif recipe.is_paired:
        groups = _as_pairs(groups, recipe)
    else:
        groups = _as_independent(groups, recipe)
    names = _names(recipe, labels, [file.path for file in files])
    return Samples(names, groups, sampling, recipe.is_paired, lines, doubts.remarks)


def _select(recipe: Recipe, files: list[IncomeFile], labels: list[str]) -> list[Group]:
    factors = Factors(recipe.weight, recipe.divide_by, recipe.count)
    clusters = [*recipe.strata, *recipe.psu] if recipe.psu else []
    if recipe.replicate_weights:  # which hide the PSUs, but a household's members share a weight
        clusters = [str(recipe.weight)]
    if recipe.is_paired:
        return select([Selection(files[0], recipe.columns, recipe.where)], factors, clusters)
    is_one_file = files[0] is files[1]
    x_filters = recipe.where + recipe.x_where
    y_filters = recipe.where + recipe.y_where
    if labels:
        x_filters = _label_filters(str(recipe.by), labels[0], labels, is_one_file) + x_filters
        y_filters = _label_filters(str(recipe.by), labels[1], labels, is_one_file) + y_filters
    x = Selection(files[0], [recipe.columns[0]], x_filters)
    y = Selection(files[1], [recipe.columns[1]], y_filters)
    groups = select([x, y], factors, clusters)
    if is_one_file:
        _check_overlap(groups, x, y)
    return groups


def _label_filters(by: str, label: str, labels: list[str], is_one_file: bool) -> list[Filter]:
    """The filters that choose one group. Two steps tell rows of the other group from lost ones."""
    if not is_one_file:
        return [Filter("", by, "=", (label,), reason="not in the group")]
    return [
        Filter("", by, "=", tuple(labels), reason="in neither group"),
        Filter("", by, "=", (label,), reason=IN_OTHER_GROUP),
    ]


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


def _check_independence(recipe: Recipe, files: list[IncomeFile], groups: list[Group]) -> None:
    """Look for households, imputations and panels that the design does not allow for."""
    if recipe.replicate_weights:
        return
    if recipe.count:
        if not recipe.psu:  # a PSU holds all the people of its rows
            for file, group in zip(files, groups, strict=True):
                check_members_as_counts(file, group, recipe.count)
        return
    x_column, y_column = recipe.columns
    x, y = groups
    nobody = np.empty(0)
    is_one_column = files[0] is files[1] and x_column == y_column
    if is_copy(np.sort(x.values), np.sort(y.values)):  # in which every income is there twice
        has_households = [check_households(files[0], x_column, [x], recipe, nobody)]
    elif is_one_column:  # a household may have members in both groups
        has_households = [check_households(files[0], x_column, groups, recipe, nobody)]
    else:
        others = (nobody, nobody) if recipe.is_paired else (y.values, x.values)
        has_households = [
            check_households(file, column, [group], recipe, other)
            for file, column, group, other in zip(
                files, recipe.columns, groups, others, strict=True
            )
        ]
    if any(has_households):  # whose remedy serves for the others too
        return
    if not recipe.is_paired and check_panel(files, groups, recipe):
        return
    for file, group in zip(files, groups, strict=True):
        check_imputations(file, group, recipe)


def _check_currencies(x: Group, y: Group, doubts: Doubts) -> None:
    if x.currency and y.currency and x.currency != y.currency:
        doubts.add(
            f"x is in {x.currency} and y in {y.currency}.",
            f"To convert y, give --price-index 1,RATE, where RATE is the price of 1 {x.currency} "
            f"in {y.currency}. Lorenz curves (--curve lorenz) need no rate.",
            "currencies",
        )


def _only_labels(files: list[IncomeFile], column: str) -> list[str]:
    """The groups' labels if --groups is not given. The column must have just two."""
    cells = files[0].cells[column]
    cells.check_saved(np.ones(len(files[0].rows), bool))
    labels = cells.labels(~cells.missing())
    is_one_file = files[0] is files[1]
    if is_one_file and len(labels) == 1 and len(cells.labels()) == 2:
        labels = cells.labels()
    if is_one_file and len(labels) == 2:
        _check_missing_as_group(cells)
    if len(labels) != 2 or not is_one_file:
        more = f" and {len(labels) - 50:,} more" if len(labels) > 50 else ""
        raise InputError(
            f"Choose two groups with --groups A B. In {files[0].path}, {column} has: "
            f"{'; '.join(labels[:50]) or 'only blanks'}{more}."
        )
    return [cells.unambiguous(label) for label in labels]


def _check_missing_as_group(cells: Cells) -> None:
    """Doubt a group whose label is NA, a placeholder such as `.`, or a code like -9."""
    usual = cells.labels(~cells.missing())
    suspects = []
    if len(usual) == 1:  # the other label is then NA, or one that --missing names
        suspects += [label for label in cells.labels() if label not in usual]
    placeholders = cells.labels(cells.placeholders() & ~cells.missing())
    if len(placeholders) == 1:  # two, such as + and -, are the groups' names
        suspects += placeholders
    codes = [label for label in usual if re.fullmatch(r"-[7-9]+|9{3,}", label)]
    if len(codes) == 1:
        suspects += codes
    if suspects:
        cells.doubts.add(
            f"{cells.place}: {suspects[0]} would be one of the two groups, though it may stand "
            "for a missing value.",
            "If it is a group, name both with --groups.",
        )


def _names(recipe: Recipe, labels: list[str], paths: list[Path]) -> list[str]:
    """Names for x and y: those given, or else the labels, files, filters or columns that differ."""
    texts = [split_prefix(label)[1] for label in labels]
    by_label = [text if re.search(r"[^\W\d]", text) else f"{recipe.by} = {text}" for text in texts]
    by_filter = [
        " and ".join(rule.text for rule in own) for own in (recipe.x_where, recipe.y_where)
    ]
    by_file = [path.stem for path in paths]
    by_column = list(recipe.columns)
    choices = recipe.names or [], by_label, by_file, by_filter, by_column, ["x", "y"]
    return next(names for names in choices if len(set(names) - {""}) == 2)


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
    seeds = np.random.SeedSequence(recipe.seed).spawn(2)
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
