"""A study as one HTML file that needs no network and no script."""

from glorenz.results.report.entry import report

__all__ = ["report"]
