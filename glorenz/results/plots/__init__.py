"""The plots of a study."""

from glorenz.results.plots.entry import plot

__all__ = ["plot"]
