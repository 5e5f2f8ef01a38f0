"""A study as one HTML file that needs no network and no script."""

from glorenz.results.report.page import report

__all__ = ["report"]
