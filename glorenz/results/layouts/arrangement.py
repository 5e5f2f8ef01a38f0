"""Which tables to make of a selection, and which factors run down and across each."""

from collections.abc import Iterator

import pandas as pd

from glorenz.errors import InputError
from glorenz.output.tables import Table, pieces
from glorenz.results.layouts.cells import Style, main_statistics
from glorenz.results.layouts.listing import listed
from glorenz.results.layouts.pivot import oddities, pivot
from glorenz.results.view import View

_WIDEST = 9  # columns of numbers across a page, in the paper's layout
_MOST_COLUMNS = 500
_MOST_TRIED = 3000  # results; more never fit on a few pages, however they are arranged


def usual_tables(view: View, style: Style) -> Iterator[Table]:
    """A table for each scenario and level. A sweep, or many small scenarios, share one table."""
    levels = ["alpha"] if "alpha" in view.rows else []
    for rows in _blocks(view, style, levels):
        if rows["scenario"].nunique() > 1:
            yield from _combined(view, rows, style)
        elif style.format == "latex":
            yield from _as_in_the_paper(view, rows, style)
        else:
            yield listed(view, rows, style)


def chosen_tables(
    view: View, style: Style, down: list[str] | None, across: list[str] | None
) -> Iterator[Table]:
    down, across, apart = completed(view, down, across)
    for rows in view.groups(view.rows, apart):
        if (count := view.count(rows, across)) > _MOST_COLUMNS:
            raise InputError(
                f"The table would have {count:,} columns, past the limit of {_MOST_COLUMNS}. Move "
                "a factor to --rows, or narrow it with --where."
            )
        yield pivot(view, rows, down, across, style)


def completed(
    view: View, down: list[str] | None, across: list[str] | None
) -> tuple[list[str], list[str], list[str]]:
    """The factors down, across and of separate tables, with all that varies placed somewhere."""
    rows, placed = view.rows, [*(down or ()), *(across or ())]
    if twice := [factor for factor in down or () if factor in (across or ())]:
        raise InputError(f"{twice[0]} cannot run both down and across. Name it once.")
    is_swept = bool({"sweep", *view.parameters} & set(placed)) or bool(view.selection.parameters)
    scenario = (
        ["sweep", *view.parameters] if is_swept and "scenario" not in placed else ["scenario"]
    )
    sizes = ["n1", "n2"] if {"n1", "n2"} & set(placed) else ["n"]
    rest: list[str] = []
    for factor in ["alpha"] * ("alpha" in rows) + [*scenario, *sizes, "t", "method"]:
        told = [*placed, *rest]
        if view.varying(rows, [factor]) and view.count(rows, [*told, factor]) > view.count(
            rows, told
        ):
            rest.append(factor)
    if down is None:
        return rest, across or [], []
    if across is None:
        return down, [f for f in rest if f != "alpha"], [f for f in rest if f == "alpha"]
    return down, across, rest


def _blocks(view: View, style: Style, levels: list[str]) -> Iterator[pd.DataFrame]:
    """The rows of each table."""
    rows = view.rows
    lines = view.count(rows, ["n", "t"])
    shared = [
        name
        for name, sweep in view.sweeps.items()
        if sweep.values is None or lines <= 12  # scenarios that were spelt out share only if short
    ]
    is_shared = rows["sweep"].isin(shared)
    others = rows.loc[~is_shared, "scenario"].nunique()
    is_small = lines <= 2 or rows["t"].isna().all()
    are_pooled = (lines <= 4 and others > 8) or (
        style.format == "latex" and is_small and others > 2
    )
    block = rows["sweep"].where(is_shared, "" if are_pooled else rows["scenario"])
    order = view.ranks(rows, "scenario")
    first = pd.Series(order).groupby(block.to_numpy()).transform("min").to_numpy()
    return (part for _, part in rows.groupby([first, *levels]))


def _as_in_the_paper(view: View, rows: pd.DataFrame, style: Style) -> Iterator[Table]:
    """Rows by sizes and t, and as many methods across as fit."""
    each = len(style.shown or main_statistics(rows))
    for _, family in rows.groupby(rows["t"].isna()):
        group: list[pd.DataFrame] = []
        for method in view.groups(family, ["method"]):
            if group and sum(each + len(oddities(part)) for part in (*group, method)) > _WIDEST:
                yield pivot(view, pd.concat(group), ["n", "t"], ["method"], style)
                group = []
            group.append(method)
        yield pivot(view, pd.concat(group), ["n", "t"], ["method"], style)


def _combined(view: View, rows: pd.DataFrame, style: Style) -> list[Table]:
    """Several scenarios in the arrangement that comes out in the fewest pieces.

    Where two are as good, it keeps the standard errors, and has only the methods across.
    """
    swept = sorted(view.varying(rows, view.parameters), key=lambda name: rows[name].nunique())
    design = view.varying(rows, ["n", "t"])
    sweep = view.sweeps.get(rows["sweep"].iloc[0]) if rows["sweep"].nunique() == 1 else None
    if sweep is None:
        factors = ["scenario", *design]
    else:  # a sweep that was spelt out has names worth showing
        factors = [*design, *swept, *(["scenario"] if sweep.values else [])]
    value, _, *more = main_statistics(rows)
    styles = [style] if style.shown else [style, style._replace(shown=(value, *more))]
    moved = [[], *([factor] for factor in (*design[::-1], *swept[:-1]))]
    options = [(each, [*extra, "method"]) for each in styles for extra in moved]
    if len(rows) > _MOST_TRIED:
        return [pivot(view, rows, factors, ["method"], style)]
    choices = []
    for each, across in options:
        down = [factor for factor in factors if factor not in across]
        table = pivot(view, rows, down, across, each)
        is_sparse = len(rows) < 0.8 * view.count(rows, down) * view.count(rows, across)
        choices.append((pieces(table, style.format) + 1.5 * is_sparse, [table]))
        if choices[-1][0] == 1:
            break
    if choices[-1][0] > 1 and "t" in design and rows["t"].isna().any():
        apart = [
            t for _, part in rows.groupby(rows["t"].isna()) for t in _combined(view, part, style)
        ]
        choices.insert(0, (sum(pieces(table, style.format) for table in apart), apart))
    return min(choices, key=lambda choice: choice[0])[1]
