"""`glorenz compare` on large files as wide as the State Controller's export."""

import csv
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.kernels import T
from benchmarks.timing import medians
from glorenz import compare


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
    """seconds for 9 values of t, the four asymptotic tests, the intervals and the verdict"""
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


BENCHMARKS = {"income_file": income_file}
