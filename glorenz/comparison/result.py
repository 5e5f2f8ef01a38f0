"""The outcome of a comparison, and its forms as text."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import Group
from glorenz.inference.whole_curve import Verdict
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.records import as_csv, as_json
from glorenz.output.tables import T_HEADER, Table, Typeset, interval, number, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`ordinates` has a row for each t, and `tests` one for each t and method.

    `statistic`, `pvalue` and `verdict` are those of `maxt`, on the whole grid.
    """

    recipe: Recipe
    names: list[str]
    groups: list[Group]
    ordinates: pd.DataFrame
    tests: pd.DataFrame
    statistic: float
    pvalue: float
    verdict: Verdict
    cautions: list[str]

    @property
    def n1(self) -> int:
        return len(self.groups[0].values)

    @property
    def n2(self) -> int:
        return len(self.groups[1].values)

    @property
    def quantity(self) -> str:
        return f"log {self.recipe.value}" if self.recipe.log else self.recipe.value

    def __repr__(self) -> str:
        return self.table()

    def table(self, format: str = "table") -> str:
        """As `table`, `csv`, `json`, `markdown` or `latex`."""
        format, rows = check_choice("format", format, FORMATS), self.tests.merge(self.ordinates)
        if format == "json":
            return as_json(self._record(rows))
        if format == "csv":
            whole = {"curve_pvalue": self.pvalue, "verdict": self.verdict.value}
            return as_csv(
                rows.assign(x=self.names[0], y=self.names[1], n1=self.n1, n2=self.n2, **whole)
            )
        return render([self._rows_table(), self._tests_table(), self._ordinates_table()], format)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """The Lorenz curves, the generalized Lorenz curves, and the difference with its band."""
        from glorenz.comparison.figure import draw  # Matplotlib is slow to import

        return draw(self.names, self.groups, self.ordinates, self.quantity, self.recipe.alpha, out)

    def _record(self, rows: pd.DataFrame) -> dict[str, Any]:
        recipe = self.recipe
        groups = [
            {
                "name": name,
                "file": str(g.file),
                "rows_read": g.rows_read,
                "rows_kept": len(g.values),
                "dropped": g.dropped,
            }
            for name, g in zip(self.names, self.groups, strict=True)
        ]
        return {
            "n1": self.n1,
            "n2": self.n2,
            **recipe.model_dump(
                include={"value", "log", "weight", "alpha", "seed", "permutations"}
            ),
            "groups": groups,
            "tests": rows,
            "curve": {"method": "maxt", "statistic": self.statistic, "pvalue": self.pvalue},
            "verdict": self.verdict.value,
            "conclusion": self.verdict.sentence(*self.names),
            "warnings": self.cautions,
        }

    def _rows_table(self) -> Table:
        lines: list[tuple[str, ...]] = []
        for side, name, group in zip("xy", self.names, self.groups, strict=True):
            lines.append(
                (
                    f"{side}: {_short(name, 40)}",
                    f"{group.rows_read:,}",
                    f"read from {group.file.name}",
                )
            )
            lines += [
                ("", f"{n:,}", f"dropped: {_short(why, 60)}") for why, n in group.dropped.items()
            ]
            lines.append(("", f"{len(group.values):,}", "kept"))
        columns = list(zip(("group", "rows", ""), zip(*lines, strict=True), strict=True))
        breaks = frozenset(i for i, line in enumerate(lines) if line[0])
        return Table("Data", [*columns], frozenset({"group", ""}), breaks=breaks)

    def _tests_table(self) -> Table:
        columns: list[tuple[str, Sequence[str]]] = [(T_HEADER, [f"{t:g}" for t in self.recipe.t])]
        for _, rows in self.tests.groupby("method", sort=False):
            columns.append(
                ("stat.", [number(s, ".4f" if s < 1e6 else ".3e") for s in rows["statistic"]])
            )
            columns.append((Typeset("p", "$p$"), [_pvalue(p) for p in rows["pvalue"]]))
        notes = []
        if self.tests["statistic"].isna().any():
            notes.append("A dash: the test is undefined, as neither sample varies up to that t.")
        if self.recipe.t[0] == 0 and {"jel", "ajel"} & set(self.recipe.methods):
            notes.append("At t = 0, jel and ajel compare the two minima, as in the paper.")
        spans = [(method, 2) for method in self.recipe.methods]
        return Table(
            "Tests of equal ordinates, at each t by itself", columns, spans=spans, notes=notes
        )

    def _ordinates_table(self) -> Table:
        rows, recipe = self.ordinates, self.recipe
        widths = (rows["interval_high"] - rows["interval_low"]).dropna()
        scale = (
            widths.min() if len(widths) else rows[["ordinate_x", "ordinate_y"]].abs().max(axis=None)
        )
        digits = 2 - math.floor(math.log10(scale)) if 0 < scale < math.inf else 0
        form = f",.{max(digits, 0)}f" if -9 <= digits <= 7 else ".4e"
        level = f"{100 * (1 - recipe.alpha):g}%"
        columns: list[tuple[str, Sequence[str]]] = [
            (T_HEADER, [f"{t:g}" for t in recipe.t]),
            (Typeset("GL x", "$GL_x$"), [number(value, form) for value in rows["ordinate_x"]]),
            (Typeset("GL y", "$GL_y$"), [number(value, form) for value in rows["ordinate_y"]]),
            ("difference", [number(value, form) for value in rows["difference"]]),
            *(
                (
                    f"{level} {kind}",
                    [
                        interval(low, high, form)
                        for low, high in rows[[f"{kind}_low", f"{kind}_high"]].to_numpy()
                    ],
                )
                for kind in ("interval", "band")
            ),
        ]
        weighted = f", weighted by {recipe.weight}" if recipe.weight else ""
        notes = [
            "Each interval inverts cjel at its own t. The band holds at all these t at once.",
            f"Verdict at level {recipe.alpha:g} (maxt, p = {self.pvalue:.3g}, "
            f"{recipe.permutations:,} draws, seed {recipe.seed}): "
            f"{self.verdict.sentence(*self.names)}",
        ]
        return Table(
            f"Generalized Lorenz ordinates of {self.quantity}{weighted}", columns, notes=notes
        )


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _pvalue(p: float) -> str:
    return Typeset("<0.0001", "$<$0.0001") if p < 0.0001 else number(p, ".4f")
