"""Tests that compare two generalized Lorenz curves, and Monte Carlo studies of those tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glorenz.comparison.analysis import compare
    from glorenz.comparison.result import Comparison, GiniComparison
    from glorenz.inference.curves import Curve, generalized_lorenz, lorenz
    from glorenz.inference.findings import Finding, Verdict
    from glorenz.inference.gini import Gini, GiniTestResult, gini, gini_test
    from glorenz.inference.intervals import Interval
    from glorenz.inference.pointwise import OrdinateTestResult, ordinate_test
    from glorenz.inference.whole_curve import CurveTestResult, curve_test
    from glorenz.paper.published import replicate
    from glorenz.results.export import export
    from glorenz.results.merge import merge
    from glorenz.results.plots import plot
    from glorenz.results.queries import query
    from glorenz.results.report import report
    from glorenz.results.tables import table
    from glorenz.runner.replaying import Replay, replay
    from glorenz.runner.running import run_study
    from glorenz.runner.sample_size import solve
    from glorenz.store.reading import open_results

__version__ = "0.2.0"

__all__ = [
    "Comparison",
    "Curve",
    "CurveTestResult",
    "Finding",
    "Gini",
    "GiniComparison",
    "GiniTestResult",
    "Interval",
    "OrdinateTestResult",
    "Replay",
    "Verdict",
    "compare",
    "curve_test",
    "export",
    "generalized_lorenz",
    "gini",
    "gini_test",
    "lorenz",
    "merge",
    "open_results",
    "ordinate_test",
    "plot",
    "query",
    "replay",
    "replicate",
    "report",
    "run_study",
    "solve",
    "table",
]

# Imported on first use, so that `--help` and a worker load only what they need.
_MODULES = {
    "Comparison": "glorenz.comparison.result",
    "Curve": "glorenz.inference.curves",
    "CurveTestResult": "glorenz.inference.whole_curve",
    "Finding": "glorenz.inference.findings",
    "Gini": "glorenz.inference.gini",
    "GiniComparison": "glorenz.comparison.result",
    "GiniTestResult": "glorenz.inference.gini",
    "Interval": "glorenz.inference.intervals",
    "OrdinateTestResult": "glorenz.inference.pointwise",
    "Replay": "glorenz.runner.replaying",
    "Verdict": "glorenz.inference.findings",
    "compare": "glorenz.comparison.analysis",
    "curve_test": "glorenz.inference.whole_curve",
    "export": "glorenz.results.export",
    "generalized_lorenz": "glorenz.inference.curves",
    "gini": "glorenz.inference.gini",
    "gini_test": "glorenz.inference.gini",
    "lorenz": "glorenz.inference.curves",
    "merge": "glorenz.results.merge",
    "open_results": "glorenz.store.reading",
    "ordinate_test": "glorenz.inference.pointwise",
    "plot": "glorenz.results.plots",
    "query": "glorenz.results.queries",
    "replay": "glorenz.runner.replaying",
    "replicate": "glorenz.paper.published",
    "report": "glorenz.results.report",
    "run_study": "glorenz.runner.running",
    "solve": "glorenz.runner.sample_size",
    "table": "glorenz.results.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'glorenz' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
