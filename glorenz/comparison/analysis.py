"""Running a recipe's tests."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans
from glorenz.comparison.entry import compare as compare
from glorenz.comparison.recipe import Recipe
from glorenz.comparison.result import Comparison
from glorenz.comparison.samples import Samples
from glorenz.data.groups import Group
from glorenz.errors import DataWarning
from glorenz.inference import BRADLEY
from glorenz.inference.curves import generalized_lorenz
from glorenz.inference.diagnostics import diagnose_jel
from glorenz.inference.kernels.compiler import COMPILING
from glorenz.inference.methods import METHODS
from glorenz.inference.pointwise import ordinate_test
from glorenz.inference.whole_curve import curve_test
from glorenz.progress import Reporter

_TIE_SHIFT = 0.5  # standard errors, from which ties count as distorting


def analyse(recipe: Recipe, read: Samples, reporter: Reporter) -> Comparison:
    kernels = (METHODS[name].kernel for name in ("cjel", "maxt", *recipe.methods))
    if not all(kernel.is_cached() for kernel in kernels if kernel):
        reporter.say(COMPILING)
    names, groups = read.names, read.groups
    (x, y), level = groups, 1 - recipe.alpha
    samples = x.values, y.values, recipe.t
    shared: dict[str, Any] = {"x_weights": x.weights, "y_weights": y.weights, "rng": recipe.seed}
    shared["permutations"] = recipe.permutations
    results = {
        method: ordinate_test(
            *samples, method=method, progress=_counter(reporter, method, recipe), **shared
        )
        for method in dict.fromkeys([*recipe.methods, "cjel"])
    }
    whole = curve_test(*samples, progress=_counter(reporter, "maxt", recipe), **shared)
    interval, band = results["cjel"].confidence_interval(level), whole.confidence_band(level)
    ordinates = pd.DataFrame(
        {
            "t": recipe.t,
            "ordinate_x": generalized_lorenz(x.values, recipe.t, weights=x.weights).ordinate,
            "ordinate_y": generalized_lorenz(y.values, recipe.t, weights=y.weights).ordinate,
            "difference": whole.difference,
            "interval_low": interval.low,
            "interval_high": interval.high,
            "band_low": band.low,
            "band_high": band.high,
            "adjusted_pvalue": whole.adjusted_pvalue,
        }
    )
    tests = pd.DataFrame(
        (t, method, results[method].statistic[j], results[method].pvalue[j])
        for j, t in enumerate(recipe.t)
        for method in recipe.methods
    ).set_axis(["t", "method", "statistic", "pvalue"], axis=1)
    cautions = _cautions(recipe, x, y)
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=3)
    cautions = [*read.cautions, *cautions]
    statistic, pvalue = float(whole.statistic), float(whole.pvalue)
    verdict = whole.verdict(recipe.alpha)
    return Comparison(recipe, names, groups, ordinates, tests, statistic, pvalue, verdict, cautions)


def _counter(reporter: Reporter, method: str, recipe: Recipe) -> Callable[[int], None]:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        if (done := done + count) < recipe.permutations or done > count:
            reporter.update(done / recipe.permutations, f"relabelling for {method}")

    return advance


def _cautions(recipe: Recipe, x: Group, y: Group) -> list[str]:
    """Where these data put the paper's tests far from their nominal level."""
    if not (used := " and ".join(m for m in recipe.methods if m in ("jel", "ajel"))):
        return []
    t, alpha = np.array(recipe.t), recipe.alpha
    ratio, size, shift = diagnose_jel(x.values, y.values, t, alpha)

    def listed(values: Any, chosen: Booleans, form: str) -> str:
        shown = [format(value, form) for value in values[chosen]]
        return ", ".join(shown if len(shown) <= 10 else [*shown[:3], "...", shown[-1]])

    cautions = []
    for is_off, effect in (
        ((t > 0) & (size < BRADLEY[0] * alpha), "can miss real differences"),
        ((t > 0) & (size > BRADLEY[1] * alpha), "can find differences that are not there"),
    ):
        if is_off.any():
            cautions.append(
                f"On these data the true size of {used} is far from {alpha:g}: about "
                f"{listed(size, is_off, '.3f')} at t = {listed(t, is_off, 'g')} (variance ratio "
                f"{listed(ratio, is_off, '.2g')}). There {used} {effect}. Rely on cjel or perm."
            )
    if (is_tied := shift > _TIE_SHIFT).any():
        cautions.append(
            f"Ties at the quantile distort {used} at t = {listed(t, is_tied, 'g')}: the whole tied "
            "block is taken in, which can reject where the ordinates are equal. "
            "Rely on cjel or perm."
        )
    return cautions
