"""Withholding the true values from which single incomes of a `resample()` file could be read.

The slope of a generalized Lorenz curve is the income at that rank. So such a curve is stored only
at equal steps of t that span at least `LEAST_ROWS` rows each. The steps depend on the population
alone, so that no later run can add a point close to a stored one. Nulls and coverage are judged by
the exact values, which stay in memory.

The bias at close values of t shows the same slope, so `without_close_errors` withholds that too.
The values of single replications are withheld sooner, by the workers: see `may_show_incomes` in
study/procedures.py.
"""

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.inference.measures import is_average
from glorenz.store.table import ResultTable
from glorenz.study.loading import Study
from glorenz.study.populations.base import Population
from glorenz.study.populations.derived import Mixture, Transformed
from glorenz.study.populations.supplied import Resample
from glorenz.study.truth import TRUE_T
from glorenz.summaries import SUMMARIES

LEAST_ROWS = 10
ATTRIBUTE = "least_rows_per_step"  # older stores lack it, and hold every true value

_STEP_COUNTS = 1000, 200, 100, 50, 20, 10, 5, 4, 2, 1  # their steps end at round values of t
_UNLIMITED = -1  # in place of a count of steps, for a population that has no file
_WIDE_GAP = 0.1  # errors at values of t that are so far apart are always stored
_ROUNDING = 1e-9  # of a cumulative share


def withhold_incomes(table: ResultTable, study: Study) -> None:
    """Blank those true values, in a table that has just the study's scenarios."""
    populations = {each.identity: each for s in study.scenarios for each in (s.x, s.y)}
    counts = {identity: _step_count(each) for identity, each in populations.items()}
    for i, scenario in enumerate(study.scenarios):
        _withhold(table, i, counts[scenario.x.identity], counts[scenario.y.identity])
    table.attrs[ATTRIBUTE] = LEAST_ROWS


def without_older_incomes(table: ResultTable) -> ResultTable:
    """A table that may be written out. An older one does not say how many rows its files had.

    So it keeps only their means and indices, until a run of its config restores the safe steps.
    """
    if ATTRIBUTE in table.attrs:
        return table
    table = table.renamed()
    for i, counts in enumerate(np.where(has_file(table), 1, _UNLIMITED).tolist()):
        _withhold(table, i, *counts)
    table.attrs[ATTRIBUTE] = LEAST_ROWS
    return table


def has_file(table: ResultTable) -> Booleans:
    """By scenario and population, whether it draws the incomes of a file."""
    identities = table.labels.scenarios[["x_fingerprint", "y_fingerprint"]].to_numpy()
    return np.array([["resample(" in each for each in pair] for pair in identities])


def has_close_errors(table: ResultTable) -> Booleans:
    """The results whose truth is withheld, and whose t is within one step of another.

    In small samples, the mean estimate is a straight line between multiples of 1 / n. The bias is
    that line less the true curve, so its slopes at close t would give the incomes away.
    """
    stored_points = (~np.isnan(table.true_curves)).sum(axis=-1)
    steps = np.where(has_file(table), 1 / (stored_points - 1).clip(1), 0)
    least_gap = steps.max(axis=1).clip(max=_WIDE_GAP) - _ROUNDING

    gaps = np.diff(table.labels.t, prepend=-np.inf, append=np.inf)
    to_nearest = np.append(np.minimum(gaps[:-1], gaps[1:]), np.inf)  # the last is for whole curves
    is_close = to_nearest[table.keys.t] < least_gap[table.keys.scenario]

    has_errors = [bool(SUMMARIES[method.kind].error_sums) for method in table.labels.methods]
    is_withheld = np.isnan(table.columns["true_difference"])
    return is_close & is_withheld & np.array(has_errors)[table.keys.method]


def without_close_errors(table: ResultTable) -> ResultTable:
    """The table with NaN for the sums of those errors. They stay NaN as a run adds to them."""
    is_close = has_close_errors(table)
    if not is_close.any():
        return table
    table = table.renamed()
    for block in table.blocks:
        for name in block.summary.error_sums:
            block.sums[name] = np.where(is_close[block.rows], np.nan, block.sums[name])
    return table


def _step_count(population: Population) -> int:
    """Into how many equal steps the curve may be cut. It is 0 if even the mean has too few rows."""
    if not population.is_known or "resample(" not in population.identity:
        return _UNLIMITED
    safe = (n for n in _STEP_COUNTS if _spans_enough_rows(population, np.arange(n + 1) / n))
    return next(safe, 0)


def _spans_enough_rows(population: Population, t: Floats) -> bool:
    """Whether each step between these shares holds enough whole rows of each of its files."""
    if isinstance(population, Transformed):  # it keeps the incomes' order
        return _spans_enough_rows(population.base, t)
    if isinstance(population, Mixture):
        cuts = population.quantile(t[1:-1])
        return all(
            _spans_enough_rows(part, np.concatenate([[0], part.cdf(cuts), [1]]))
            for part in population.parts
        )
    if not isinstance(population, Resample):
        return True
    borders = np.unique(population.cumulative)  # a row of weight 0 does not count
    first = borders.searchsorted(t[:-1] - _ROUNDING)
    last = borders.searchsorted(t[1:] + _ROUNDING) - 1
    return bool((last - first >= LEAST_ROWS).all())


def _ends_a_step(t: Floats, count: int) -> Booleans:
    if count == _UNLIMITED:
        return np.ones(len(t), bool)
    return np.isin(t, np.arange(count + 1) / max(count, 1))


def _withhold(table: ResultTable, scenario: int, x_count: int, y_count: int) -> None:
    """Blank one scenario's values. A difference of 0 tells of no income, and stays."""
    if x_count == y_count == _UNLIMITED:
        return
    curves = table.true_curves[scenario]
    for curve, count in zip(curves, (x_count, y_count), strict=True):
        curve[~_ends_a_step(np.array(TRUE_T), count)] = np.nan

    t, differences = table.labels.t, table.true_differences[scenario]
    is_safe = _ends_a_step(t, x_count) & _ends_a_step(t, y_count)
    differences[~is_safe & (differences != 0)] = np.nan

    # A method's value may be that at any t, such as the largest. It stays if it tells nothing new.
    with np.errstate(invalid="ignore"):  # infinite means
        gaps = curves[0] if table.attrs["samples"] == 1 else curves[0] - curves[1]
    told = [0, *differences, *gaps]
    has_averages = 0 not in (x_count, y_count)
    for block in table.blocks:
        stays = [
            has_averages and is_average(table.labels.methods[i].measure) for i in block.methods
        ]
        values = table.columns["true_difference"][block.rows].reshape(block.shape)[scenario]
        values[~(np.isin(values, told) | np.array(stays, bool))] = np.nan
