"""`glorenz.rank`: many groups, with one finding for each pair and one error rate for them all."""

import itertools
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glorenz.comparison.analysis import batch_of, batches_of_indices, source_names
from glorenz.comparison.cautions import cautions_for
from glorenz.comparison.loading.design import designs_in_words
from glorenz.comparison.loading.samples import Samples, read_samples
from glorenz.comparison.recipe import RankRecipe, Recipe, load_recipe
from glorenz.comparison.result import Ranking
from glorenz.data.formats.typed import is_frame
from glorenz.errors import DataWarning, InputError
from glorenz.inference.arguments import MAX_PERMUTATIONS
from glorenz.inference.backend import announcing
from glorenz.inference.batch import Batch
from glorenz.inference.findings import Evidence, runs_of
from glorenz.inference.methods import METHODS
from glorenz.progress import Reporter

_DRAWS_IN_THE_TAIL = 10  # by default, about so many draws lie beyond each pair's critical value
_MOST_CAUTIONS = 5


class _Pair(NamedTuple):
    x: str
    y: str
    finding: str
    higher_up_to: float
    left_out: str  # the values of t for which there are too few incomes
    adjusted_pvalue: float
    resampling: str
    conclusion: str


def rank(
    *files: Any,
    value: str | None = None,
    by: str | None = None,
    groups: Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    price_index: str | Sequence[float] | None = None,
    alpha: float | None = None,
    permutations: int | None = None,
    data: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Ranking:
    """Describe any number of groups, and find which dominates which, as `glorenz rank` does.

    Each of the m pairs gets the finding of `compare` at the level alpha / m. By Bonferroni's
    inequality, the chance that any finding is false is then at most about alpha.

    Parameters
    ----------
    *files
        One file or data frame with all groups, or one for each group, or one YAML recipe.
    value
        The column of incomes.
    by, groups
        The column that tells the groups apart, and which of its labels to rank (by default all, up
        to 60). Without `by`, each file is one group.
    names, price_index
        What to call each group, and its price level. Incomes are put at the first group's prices.
    alpha
        The level (0.05) for all pairs together.
    permutations
        The number for each pair. By default it is 10 m / alpha, and at least 999.
    data, progress, **options
        As in `compare`: filters, weights, a survey's design, `curve`, `t`, `index` and the rest,
        but for the options of one side and `methods`.

    Returns
    -------
    Ranking
        It prints as the command's report. `groups`, `ordinates` and `pairs` are data frames.

    References
    ----------
    Shorrocks (1983), "Ranking income distributions", Economica 50, 3-17.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> wage = np.random.default_rng(1).lognormal(np.repeat([0, 0, 1], 200), 0.5)
    >>> pay = pd.DataFrame({"city": np.repeat(["a", "b", "c"], 200), "wage": wage})
    >>> rank(pay, value="wage", by="city").pairs["finding"].tolist()
    ['no difference shown', 'y dominates', 'y dominates']
    """
    options |= {"value": value, "by": by, "groups": groups, "names": names}
    options |= {"price_index": price_index, "alpha": alpha, "permutations": permutations}
    frames = [source if is_frame(source) else None for source in files]
    recipe, folder = load_recipe(source_names(files), data, options, RankRecipe)
    with Reporter(quiet=not progress) as reporter, announcing(reporter.say):
        samples = read_samples(recipe, folder, reporter.update, frames)
        return _ranking(samples, reporter)


def _ranking(samples: Samples, reporter: Reporter) -> Ranking:
    positions = range(len(samples.groups))
    summaries, ordinates = zip(*(_described(samples, i) for i in positions), strict=True)
    pairs = list(itertools.combinations(positions, 2))
    recipe = _with_enough_permutations(samples.recipe, len(pairs))

    findings = []
    cautions: list[str] = []
    for done, (i, j) in enumerate(pairs):
        reporter.update(done / len(pairs), f"{done:,} of {len(pairs):,} pairs")
        pair = samples.pair(i, j)
        batch = batch_of(recipe, pair)
        findings.append(_finding(batch, pair.names, recipe.alpha, len(pairs)))
        cautions += cautions_for(recipe, pair.names, batch)
    cautions = list(dict.fromkeys(cautions))[:_MOST_CAUTIONS]
    for message in cautions:
        warnings.warn(message, DataWarning, stacklevel=3)
    return Ranking(
        recipe=recipe,
        groups=pd.DataFrame(summaries),
        ordinates=pd.concat(ordinates, ignore_index=True),
        pairs=pd.DataFrame(findings, columns=_Pair._fields),
        samples=samples.groups,
        remarks=samples.remarks,
        adjustments=samples.adjustments,
        design=designs_in_words(samples.names, samples.designs) if samples.designs else [],
        cautions=cautions,
    )


def _with_enough_permutations(recipe: Recipe, pairs: int) -> Recipe:
    """The least p-value of B draws is 1 / (B + 1), so B must grow with the number of pairs."""
    needed = math.ceil(round(pairs / recipe.alpha, 6)) - 1
    if needed > MAX_PERMUTATIONS:
        raise InputError(
            f"{pairs:,} pairs at the level {recipe.alpha:g} need more than the limit of "
            f"{MAX_PERMUTATIONS:,} permutations. Rank fewer groups, or raise --alpha."
        )
    if "permutations" not in recipe.model_fields_set:
        ample = min(_DRAWS_IN_THE_TAIL * (needed + 1) - 1, MAX_PERMUTATIONS)
        return recipe.model_copy(update={"permutations": max(ample, recipe.permutations)})
    if recipe.permutations < needed:
        raise InputError(
            f"{pairs:,} pairs at the level {recipe.alpha:g} need --permutations {needed} or more."
        )
    return recipe


def _finding(batch: Batch, names: list[str], alpha: float, pairs: int) -> _Pair:
    evidence = Evidence(batch, alpha / pairs)
    pvalue = METHODS["maxt"].compute(batch).pvalues().item()
    return _Pair(
        x=names[0],
        y=names[1],
        finding=evidence.findings[0].value,
        higher_up_to=evidence.higher_up_to.item(),
        left_out=runs_of(batch.grid.t, batch.can_differ & ~batch.has_enough_values[0]),
        adjusted_pvalue=np.minimum(pairs * pvalue, 1),
        resampling="guarded" if batch.is_guarded.item() else "standard",
        conclusion=evidence.sentence(0, *names),
    )


def _described(samples: Samples, position: int) -> tuple[dict[str, Any], pd.DataFrame]:
    """One group's row of the summary, and its ordinates. They are x's in a pair with itself."""
    recipe, alone = samples.recipe, samples.pair(position, position)
    name, group = alone.names[0], alone.groups[0]
    curves = batch_of(recipe, alone)

    def with_errors(batch: Batch) -> tuple[Any, Any]:
        difference = batch.difference
        error, _ = difference.errors_alone()
        error = np.where(batch.lacks_variance[0], np.nan, error)
        return (difference.x.estimate * difference.scale)[0], (error * difference.scale)[0]

    summary: dict[str, Any] = {"group": name, "n": len(group.values)}
    with_mean = recipe.model_copy(update={"index": ["mean", *recipe.index]})
    indices = {b.measure.name: b for b in batches_of_indices(curves, with_mean, alone.names)}
    for index in dict.fromkeys(["mean", "gini", *indices]):
        estimate = error = [np.nan]  # Gini's index needs a mean above 0
        if index in indices:
            estimate, error = with_errors(indices[index])
        summary |= {index: estimate[0], f"{index}_standard_error": error[0]}
    ordinate, error = with_errors(curves)
    columns = {"group": name, "t": curves.grid.t, "ordinate": ordinate, "standard_error": error}
    return summary, pd.DataFrame(columns)
