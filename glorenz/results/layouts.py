"""Rates laid out for reading: listed in full, side by side as in the paper, or summed up."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from glorenz.inference import BRADLEY
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.records import as_csv, as_json
from glorenz.output.tables import T_HEADER, Table, Typeset, interval, number, render
from glorenz.results.rates import rate_rows, true_sizes
from glorenz.results.selection import Results, Where, select
from glorenz.results.status import span

_MARKS = {"liberal": "+", "conservative": "-"}
_WIDEST = 9  # columns of numbers across a page


def table(
    results: Results,
    *,
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
    format: str = "table",
) -> str:
    """The rates of `query` as text: `table`, `csv`, `json`, `markdown` or `latex`.

    Unless `alpha` is given, CSV and JSON have every stored level, the others the nearest to 0.05.
    """
    format, selection = check_choice("format", format, FORMATS), select(results, where, alpha)
    every = selection.labels("alpha") if format in ("csv", "json") else [selection.usual_alpha]
    rows = rate_rows(selection, selection.alphas or every, adjusted=adjusted)
    if format in ("csv", "json"):
        return as_csv(rows) if format == "csv" else as_json(rows)
    layout = side_by_side if format == "latex" else listed
    return render((t for part in by_scenario(rows) for t in layout(part)), format)


def by_scenario(rows: pd.DataFrame) -> list[pd.DataFrame]:
    return [part for _, part in rows.groupby(["scenario", "alpha"], sort=False)]


def listed(rows: pd.DataFrame) -> Iterator[Table]:
    """One scenario at one level, with a line for each rate."""
    rate, error = _forms(rows)
    limits = zip(rows["wilson_low"].tolist(), rows["wilson_high"].tolist(), strict=True)
    columns: list[tuple[str, Sequence[str]]] = [
        ("n", rows["n"].tolist()),
        ("t", [t_label(t) for t in rows["t"].tolist()]),
        ("method", rows["method"].tolist()),
        ("rate", [number(value, rate) for value in rows["rejection_rate"].tolist()]),
        ("s.e.", [number(value, error) for value in rows["mc_se"].tolist()]),
        ("95% Wilson", [interval(low, high, rate) for low, high in limits]),
        ("kind", rows["kind"].tolist()),
    ]
    if (rows["bradley"] != "").any():
        columns.append(("Bradley", rows["bradley"].tolist()))
    counts = [name for name in ("undefined", "infinite") if rows[name].any()]
    counts += ["replications"] if rows["replications"].nunique() > 1 else []
    columns += [(name, [f"{count:,}" for count in rows[name].tolist()]) for name in counts]
    if not rows["complete"].all():
        columns.append(("state", ["" if done else "incomplete" for done in rows["complete"]]))
    yield Table(title(rows), columns, frozenset({"n", "method", "kind", "Bradley", "state"}))


def side_by_side(rows: pd.DataFrame) -> Iterator[Table]:
    """One scenario at one level in the paper's layout: rows by sizes and t, methods across."""
    for _, family in rows.groupby(rows["t"].isna()):
        group: list[pd.DataFrame] = []
        for _, method in family.groupby("method", sort=False):
            if sum(2 + len(_oddities(part)) for part in (*group, method)) > _WIDEST:
                yield _across(pd.concat(group))
                group = []
            group.append(method)
        yield _across(pd.concat(group))


def judged(rows: pd.DataFrame) -> pd.DataFrame:
    """The sizes that speak to whether a method holds its level."""
    return true_sizes(rows[rows["bradley"] != ""])


def level_summary(rows: pd.DataFrame) -> Table:
    """For each method, how its sizes at one level meet Bradley's criterion."""
    sizes, alpha = judged(rows), rows["alpha"].iloc[0]
    methods = dict(list(sizes.groupby("method", sort=False)))
    form = _forms(rows)[0]
    columns: list[tuple[str, Sequence[str]]] = [
        ("method", list(methods)),
        *(
            (header, [number(pick(part["rejection_rate"]), form) for part in methods.values()])
            for header, pick in (("smallest", min), ("largest", max))
        ),
        *(
            (verdict, [f"{(part['bradley'] == verdict).sum():,}" for part in methods.values()])
            for verdict in ("ok", "liberal", "conservative")
        ),
    ]
    heading = (
        f"Sizes at level {alpha:g}, and how many are {bradley_range(alpha)} (ok), above or below"
    )
    return Table(heading, columns, frozenset({"method"}))


def sizes_in_brief(results: Results) -> str:
    """The `level_summary` that ends a run; empty if the study has no true null."""
    selection = select(results)
    rows = rate_rows(selection, [selection.usual_alpha])
    return f"\n{render([level_summary(rows)], 'table')}\n" if len(judged(rows)) else ""


def bradley_range(alpha: float) -> str:
    return f"{BRADLEY[0] * alpha:.3g} to {BRADLEY[1] * alpha:.3g}"


def t_label(t: float) -> str:
    return "all" if math.isnan(t) else f"{t:.10g}"


def title(rows: pd.DataFrame) -> str:
    first, kinds = rows.iloc[0], set(rows["kind"])
    what = {"size": "Size", "power": "Power"}.get(kinds.pop(), "") if len(kinds) == 1 else ""
    what = what or "Rejection rate"
    if "baseline" in rows:
        what = f"{what}, size-adjusted against {first['baseline']},"
    state = "" if rows["complete"].all() else ", incomplete"
    return (
        f"{what} at level {first['alpha']:g} in {first['scenario']}: "
        f"x = {first['x_distribution']}, y = {first['y_distribution']} "
        f"({span(rows['replications'])} replications{state})"
    )


def _forms(rows: pd.DataFrame) -> tuple[str, str]:
    """The formats of a rate and its standard error: the paper's, and longer for finer results."""
    by_error = len(str(rows["replications"].max())) // 2 + 1
    digits = max(3, by_error, 1 - math.floor(math.log10(rows["alpha"].iloc[0])))
    return f".{digits}f", f".{digits + 1}f"


def _oddities(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("undefined", "infinite") if rows[name].any()]


def _marked(rate: str, verdict: str) -> str:
    if verdict not in _MARKS:
        return rate
    return Typeset(rate + _MARKS[verdict], rf"{rate}\rlap{{$^{{{_MARKS[verdict]}}}$}}")


def _across(rows: pd.DataFrame) -> Table:
    rate, error = _forms(rows)
    rows = rows.assign(label=rows["t"].map(t_label)).sort_index()
    keys = rows.drop_duplicates(["n", "label"]).set_index(["n", "label"])
    starts = (~keys.index.get_level_values("n").duplicated()).tolist()
    sizes = [
        f"({a}, {b})" if new else ""
        for a, b, new in zip(keys["n1"], keys["n2"], starts, strict=True)
    ]
    columns: list[tuple[str, Sequence[str]]] = [
        (Typeset("(n1, n2)", "$(n_1, n_2)$"), sizes),
        (T_HEADER, keys.index.get_level_values("label").tolist()),
    ]
    kinds_by_row = (rows.groupby(["n", "label"])["kind"].nunique() == 1).all()
    if kinds_by_row and rows["kind"].nunique() > 1:
        columns.append(("Kind", keys["kind"].tolist()))
    spans = []
    for method, part in rows.groupby("method", sort=False):
        cells, kinds = part.set_index(["n", "label"]).reindex(keys.index), set(part["kind"])
        rates = [number(value, rate) for value in cells["rejection_rate"].tolist()]
        header = kinds.pop().title() if len(kinds) == 1 and "unknown" not in kinds else "Rate"
        columns.append((header, list(map(_marked, rates, cells["bradley"]))))
        columns.append(("SE", [number(value, error) for value in cells["mc_se"].tolist()]))
        odd = _oddities(part)
        columns += [
            (f"{name[:5].title()}.", [number(c, ",.0f") for c in cells[name]]) for name in odd
        ]
        spans.append((str(method), 2 + len(odd)))
    notes: list[str] = []
    if rows["bradley"].isin(list(_MARKS)).any():
        rest = f"Bradley's range, {bradley_range(rows['alpha'].iloc[0])}."
        notes.append(Typeset(f"+ above, - below {rest}", f"$^+$ above, $^-$ below {rest}"))
    if _oddities(rows):
        notes.append("Undef. and Infin. count the undefined and the infinite statistics.")
    breaks = frozenset(i for i, new in enumerate(starts) if new and not all(starts))
    return Table(title(rows), columns, frozenset({"(n1, n2)", "Kind"}), spans, notes, breaks)
