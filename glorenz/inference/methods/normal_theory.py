"""The tests that treat the differences d as normal, with their estimated covariance."""

from glorenz.arrays import Floats
from glorenz.inference.backend import has_twin
from glorenz.inference.batch import Batch
from glorenz.inference.hypotheses import Side
from glorenz.inference.methods.base import Outcome, asymptotic_outcome
from glorenz.inference.resampling.asymptotic import NormalModel


def adf(batch: Batch, side: Side) -> Outcome:
    """The asymptotically distribution-free test of Xu (1997) at one t, as the paper applies it."""
    return asymptotic_outcome(batch, side, adf_statistic(batch), lambda: batch.difference.estimate)


def _seconds(batch: Batch) -> float:
    return 3e-4 + 5e-8 * (batch.x.values.size + batch.y.values.size)


@has_twin("likelihood.twins", seconds=_seconds)
def adf_statistic(batch: Batch) -> Floats:
    """d^2 / variance, by row and t."""
    return batch.difference.z**2


def joint(batch: Batch, side: Side) -> Outcome:
    """The chi-square test that the curves are equal at all t of the grid."""
    return Outcome(*batch.by_normal_model(NormalModel.joint))


def xu(batch: Batch, side: Side) -> Outcome:
    """Xu's test of the null that one curve dominates the other on the grid."""
    rng = batch.rng("xu")
    sign = 1 if side is Side.LESS else -1  # so that the null is sign * d >= 0
    return Outcome(*batch.by_normal_model(lambda model: model.xu(sign, rng, batch.draws)))
