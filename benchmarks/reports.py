"""The report on a large study, against the query of all its cells."""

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


def large_report() -> Iterator[str]:
    """seconds for the commands `report` and `query --format csv` on 2,000 cells"""
    for name, study in LARGE_STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "study.zarr")
            run_study(study | {"seed": 1, "replications": 100}, output=store, progress=False)
            arguments = {"report": ["--out", "report.html"], "query": ["--format", "csv"]}
            rivals = {
                verb: partial(command, [BIN / "glorenz-sim", verb, store, *rest], Path(folder))
                for verb, rest in arguments.items()
            }
            report, query = medians(rivals, 3).values()
        yield f"{name}: report {report:.1f}, query {query:.1f} ({report / query:.1f} times)"


BENCHMARKS = {"large_report": large_report}
