"""Tests that compare two generalized Lorenz curves, and Monte Carlo studies of those tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glorenz.inference.curves import generalized_lorenz, lorenz
    from glorenz.inference.pointwise import ordinate_test
    from glorenz.inference.whole_curve import curve_test
    from glorenz.results.store import open_results
    from glorenz.study.runner import run_study

__version__ = "0.1.0"

__all__ = [
    "curve_test",
    "generalized_lorenz",
    "lorenz",
    "open_results",
    "ordinate_test",
    "run_study",
]

# Imported on first use, so that `--help` and a worker load only what they need.
_MODULES = {
    "curve_test": "glorenz.inference.whole_curve",
    "generalized_lorenz": "glorenz.inference.curves",
    "lorenz": "glorenz.inference.curves",
    "open_results": "glorenz.results.store",
    "ordinate_test": "glorenz.inference.pointwise",
    "run_study": "glorenz.study.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'glorenz' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
