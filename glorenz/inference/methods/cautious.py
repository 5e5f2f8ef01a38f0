"""The tests that go with the cautious limits: at one t, for the band, and for dominance."""

import numpy as np

from glorenz.arrays import Floats
from glorenz.inference import cautious as limits
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome
from glorenz.inference.resampling.null_distribution import signed_root


def cautious(batch: Batch, side: Side) -> Outcome:
    """It rejects where the cautious interval excludes 0."""
    return Outcome(np.abs(batch.once(limits.cautious_statistic)), limits.pvalues(batch, side))


def cautious_band(batch: Batch, side: Side) -> Outcome:
    """It rejects if the cautious band excludes 0 at some t."""
    statistic = np.where(batch.has_band, np.abs(batch.once(limits.cautious_statistic)), np.nan)
    pvalues = batch.once(limits.band_pvalues)
    return Outcome(np.fmax.reduce(statistic, axis=1), np.fmin.reduce(pvalues, axis=1))


def dominance(batch: Batch, side: Side) -> Outcome:
    """The one-sided limits must exclude 0 at every t, and the band must do so somewhere.

    A t that cannot be judged leaves the test undefined, as dominance must hold there too.
    """
    is_judged = batch.has_enough_values
    against_null = side.orient(batch.null_distribution.statistic)
    smallest = against_null.min(axis=1, where=is_judged, initial=np.inf)
    smallest[~is_judged.any(axis=1)] = np.nan

    at_every_t = one_sided_pvalues(batch, side).max(axis=1, where=is_judged, initial=0)
    of_band = np.fmin.reduce(batch.once(limits.band_pvalues), axis=1, initial=1)
    pvalue = np.where(np.isnan(smallest), np.nan, np.maximum(at_every_t, of_band))
    return Outcome(signed_root(smallest), pvalue)


def one_sided_pvalues(batch: Batch, side: Side) -> Floats:
    """By row and t, those of `cautious`. They are kept, as a finding needs them several times."""
    return batch.once(_pvalues_above if side is Side.GREATER else _pvalues_below)


def _pvalues_above(batch: Batch) -> Floats:
    return limits.pvalues(batch, Side.GREATER)


def _pvalues_below(batch: Batch) -> Floats:
    return limits.pvalues(batch, Side.LESS)
