"""Print the named tests' rates for docs/choosing-a-test.md, from the folder of their stores."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import glorenz
from glorenz.output.tables import Table, render

POINTWISE, WHOLE_CURVE = ["perm", "cjel", "adf", "jel", "ajel"], ["maxt", "joint", "xu"]
PAPER = {"chi2": "paper's", "exp": "paper's", "halfnormal": "paper's"}


def rates(store: Path, *, adjusted: bool = False) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # the crossing scenarios have no baseline
        rows = glorenz.query(store.with_suffix(".zarr"), alpha=0.05, adjusted=adjusted)
    case = rows["scenario"].str.replace("-(null|shift|at-.*)$|:.*", "", regex=True).replace(PAPER)
    return rows.assign(case=case)


def span(rates: pd.Series) -> str:
    return f"{rates.min():.3f}" if len(rates) == 1 else f"{rates.min():.3f} to {rates.max():.3f}"


def size_and_power(rows: pd.DataFrame) -> str:
    """The range of the sizes, and the mean power in brackets."""
    size, power = (rows.loc[rows["kind"] == kind, "rejection_rate"] for kind in ("size", "power"))
    return span(size) + (f" ({power.mean():.2f})" if len(power) else "")


def table(title: str, cells: pd.Series, columns: list[str] | None = None) -> Table:
    """The last level of the cells' index runs across."""
    wide = cells.unstack(sort=False)
    left, wide = wide.index.to_frame(), wide[columns] if columns else wide
    content = [(str(name), frame[name].tolist()) for frame in (left, wide) for name in frame]
    return Table(title, [*content], frozenset(left))


def by(title: str, rows: pd.DataFrame, keys: list[str], methods: list[str]) -> Table:
    groups = rows[rows["method"].isin(methods)].groupby([*keys, "method"], sort=False)
    return table(title, groups[["kind", "rejection_rate"]].apply(size_and_power), methods)


def designs(folder: Path) -> Iterator[Table]:
    yield by("The null of dominance", rates(folder / "dominance-nulls"), ["n"], ["supt", "xu"])
    bootstrap = rates(folder / "bootstrap").groupby(["case", "n", "method"], sort=False)
    yield table("The bootstrap tests", bootstrap["rejection_rate"].agg(span))
    yield by("Inequality", rates(folder / "inequality"), ["n"], ["maxt", "gini", "perm", "cjel"])
    rows = pd.concat([rates(folder / "weights"), rates(folder / "pairs")])
    yield by("Weights and pairs", rows, ["case", "n"], ["maxt", "perm", "cjel", "adf"])
    yield by("Pairs ignored", rates(folder / "pairs"), ["n"], ["unpaired"])
    methods = ["maxt", "adf", "joint", "unclustered"]
    yield by("Clusters", rates(folder / "clusters"), ["case", "n"], methods)
    yield by("The guarded test", rates(folder / "guarded"), ["case", "n"], ["maxt", "guarded"])


def plain(folder: Path) -> Iterator[Table]:
    """Here a power is adjusted for size."""
    raw, adjusted = rates(folder / "calibration"), rates(folder / "calibration", adjusted=True)
    powers = adjusted[(adjusted["kind"] == "power") & adjusted["scenario"].str.endswith("shift")]
    sizes, crossing = raw[raw["scenario"].str.endswith("null")], raw[raw["case"] == "cross"]
    rows = pd.concat([sizes, crossing[crossing["true_difference"] == 0], powers])
    yield by("At one t", rows, ["case"], POINTWISE)
    rows = pd.concat([sizes, powers.replace({"method": {"xu_reverse": "xu"}})])  # the false null
    yield by("On the whole curve", rows, ["n"], WHOLE_CURVE)
    means = crossing.groupby(["n", "method"], sort=False)["rejection_rate"].mean()
    yield table("Rates for crossing curves", means.map("{:.2f}".format), WHOLE_CURVE[:2])
    wide = powers.dropna(subset="t").pivot_table("rejection_rate", ["scenario", "n", "t"], "method")
    gaps = wide[["perm", "cjel"]].rsub(wide.max(axis=1), axis=0)
    widest = gaps.loc[gaps.idxmax().unique()].map("{:.2f}".format).rename(index=str)
    yield table("The widest gaps to the best adjusted power", widest.stack())


if __name__ == "__main__":
    stores = Path(sys.argv[1])
    print(render([*designs(stores), *plain(stores)], "markdown"))
