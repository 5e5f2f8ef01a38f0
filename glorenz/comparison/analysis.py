"""`glorenz.compare`: from files and options, through the tests, to a `Comparison`."""

import os
import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glorenz.arrays import Floats
from glorenz.comparison.cautions import cautions_for, points_with_few_values
from glorenz.comparison.loading.samples import Samples, read_samples
from glorenz.comparison.recipe import Recipe, load_recipe
from glorenz.comparison.result import Comparison, IndexComparison
from glorenz.cores import usable_cores
from glorenz.data.formats.typed import is_frame
from glorenz.data.groups import Group
from glorenz.errors import DataWarning, InputError
from glorenz.inference import cautious
from glorenz.inference.backend import announcing
from glorenz.inference.batch import PERMUTATIONS, Batch, Resampling
from glorenz.inference.designs.base import INDEPENDENT
from glorenz.inference.diagnostics import design_effect, is_near_normal
from glorenz.inference.findings import Evidence
from glorenz.inference.measures import GINI, curve_named, index_named
from glorenz.inference.methods import METHODS, check_method, method_for
from glorenz.inference.resampling.null_distribution import Progress
from glorenz.inference.samples import Grid, Sample, sorted_sample
from glorenz.progress import Reporter

_WHOLE_GRID = ("maxt", "mint", "mint_reverse", "supt", "supt_reverse")
_BEHIND_THE_FINDING = ("cautious_band", "dominance", "dominance_reverse")
_NORMAL_INDEX_FROM = 50_000  # values in each group, from which an index needs no permutations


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
    strata: str | Sequence[str] | None = None,
    psu: str | Sequence[str] | None = None,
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
    price_index: str | Sequence[float] | None = None,
    divide_by: str | None = None,
    count: str | None = None,
    curve: str | None = None,
    index: str | Sequence[str] | None = None,
    log: bool | None = None,
    subsample: int | None = None,
    seed: int | None = None,
    t: float | Sequence[float] | None = None,
    methods: str | Sequence[str] | None = None,
    alpha: float | None = None,
    permutations: int | None = None,
    resampling: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    keep_labelled: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    as_is: str | Sequence[str] | None = None,
    data: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Comparison:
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
        The column of sampling weights, or a formula in the file's columns, like "w * size".
    strata, psu, fpc
        The columns of a survey's strata, its primary sampling units, and each stratum's number of
        PSUs in the population (or the share of them sampled). Several columns of strata or PSUs
        stand for their combinations.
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
    price_index
        The price levels of x and y, like (100, 118.4). The incomes of y are put at x's prices.
    divide_by
        A column or a formula that divides each income, like "sqrt(size)" or a deflator.
    count
        A column that says for how many sampled people each row stands.
    curve
        "generalized" (the default) asks who is better off, and "lorenz" who is more equal.
    index
        Further indices to compare beside Gini's, like "theil", "entropy(2)" or "atkinson(0.5)".
    log
        Whether to compare the natural logs of the incomes.
    subsample, seed
        How many rows of each group to draw (by default all), and the seed (0) of that draw and of
        the permutations.
    t
        The population shares, by default 0.1, 0.2, ..., 1.
    methods
        The tests at each t: "cautious" (the default), "perm", "cjel", "adf", "jel" or "ajel".
    alpha, permutations
        The level (0.05), and the number of permutations (999).
    resampling
        The test behind the finding, the band and the permutation p-values: "standard", "guarded",
        or "auto" (the default), which is guarded in all but large surveys, and for unlike
        weights. The guarded test is glorenz's own, and its evidence is simulation.
    decimal, sheet, encoding
        The decimal mark ("point" or "comma"), the sheet, table or frame of a file with several,
        and the code page of a file that is not UTF-8.
    missing
        What stands for a missing value, like "n/a" in every column, 9999999 among the incomes, or
        "age=999" in one column.
    as_is
        The kinds of doubt to accept, like "codes", where the file means what it says. A file that
        may be misread is refused, and the message names the kind.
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

    References
    ----------
    Shorrocks (1983), "Ranking income distributions", Economica 50, 3-17.

    `generalized_lorenz`, `ordinate_test`, `curve_test` and `index` have the sources of the methods.

    Examples
    --------
    >>> import pandas as pd
    >>> pay = pd.DataFrame({"city": ["a", "b"] * 4, "wage": [10, 21, 12, 25, 15, 30, 19, 44]})
    >>> result = compare(pay, value="wage", by="city", t=[0.5, 1])
    >>> result.names, result.ordinates["difference"].tolist()
    (['a', 'b'], [-6.0, -16.0])
    """
    options = dict(locals())  # every keyword, as nothing else is local yet
    for name in "files", "data", "progress":
        del options[name]

    frames = [source if is_frame(source) else None for source in files]
    recipe, folder = load_recipe(source_names(files), data, options)
    with Reporter(quiet=not progress) as reporter, announcing(reporter.say):
        samples = read_samples(recipe, folder, reporter.update, frames)
        return analyse(recipe, samples, reporter)


def source_names(sources: Sequence[Any]) -> list[str | os.PathLike[str]]:
    """What the recipe and the messages call each file or frame."""
    names: list[str | os.PathLike[str]] = []
    for number, source in enumerate(sources, 1):
        if is_frame(source):
            is_only_one = all(other is source for other in sources)
            names.append("data frame" if is_only_one else f"data frame {number}")
        elif isinstance(source, str | os.PathLike):
            names.append(source)
        else:
            raise InputError(
                f"Give paths, or pandas or polars data frames, not a value of type "
                f"{type(source).__name__}. For two arrays of incomes, use glorenz.curve_test. "
                "Stack a list of frames first, as pandas.concat does."
            )
    return names


def analyse(recipe: Recipe, samples: Samples, reporter: Reporter) -> Comparison:
    """Every result of `glorenz compare`, from one set of permutations."""
    batch = batch_of(recipe, samples, _counter(reporter, "the curves", recipe))
    resampling: Resampling = "guarded" if batch.is_guarded.item() else "standard"
    for name in recipe.methods:
        check_method(name, batch.measure, batch.design, bool(recipe.weight), resampling)
    of_indices = batches_of_indices(batch, recipe, samples.names, reporter)
    interval_method = _named_or_cautious(recipe, "adf" if batch.design.is_survey else "cjel")

    evidence = Evidence(batch, recipe.alpha)
    higher_up_to = evidence.higher_up_to.item()
    curve_tests = _curve_tests(batch)
    maxt = curve_tests.iloc[0]

    cautions = cautions_for(recipe, samples.names, batch)
    for message in cautions:
        warnings.warn(message, DataWarning, stacklevel=3)
    return Comparison(
        recipe=recipe,
        names=samples.names,
        groups=samples.groups,
        ordinates=_ordinates(batch, samples, interval_method, 1 - recipe.alpha),
        tests=_pointwise_tests(batch, recipe.methods),
        statistic=float(maxt["statistic"]),
        pvalue=float(maxt["pvalue"]),
        cautions=cautions,
        finding=evidence.findings[0],
        higher_up_to=None if np.isnan(higher_up_to) else higher_up_to,
        conclusion=evidence.sentence(0, *samples.names),
        curve_tests=curve_tests,
        indices={each.measure.name: _index(each, recipe) for each in of_indices},
        is_paired=recipe.is_paired,
        adjustments=samples.adjustments,
        remarks=samples.remarks,
        design=samples.design_lines,
        interval_method=interval_method,
        df=batch.design.degrees_of_freedom,
        covariance=_covariance(batch) if batch.design.is_survey else None,
        relabelled="value" if resampling == "guarded" else batch.design.unit,
        resampling=resampling,
    )


def _named_or_cautious(recipe: Recipe, other: str) -> str:
    """The other method, if the user has asked for it in place of the default."""
    return other if other in recipe.methods and "cautious" not in recipe.methods else "cautious"


def batch_of(recipe: Recipe, samples: Samples, progress: Progress | None = None) -> Batch:
    """The two groups as a batch with a single row."""
    x, y = map(_sample, samples.groups)
    curve = curve_named(recipe.curve)
    design = samples.sampling.for_samples(x, y)
    for name, sample in zip(samples.names, (x, y), strict=True):
        curve.check(name, sample)
    batch = Batch(
        x,
        y,
        grid=Grid(np.array(recipe.t, float), x.values.shape[1], y.values.shape[1]),
        methods=recipe.methods,
        rng=partial(_generator, recipe.seed),
        draws=recipe.permutations,
        progress=progress,
        threads=usable_cores(),
        measure=curve,
        design=design,
        resampling=recipe.resampling,
    )
    if not batch.can_differ.any():
        raise InputError(f"All {curve.noun}s agree at t = 0 and 1. Add a value of t between them.")
    # Even a large survey has few values far out in a tail, where Student's t then fails.
    rests_on_student = design.unit is None and not batch.is_guarded.item()
    if recipe.resampling == "auto" and rests_on_student and points_with_few_values(batch).any():
        return batch.of(resampling="guarded")
    return batch


def _sample(group: Group) -> Sample:
    return sorted_sample(
        group.values[None],
        None if group.weights is None else group.weights[None],
        None if group.units is None else group.units[None],
    )


def _generator(seed: int, purpose: str) -> np.random.Generator:
    """One stream for each purpose. Those of the permutations match `curve_test(rng=seed)`."""
    key = () if purpose in (PERMUTATIONS, "guarded") else (zlib.crc32(purpose.encode()),)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _counter(reporter: Reporter, subject: str, recipe: Recipe) -> Callable[[int], None]:
    """Report the progress of the permutations, unless they are all done in one step."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if count < recipe.permutations:
            reporter.update(done / recipe.permutations, f"permuting for {subject}")

    return advance


def _curve_tests(batch: Batch) -> pd.DataFrame:
    outcomes = {name: METHODS[name].compute(batch) for name in _WHOLE_GRID + _BEHIND_THE_FINDING}
    return pd.DataFrame(
        [(name, found.statistic[0], found.pvalues()[0]) for name, found in outcomes.items()],
        columns=["method", "statistic", "pvalue"],
    )


def _pointwise_tests(batch: Batch, names: list[str]) -> pd.DataFrame:
    outcomes = {name: METHODS[name].compute(batch) for name in names}
    pvalues = {name: found.pvalues()[0] for name, found in outcomes.items()}
    return pd.DataFrame(
        [
            (t, name, found.statistic[0, j], pvalues[name][j])
            for j, t in enumerate(batch.grid.t)
            for name, found in outcomes.items()
        ],
        columns=["t", "method", "statistic", "pvalue"],
    )


def _ordinates(batch: Batch, samples: Samples, interval_method: str, level: float) -> pd.DataFrame:
    """For each t: the ordinates, their difference, its interval, the band and standard errors."""
    difference = batch.difference
    scale = difference.scale
    interval_of = METHODS[interval_method].interval
    assert interval_of is not None
    interval = interval_of(batch, level)
    simultaneous = cautious.band(batch, level)
    x_error, y_error = difference.errors_alone()
    columns = {
        "ordinate_x": difference.x.estimate * scale,
        "ordinate_y": difference.y.estimate * scale,
        "difference": batch.estimate,
        "interval_low": interval.low,
        "interval_high": interval.high,
        "band_low": simultaneous.low,
        "band_high": simultaneous.high,
        "adjusted_pvalue": batch.adjusted_pvalues,
        "standard_error": difference.standard_error * scale,
        "standard_error_x": x_error * scale,
        "standard_error_y": y_error * scale,
    }
    if batch.design.is_survey:
        pairs = (
            [group.rows.argsort() for group in samples.groups] if samples.recipe.is_paired else None
        )
        columns["design_effect"] = design_effect(difference, pairs)
    only_row = {name: rows[0] for name, rows in columns.items()}  # the batch has one comparison
    return pd.DataFrame({"t": batch.grid.t} | only_row)


def _covariance(batch: Batch) -> Floats:
    """The covariance matrix of the differences, in the incomes' own terms."""
    scale = batch.difference.scale[0]
    return batch.difference.covariance[0] * scale * scale


def batches_of_indices(
    curves: Batch, recipe: Recipe, names: list[str], reporter: Reporter | None = None
) -> list[Batch]:
    """One for each index to compare. They have the incomes themselves, even under --log.

    An index that was asked for must exist in both groups. Gini's comes unasked, if it does.
    """
    x, y = curves.x, curves.y
    if recipe.log:
        x = x._replace(values=np.exp(x.values))
        y = y._replace(values=np.exp(y.values))
    asked = [index_named(name) for name in recipe.index]
    for index in asked:
        for name, sample in zip(names, (x, y), strict=True):
            index.check(name, sample)

    batches = []
    for index in dict.fromkeys([GINI, *asked]):
        progress = _counter(reporter, f"the {index.noun}", recipe) if reporter else None
        batches.append(replace(curves, x=x, y=y, progress=progress).of(index))
    return [batch for batch in batches if batch.is_defined.all()]


def _index(batch: Batch, recipe: Recipe) -> IndexComparison:
    difference = batch.difference
    # Permuting is slow in very large samples, and adds nothing there unless the tails are heavy.
    is_large = min(batch.grid.n1, batch.grid.n2) >= _NORMAL_INDEX_FROM
    is_plain = batch.design == INDEPENDENT and not batch.is_guarded.item()
    if is_large and is_plain and is_near_normal(difference):
        batch = batch.of(resampling="normal")
    method = _named_or_cautious(recipe, "perm")
    if method == "cautious" and batch.design.is_survey:
        method = _named_or_cautious(recipe, "adf")
    test = method_for(method, batch.measure)
    assert test.interval is not None
    pvalue = test.compute(batch).pvalues()
    interval = test.interval(batch, 1 - recipe.alpha)
    x_error, y_error = difference.errors_alone()
    scale = difference.scale.item()
    return IndexComparison(
        x=difference.x.estimate.item() * scale,
        y=difference.y.estimate.item() * scale,
        difference=batch.estimate.item(),
        standard_error=difference.standard_error.item() * scale,
        pvalue=pvalue.item(),
        interval_low=interval.low.item(),
        interval_high=interval.high.item(),
        standard_error_x=x_error.item() * scale,
        standard_error_y=y_error.item() * scale,
        method=method,
    )
