"""`glorenz.compare`: from files or frames, and options, to a comparison."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from glorenz.comparison.recipe import load_recipe
from glorenz.comparison.samples import read_samples
from glorenz.data.frames import is_frame
from glorenz.errors import InputError
from glorenz.progress import Reporter

if TYPE_CHECKING:
    from glorenz.comparison.result import Comparison


def compare(
    *files: Any,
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
    strata: str | None = None,
    psu: str | None = None,
    fpc: str | None = None,
    lonely_psu: str | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    replicate_type: str | None = None,
    fay: float | None = None,
    replicate_scale: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    replicate_centre: str | None = None,
    replicate_multipliers: bool | None = None,
    df: float | None = None,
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
    keep_labelled: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    data: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **other_spellings: Any,
) -> "Comparison":
    """Compare two groups of incomes, x and y, as the command `glorenz compare` does.

    A keyword that is None has the recipe's value, if there is a recipe, and else its default.
    docs/compare.md explains filters, missing values and surveys.

    Parameters
    ----------
    *files
        One or two files or data frames (pandas or polars), or one YAML recipe. With two, x comes
        from the first and y from the second.
    value
        The column of incomes.
    x_value, y_value
        Each side's own column. In one file with no groups, each row is a pair.
    by, groups
        The column that tells the groups apart, and its labels for x and y if it has more than two.
    names
        What to call x and y.
    where, x_where, y_where
        Filters like "Pay > 0", for both groups or for one.
    weight
        The column of sampling weights.
    strata, psu, fpc
        The columns of a survey's strata, its primary sampling units, and each stratum's number of
        PSUs in the population (or the share of them sampled).
    lonely_psu
        For a stratum with one PSU: "fail" (the default), "adjust", "average" or "certainty".
    replicate_weights
        A pattern like "rw*" for the columns of replicate weights, or a list of their names.
        The weights may be negative.
    replicate_type, fay
        "fay", "brr", "bootstrap", "jackknife" or "sdr", and Fay's factor.
    replicate_scale, replicate_factors
        A scale in place of the type's, and a further factor for each replicate.
    replicate_centre
        "full" (the default) centres on the full sample's estimate, "mean" on the replicates' mean.
    replicate_multipliers
        Whether the replicates' columns multiply the main weight. By default they are full weights.
    df
        The design's degrees of freedom, in place of those counted.
    curve
        "generalized" (the default) asks who is better off, and "lorenz" who is more equal.
    log
        Whether to compare the natural logs of the incomes.
    subsample, seed
        How many rows of each group to draw (by default all), and the seed (0) of that draw and of
        the relabellings.
    t
        The population shares, by default 0.1, 0.2, ..., 1.
    methods
        The tests at each t: "cjel" (the default), "perm", "adf" (the default under a design),
        "jel" or "ajel". The keyword `method` means the same.
    alpha, permutations
        The level (0.05), and the number of relabellings (999).
    decimal, sheet, encoding
        The decimal mark ("point" or "comma"), the sheet of a workbook or the frame of an .RData
        file, and the code page. Give them where the file leaves them in doubt.
    missing
        What stands for a missing value, like "n/a" in every column or "inc=9999999" in one.
    keep_labelled
        Whether an income with a value label, such as a top code, counts as its code.
    data
        The folder of the files, if it is not the recipe's.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Comparison
        It prints as the command's report. Its fields include `finding`, `pvalue`, the tables
        `tests` and `ordinates`, the sizes `n1` and `n2`, and the warnings in `cautions`;
        `help(glorenz.Comparison)` lists them all. `table(format)` and `plot()` show it.

    Examples
    --------
    >>> import pandas as pd
    >>> pay = pd.DataFrame({"city": ["a", "b"] * 4, "wage": [10, 21, 12, 25, 15, 30, 19, 44]})
    >>> result = compare(pay, value="wage", by="city", t=[0.5, 1])
    >>> result.names, result.ordinates["difference"].tolist()
    (['a', 'b'], [-6.0, -16.0])
    """
    options = dict(locals())  # every keyword, as nothing else is local yet
    for name in "files", "data", "progress", "other_spellings":
        del options[name]
    from glorenz.comparison.analysis import analyse  # late, as that module imports this one

    frames = [source if is_frame(source) else None for source in files]
    recipe, folder = load_recipe(_names(files), data, options | other_spellings)
    with Reporter(quiet=not progress) as reporter:
        return analyse(recipe, read_samples(recipe, folder, reporter.update, frames), reporter)


def _names(sources: Sequence[Any]) -> list[str | os.PathLike[str]]:
    """What the recipe and the messages call each file or frame."""
    names: list[str | os.PathLike[str]] = []
    for number, source in enumerate(sources, 1):
        if is_frame(source):
            names.append("data frame" if sources[0] is sources[-1] else f"data frame {number}")
        elif isinstance(source, str | os.PathLike):
            names.append(source)
        else:
            raise InputError(
                f"compare takes paths, or pandas or polars data frames, not a value of type "
                f"{type(source).__name__}. For two arrays of incomes, use glorenz.curve_test."
            )
    return names
