"""Running a recipe's tests."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glorenz.comparison.cautions import cautions_for
from glorenz.comparison.entry import compare as compare  # programs import it from here too
from glorenz.comparison.recipe import Recipe
from glorenz.comparison.result import Comparison, GiniComparison
from glorenz.comparison.samples import Samples
from glorenz.data.groups import Group
from glorenz.errors import DataWarning, InputError
from glorenz.inference.batch import Batch
from glorenz.inference.checks import check_mean
from glorenz.inference.cores import usable_cores
from glorenz.inference.diagnostics import design_effect, is_near_normal
from glorenz.inference.findings import Evidence
from glorenz.inference.intervals import band
from glorenz.inference.kernels.compiler import COMPILING
from glorenz.inference.measures import GINI, curve_named
from glorenz.inference.methods import METHODS, check_method
from glorenz.inference.ranks import Grid
from glorenz.inference.samples import Sample, sorted_sample
from glorenz.inference.sampling import INDEPENDENT
from glorenz.progress import Reporter

_WHOLE_GRID = ("maxt", "mint", "mint_reverse", "supt", "supt_reverse")
_NORMAL_GINI_FROM = 50_000  # values in each group, from which the Gini test may skip relabelling


def analyse(recipe: Recipe, read: Samples, reporter: Reporter) -> Comparison:
    """Every result of `glorenz compare`, from one set of relabellings."""
    by_interval = "adf" if read.sampling.is_survey else "cjel"
    if "methods" not in recipe.model_fields_set:
        recipe = recipe.model_copy(update={"methods": [by_interval]})
    batch = _batch(recipe, read, [*recipe.methods, by_interval], reporter)
    _compile(batch, reporter)
    evidence = Evidence(batch, recipe.alpha)
    curve_tests = _curve_tests(batch)
    cautions = cautions_for(recipe, read, batch)
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=3)
    d, is_survey = batch.difference, batch.sampling.is_survey
    return Comparison(
        recipe=recipe,
        names=read.names,
        groups=read.groups,
        ordinates=_ordinates(batch, read, by_interval, 1 - recipe.alpha),
        tests=_pointwise_tests(batch, recipe.methods),
        statistic=float(curve_tests["statistic"].iloc[0]),
        pvalue=float(curve_tests["pvalue"].iloc[0]),
        verdict=evidence.verdicts[0],
        cautions=[*read.cautions, *cautions],
        finding=evidence.findings[0],
        conclusion=evidence.sentence(0, *read.names),
        curve_tests=curve_tests,
        gini=_gini(batch, recipe, reporter),
        is_paired=read.is_paired,
        design=read.design_lines,
        interval_method=by_interval,
        df=batch.sampling.degrees_of_freedom,
        covariance=d.covariance[0] * d.unit[0] * d.unit[0] if is_survey else None,
        relabelled=batch.sampling.unit,
    )


def _batch(recipe: Recipe, read: Samples, methods: list[str], reporter: Reporter) -> Batch:
    (x, y), curve = map(_sample, read.groups), curve_named(recipe.curve)
    sampling = read.sampling.for_samples(x, y)
    for name in methods:
        check_method(name, curve, sampling, recipe.weight is not None)
    for name, sample in zip(read.names, (x, y), strict=True):
        check_mean(name, sample, curve)
    batch = Batch(
        x,
        y,
        Grid(np.array(recipe.t, float), x.values.shape[1], y.values.shape[1]),
        methods,
        partial(_generator, recipe.seed),
        recipe.permutations,
        _counter(reporter, "the curves", recipe),
        usable_cores(),
        curve,
        sampling,
    )
    if not batch.is_free.any():
        raise InputError(f"All {curve.noun}s agree at t = 0 and 1. Add a value of t between them.")
    return batch


def _compile(batch: Batch, reporter: Reporter) -> None:
    """If some kernel is not cached, say so and compile it, so that no later run says so again."""
    names, setting = [*batch.methods, "dominance", "gini"], batch.setting
    kernels = [
        kernel for name in names for kernel in METHODS[name].kernels(*setting, interval=True)
    ]
    if missing := [kernel for kernel in kernels if not kernel.is_cached()]:
        reporter.say(COMPILING)
        for kernel in missing:
            kernel.load()


def _sample(group: Group) -> Sample:
    return sorted_sample(
        group.values[None],
        None if group.weights is None else group.weights[None],
        None if group.units is None else group.units[None],
    )


def _generator(seed: int, purpose: str) -> np.random.Generator:
    """One stream for each purpose. That of the relabellings matches `curve_test(rng=seed)`."""
    key = () if purpose == "relabelling" else (zlib.crc32(purpose.encode()),)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _counter(reporter: Reporter, subject: str, recipe: Recipe) -> Callable[[int], None]:
    """Report the progress of relabelling, unless it is all done in one step."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        if (done := done + count) < recipe.permutations or done > count:
            reporter.update(done / recipe.permutations, f"relabelling for {subject}")

    return advance


def _curve_tests(batch: Batch) -> pd.DataFrame:
    names = [*_WHOLE_GRID, *(["joint"] if batch.sampling.is_survey else [])]
    outcomes = {name: METHODS[name].compute(batch) for name in names}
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


def _ordinates(batch: Batch, read: Samples, by_interval: str, level: float) -> pd.DataFrame:
    d, limits = batch.difference, METHODS[by_interval].interval
    assert limits is not None
    interval, whole, errors = limits(batch, level), band(batch, level), d.errors_alone()
    columns = {
        "ordinate_x": d.x.estimate * d.unit,
        "ordinate_y": d.y.estimate * d.unit,
        "difference": batch.estimate,
        "interval_low": interval.low,
        "interval_high": interval.high,
        "band_low": whole.low,
        "band_high": whole.high,
        "adjusted_pvalue": batch.law.adjusted,
        "standard_error": d.standard_error * d.unit,
        "standard_error_x": errors[0] * d.unit,
        "standard_error_y": errors[1] * d.unit,
    }
    if batch.sampling.is_survey:
        pairs = [group.rows.argsort() for group in read.groups] if read.is_paired else None
        columns["design_effect"] = design_effect(d, pairs)
    return pd.DataFrame({"t": batch.grid.t} | {name: row[0] for name, row in columns.items()})


def _gini(curves: Batch, recipe: Recipe, reporter: Reporter) -> GiniComparison | None:
    """Compare the Gini indices. They are those of the incomes, even under --log."""
    x, y = (s._replace(values=np.exp(s.values)) if recipe.log else s for s in (curves.x, curves.y))
    progress = _counter(reporter, "the Gini indices", recipe)
    batch = replace(curves, x=x, y=y, progress=progress).of(GINI)
    if not batch.is_defined.all():
        return None
    # Relabelling is slow in very large samples, and adds nothing there unless the tails are heavy.
    d, is_large = batch.difference, min(batch.grid.n1, batch.grid.n2) >= _NORMAL_GINI_FROM
    is_normal = is_large and batch.sampling == INDEPENDENT and is_near_normal(d)
    test = METHODS["adf" if is_normal else "gini"]
    assert test.interval is not None
    outcome, limits = test.compute(batch), test.interval(batch, 1 - recipe.alpha)
    numbers = d.x.estimate, d.y.estimate, d.estimate, d.standard_error, outcome.pvalues()
    x_index, y_index, difference, error, pvalue = (float(v.item()) for v in numbers)
    low, high, x_error, y_error = (float(v.item()) for v in (*limits, *d.errors_alone()))
    method = "perm" if test.relabels and batch.sampling.unit else "adf"
    return GiniComparison(
        x_index, y_index, difference, error, pvalue, low, high, x_error, y_error, method
    )
