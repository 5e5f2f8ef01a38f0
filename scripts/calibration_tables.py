"""Print the tables of docs/choosing-a-test.md from the store of configs/calibration.yaml."""

import sys
import warnings

import pandas as pd

import glorenz
from glorenz.output.tables import Table, render

POINTWISE, WHOLE_CURVE = ["adf", "jel", "ajel", "cjel", "perm"], ["maxt", "joint", "xu"]
PAPER = {"chi2": "paper's", "exp": "paper's", "halfnormal": "paper's"}


def summary(title: str, rows: pd.DataFrame, by: str, methods: list[str], *, mean: bool) -> Table:
    rates = rows[rows["method"].isin(methods)].groupby([by, "method"], sort=False)["rejection_rate"]
    cells = rates.agg(lambda r: f"{r.mean():.2f}" if mean else f"{r.min():.3f} to {r.max():.3f}")
    wide = cells.unstack(sort=False)
    columns = [(by, wide.index.tolist()), *((m, wide[m].tolist()) for m in methods)]
    return Table(title, [*columns], frozenset({by}))


def rates(store: str, *, adjusted: bool) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # the crossing scenarios have no baseline
        rows = glorenz.query(store, alpha=0.05, adjusted=adjusted)
    incomes = rows["scenario"].str.replace("-(null|shift|at-.*)$", "", regex=True).replace(PAPER)
    return rows.assign(incomes=incomes)


def main(store: str) -> None:
    plain, adjusted = rates(store, adjusted=False), rates(store, adjusted=True)
    is_null = plain["scenario"].str.endswith("null")
    crossing = plain[(plain["incomes"] == "cross") & (plain["true_difference"] == 0)]
    powers = adjusted[adjusted["kind"] == "power"]
    one_sided = powers.replace({"method": {"xu_reverse": "xu"}})  # the direction that is false
    tables = [
        summary("Sizes, equal populations", plain[is_null], "incomes", POINTWISE, mean=False),
        summary("Sizes where the curves cross", crossing, "n", POINTWISE, mean=False),
        summary("Mean size-adjusted power", powers, "incomes", POINTWISE, mean=True),
        summary("Whole-curve sizes", plain[is_null], "n", WHOLE_CURVE, mean=False),
        summary("Whole-curve mean size-adjusted power", one_sided, "n", WHOLE_CURVE, mean=True),
        summary(
            "Whole-curve rejection rates, crossing curves",
            plain[plain["incomes"] == "cross"],
            "n",
            WHOLE_CURVE[:2],
            mean=True,
        ),
    ]
    print(render(tables, "markdown"))
    by_case = powers.dropna(subset="t").pivot_table(
        "rejection_rate", ["scenario", "n", "t"], "method"
    )
    for method in "cjel", "perm":
        gap = by_case.max(axis=1) - by_case[method]
        best = by_case.loc[[gap.idxmax()]].idxmax(axis=1).item()
        case = ", ".join(map(str, gap.idxmax()))
        print(f"{method} trails most at {case}: by {gap.max():.2f}, behind {best}")


if __name__ == "__main__":
    main(sys.argv[1])
