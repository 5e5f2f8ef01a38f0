"""`glorenz compare` on large files: payroll exports and surveys."""

import csv
import itertools
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.kernels import T
from benchmarks.timing import medians, seconds
from glorenz import compare, curve_test, rank

_POOLS: list[Any] = []  # Arrow's buffers must not outlive the pool that counted them


def _write_payroll(path: Path, rows: int) -> None:
    """Made-up rows of 28 quoted fields and about 300 bytes."""
    rng = np.random.default_rng(1)
    amounts = {f"Amount{i}": rng.lognormal(9, 1, rows).round(2) for i in range(5)}
    texts = {f"Text{i}": rng.choice([f"Label {j:02}" for j in range(50)], rows) for i in range(12)}
    frame = pd.DataFrame(
        {
            "EmployerName": rng.choice(
                ["State University, North", "State University, South"], rows
            ),
            "RegularPay": rng.lognormal(10.5, 0.8, rows).round(2),
            "Position": rng.choice(
                [f"Administrative Analyst, Range {j}" for j in range(900)], rows
            ),
            **amounts,
            **texts,
            **{f"Other{i}": "" if i % 2 else 0 for i in range(8)},
        }
    )
    frame.to_csv(path, index=False, quoting=csv.QUOTE_ALL, lineterminator="\r\n")


def income_file() -> Iterator[str]:
    """seconds for 9 values of t, the four asymptotic tests, the intervals and the finding"""
    options: dict[str, Any] = {
        "value": "RegularPay",
        "by": "EmployerName",
        "t": T,
        "methods": "adf,jel,ajel,cjel",
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        _write_payroll(small, 10**5)
        _write_payroll(large, 10**6)
        run: Callable[..., object] = partial(compare, data=None, progress=False, **options)
        run(small)
        rivals = {
            "pandas": partial(pd.read_csv, large),
            "large": partial(run, large),
            "small": partial(run, small),
        }
        pandas, whole, tenth = medians(rivals, 5).values()
        megabytes = large.stat().st_size / 1e6
    yield (
        f"1,000,000 rows ({megabytes:.0f} MB): {whole:.2f}, "
        f"pandas.read_csv {pandas:.2f} ({whole / pandas:.2f} times)"
    )
    yield f"100,000 rows: {tenth:.2f} (ten times the rows cost {whole / tenth:.1f} times)"


def write_survey(path: Path, rows: int, psus: int, replicates: int = 0) -> Path:
    """Made-up rows, with 10 PSUs in each stratum and Fay's replicates."""
    rng = np.random.default_rng(2)
    psu, weight = rng.integers(psus, size=rows), rng.lognormal(5, 0.7, rows).round(2)
    columns = {
        "stratum": psu // 10,
        "psu": psu % 10,
        "group": rng.integers(2, size=rows),
        "weight": weight,
        "income": rng.lognormal(10 + rng.normal(0, 0.3, psus)[psu], 0.7).round(),
    }
    for number in range(1, replicates + 1):
        columns[f"rw{number}"] = (weight * rng.choice([0.5, 1.5], psus)[psu]).round(3)
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path


def survey_comparison(path: Path, **design: Any) -> Callable[[], object]:
    options: dict[str, Any] = {"value": "income", "by": "group", "weight": "weight", **design}
    return partial(compare, path, progress=False, **options)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The peaks of what NumPy and Arrow allocate, added up."""
    usual = pa.default_memory_pool()
    _POOLS.append(pool := pa.proxy_memory_pool(usual))
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        work()
        return (tracemalloc.get_traced_memory()[1] + pool.max_memory()) / 1e6
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


def survey_strata() -> Iterator[str]:
    """seconds and memory for a whole comparison with strata and PSUs, at the defaults"""
    shapes = {"large": (10**6, 10**4), "few rows": (10**5, 10**4), "many PSUs": (10**6, 10**5)}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = {name: write_survey(Path(folder, name), *shape) for name, shape in shapes.items()}
        rivals = {
            name: survey_comparison(path, strata="stratum", psu="psu")
            for name, path in paths.items()
        }
        rivals["few rows"]()
        memory = {name: peak_megabytes(work) for name, work in rivals.items()}
        times = medians(rivals, 3)
        survey_comparison(paths["few rows"], permutations=19)()
        weighted = seconds(survey_comparison(paths["large"]))
    yield (
        f"1,000,000 rows in 10,000 PSUs: {times['large']:.2f} and {memory['large']:.0f} MB; with "
        f"weights alone {weighted:.2f} ({times['large'] / weighted:.2f} times)"
    )
    for what, more, fewer in ("rows", "large", "few rows"), ("PSUs", "many PSUs", "large"):
        yield (
            f"ten times the {what} cost {times[more] / times[fewer]:.1f} times the time and "
            f"{memory[more] / memory[fewer]:.1f} times the memory"
        )


def survey_replicates() -> Iterator[str]:
    """seconds and memory for a whole comparison with 80 replicate weights, at the defaults"""
    design: dict[str, Any] = {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        large, small = (write_survey(Path(folder, str(n)), n, 1000, 80) for n in (10**5, 10**4))
        rivals = {
            "large": survey_comparison(large, **design),
            "small": survey_comparison(small, **design),
        }
        rivals["small"]()
        memory, tenth_memory = map(peak_megabytes, rivals.values())
        whole, tenth, pandas = medians(rivals | {"pandas": partial(pd.read_csv, large)}, 5).values()
    yield (
        f"100,000 rows: {whole:.2f} and {memory:.0f} MB, "
        f"pandas.read_csv {pandas:.2f} ({whole / pandas:.2f} times)"
    )
    yield (
        f"ten times the rows cost {whole / tenth:.1f} times the time and "
        f"{memory / tenth_memory:.1f} times the memory"
    )


def ranking() -> Iterator[str]:
    """seconds and memory to rank groups of 1,000, beside a library call for each pair"""
    incomes = np.random.default_rng(3).lognormal(10, 0.7, (20, 1000))
    grid = np.arange(1, 11) / 10

    def ranked(groups: int, permutations: int | None = None) -> Any:
        frame = pd.DataFrame({"g": np.arange(groups).repeat(1000), "pay": incomes[:groups].ravel()})
        return rank(frame, value="pay", by="g", permutations=permutations, progress=False)

    draws = ranked(10).recipe.permutations

    def by_library() -> None:
        for x, y in itertools.combinations(incomes[:10], 2):
            curve_test(x, y, grid, permutations=draws, rng=0).conclusion(0.05 / 45)

    ours, calls = medians({"rank": partial(ranked, 10), "calls": by_library}, 5).values()
    yield f"10 groups: {ours:.2f}, 45 calls of curve_test {calls:.2f} ({ours / calls:.2f} times)"
    few, many = (peak_megabytes(partial(ranked, groups, draws)) for groups in (5, 20))
    yield f"with {draws:,} draws, 10 pairs take {few:.1f} MB and 190 pairs {many:.1f} MB"


BENCHMARKS = {
    "income_file": income_file,
    "ranking": ranking,
    "survey_strata": survey_strata,
    "survey_replicates": survey_replicates,
}
