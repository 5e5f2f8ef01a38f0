"""The plots of a study."""

from glorenz.results.plots.kinds import plot

__all__ = ["plot"]
