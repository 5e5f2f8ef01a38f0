"""Opening the files or frames of a recipe, with the columns that it needs from each."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from glorenz.comparison.recipe import Recipe
from glorenz.data.columns import ReadOptions
from glorenz.data.groups import IncomeFile
from glorenz.data.markers import check_markers

Progress = Callable[[float, str], None]


def open_sources(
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
