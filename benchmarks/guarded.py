"""`glorenz compare` with the guarded test, beside the standard comparison with weights."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.files import peak_megabytes, survey_comparison, write_survey
from benchmarks.timing import medians

_DESIGNS: dict[str, dict[str, Any]] = {
    "weights alone": {},
    "40 PSUs in 4 strata": {"strata": "stratum", "psu": "psu"},
    "40 replicate weights": {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5},
}


def guarded() -> Iterator[str]:
    """seconds for a whole guarded comparison of 10,000 rows, with 999 draws"""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        plain = write_survey(Path(folder, "plain"), 10_000, 40)
        with_replicates = write_survey(Path(folder, "replicates"), 10_000, 40, 40)
        rivals = {"standard": survey_comparison(plain, resampling="standard")}
        for name, design in _DESIGNS.items():
            path = with_replicates if "replicate_weights" in design else plain
            rivals[name] = survey_comparison(path, resampling="guarded", **design)
        rivals["standard"]()
        times = medians(rivals, 5)
    standard = times.pop("standard")
    yield f"the standard one with weights: {standard:.3f}"
    for name, time in times.items():
        yield f"{name}: {time:.2f} ({time / standard:.0f} times)"


def guarded_growth() -> Iterator[str]:
    """how a guarded comparison in 40 PSUs grows with its rows and its draws"""
    options = _DESIGNS["40 PSUs in 4 strata"] | {"resampling": "guarded"}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        small, large = (write_survey(Path(folder, str(n)), n, 40) for n in (10_000, 100_000))
        rivals = {str(path): survey_comparison(path, **options) for path in (small, large)}
        survey_comparison(small, permutations=19, **options)()
        tenth, whole = medians(rivals, 1).values()
        few, many = (
            peak_megabytes(survey_comparison(small, permutations=draws, **options))
            for draws in (299, 2999)
        )
    yield f"100,000 rows: {whole:.1f} seconds ({whole / tenth:.1f} times as long as 10,000)"
    yield f"{few:.0f} MB with 299 draws, and {many:.0f} MB with 2,999"


BENCHMARKS = {f.__name__: f for f in (guarded, guarded_growth)}
