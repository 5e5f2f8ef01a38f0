"""`glorenz.compare`: from files and options to a comparison."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from glorenz.comparison.recipe import load_recipe
from glorenz.comparison.samples import read_samples
from glorenz.progress import Reporter

if TYPE_CHECKING:
    from glorenz.comparison.result import Comparison


def compare(
    *files: str | os.PathLike[str],
    value: str | None = None,
    x_value: str | None = None,
    y_value: str | None = None,
    by: str | None = None,
    groups: Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    x_where: str | Sequence[str] | None = None,
    y_where: str | Sequence[str] | None = None,
    weight: str | None = None,
    curve: str | None = None,
    log: bool | None = None,
    subsample: int | None = None,
    seed: int | None = None,
    t: float | Sequence[float] | None = None,
    methods: str | Sequence[str] | None = None,
    alpha: float | None = None,
    permutations: int | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    data: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **other_spellings: Any,
) -> "Comparison":
    """Compare two groups of incomes, from one file, two files or a YAML recipe."""
    options = dict(locals())  # every keyword, as nothing else is local yet
    for name in "files", "data", "progress", "other_spellings":
        del options[name]
    from glorenz.comparison.analysis import analyse  # which offers `compare` under its own name

    recipe, folder = load_recipe(files, data, options | other_spellings)
    with Reporter(quiet=not progress) as reporter:
        return analyse(recipe, read_samples(recipe, folder, reporter.update), reporter)
