"""The report on a study, against the query of all its cells."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.timing import BIN, command, medians
from glorenz import run_study

_SHIFT = {"x": "chi2(4)", "y": "chi2(k)", "baseline": {"k": 4}}
LARGE_STUDIES: dict[str, dict[str, Any]] = {
    "500 scenarios, 4 sizes, 9 values of t, 3 tests": {
        "t": [i / 10 for i in range(1, 10)],
        "sizes": [[20, 30], [40, 50], [75, 75], [100, 100]],
        "methods": ["adf", "jel", "ajel"],
        "scenarios": {"shift": _SHIFT | {"vary": {"k": [i / 100 for i in range(400, 900)]}}},
    },
    "100 scenarios, 20 sizes, 1 value of t, 2 tests": {
        "t": [0.5],
        "sizes": [[n, n] for n in range(10, 110, 5)],
        "methods": ["adf", "cjel"],
        "scenarios": {"shift": _SHIFT | {"vary": {"k": [i / 50 for i in range(200, 300)]}}},
    },
}


_SWEEP = {
    "replications": 500,
    "t": [0.1, 0.25, 0.5, 0.75, 0.9, 1],
    "sizes": [[30, 30], [30, 150], [150, 30], [100, 100]],
    "methods": ["adf", "cjel", "perm"],
    "curve_methods": ["maxt", "supt"],
    "intervals": ["cjel", "adf", "maxt"],
    "contrasts": [["cjel", "perm"], ["maxt", "supt"]],
    "scenarios": {
        "ln": {
            "x": "lognormal(0.85, 0.6)",
            "y": "lognormal(mu, sigma)",
            "vary": {"mu": [0.7, 0.85, 1.0, 1.15], "sigma": [0.4, 0.6, 0.8]},
            "baseline": {"mu": 0.85, "sigma": 0.6},
        }
    },
}


def large_report() -> Iterator[str]:
    """seconds for the commands `report` and `query --format csv` on 2,000 cells"""
    for name, study in LARGE_STUDIES.items():
        yield f"{name}: {_report_against_query(study)}"


def sweep_report() -> Iterator[str]:
    """seconds for `report` and `query --format csv` on a sweep with every kind of result"""
    yield f"12 scenarios, 4 sizes, 6 values of t: {_report_against_query(_SWEEP)}"


def _report_against_query(study: dict[str, Any]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "study.zarr")
        run_study({"seed": 1, "replications": 100} | study, output=store, progress=False)
        arguments = {"report": ["--out", "report.html"], "query": ["--format", "csv"]}
        rivals = {
            verb: partial(command, [BIN / "glorenz-sim", verb, store, *rest], Path(folder))
            for verb, rest in arguments.items()
        }
        report, query = medians(rivals, 3).values()
    return f"report {report:.1f}, query {query:.1f} ({report / query:.1f} times)"


BENCHMARKS = {"large_report": large_report, "sweep_report": sweep_report}
