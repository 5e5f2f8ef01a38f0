"""`table`: which tables to make of a selection, and which factors run down and across each."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from glorenz.errors import InputError, shorten
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.notebook import NotebookText
from glorenz.output.records import as_data
from glorenz.output.tables import Table, pieces, render
from glorenz.results.earlier import for_people, warn_of_earlier
from glorenz.results.kept import REPLICATIONS
from glorenz.results.queries import chosen_summary, result_rows, select_for
from glorenz.results.selection import Results, Where
from glorenz.results.tables.captions import check_caption, with_caption
from glorenz.results.tables.cells import Style, checked_statistics, is_error, main_statistics
from glorenz.results.tables.listing import listed
from glorenz.results.tables.pivot import pivot
from glorenz.results.tables.replications import kept_text
from glorenz.results.view import Factors, Labels, View, check_apart, display_names, typeset_names

_MOST_COLUMNS = 500
_MOST_TRIED = 3000  # results; more never fit on a few pages, however they are arranged

_KEYS = ("scenario", "n", "t", "method", "first", "second", "alpha", "confidence")
_LEVELS = "alpha", "confidence"  # each has its own tables, unless the user places it
_NAMED = ("scenario", "sweep", "method", "first", "second", "baseline")


def table(
    results: Results,
    *,
    what: str | None = None,
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
    current: bool = False,
    format: str = "table",
    rows: Factors = None,
    columns: Factors = None,
    show: Sequence[str] | str | None = None,
    digits: int | None = None,
    labels: Labels = None,
    math_labels: Labels = None,
    caption: str | None = None,
) -> str:
    """Return the results of `query` as text.

    Parameters
    ----------
    results, what, adjusted, current
        As for `query`.
    where : dict, optional
        As for `query`. Tables for people also put the labels in the order given here.
    alpha : float or sequence of floats, optional
        By default CSV and JSON have every stored level, and the others the one nearest to 0.05.
    format : {"table", "markdown", "latex", "csv", "json"}
        The kind of text.
    rows, columns : str or list of str, optional
        The factors that run down and across: scenario, sweep, n, n1, n2, t, method, alpha, or a
        swept parameter or option. Given only one of the two, the other takes all else that varies.
        Given both, all else gives separate tables.
    show : str or list of str, optional
        The columns of `query` that fill the cells, like `["rate", "se"]`.
    digits : int, optional
        The decimals of each number. A standard error gets one more.
    labels : dict, optional
        Display names for methods, scenarios and parameters, like `{"adf": "ADF"}`.
    math_labels : dict, optional
        Display names that are mathematics in LaTeX's notation, like `{"ks": "S_1"}`. Only the
        format `latex` sets them, and the others keep to `labels`.
    caption : str, optional
        Plain text in place of the title. Each of several tables keeps its own title after it.

    Returns
    -------
    str
        One or more tables. The LaTeX needs only the package booktabs. A notebook displays the
        formats `table` and `markdown` as tables.

    Examples
    --------
    ::

        print(glorenz.table("results/paper.zarr", columns="scenario", show="rate", format="latex"))
    """
    format = check_choice("format", format, FORMATS)
    if digits is not None and (isinstance(digits, bool) or digits not in range(13)):
        raise InputError(f"digits must be a whole number from 0 to 12, not {shorten(digits)}.")
    check_caption(caption, format)
    selection = select_for(what, results, where, alpha, current)
    summary = chosen_summary(what, selection)
    is_data = format in ("csv", "json")
    on_earlier = ""
    if is_data or summary.subject == REPLICATIONS:
        warn_of_earlier(selection, summary)
    else:
        selection, on_earlier = for_people(selection, [summary.kind])
    levels = selection.levels if is_data or selection.alphas else [selection.usual_alpha]
    frame = result_rows(selection, summary, levels, adjusted).reset_index(drop=True)
    in_latex = typeset_names(labels, math_labels, selection)  # checked whatever the format is
    is_arranged = rows is not None or columns is not None
    if summary.subject == REPLICATIONS:
        if is_arranged:
            raise InputError("The kept values have a line each. Leave out --rows and --columns.")
        names = in_latex if format == "latex" else display_names(labels, selection)
        return kept_text(frame, format, show, digits, names, caption)
    if is_data and not (is_arranged or show or labels or digits is not None):
        del selection  # its histograms may take as much memory as the text is about to
        return NotebookText(as_data(frame, format))
    is_latex = format == "latex"
    view = View(selection, frame, in_latex if is_latex else labels, typeset=is_latex)
    view = view.by_options(rows, columns)
    style = Style(format, checked_statistics(show, frame), None if digits is None else int(digits))
    more = ["alpha"] if "alpha" in frame else []
    down = None if rows is None else view.factors(rows, "lay out the rows by", more)
    across = None if columns is None else view.factors(columns, "lay out the columns by", more)
    if is_data:
        return NotebookText(as_data(records(view, frame, style, down, across), format))
    if is_arranged:
        tables = list(chosen_tables(view, style, down, across))
    else:
        tables = list(usual_tables(view, style))
    if caption is not None:
        tables = with_caption(tables, caption, frame)
    if on_earlier:
        tables[-1].notes.append(on_earlier)
    as_html = None if is_latex else partial(render, tables, "html")
    return NotebookText(render(tables, format), as_html)


def usual_tables(view: View, style: Style) -> Iterator[Table]:
    """A table for each scenario and level. A sweep, or many small scenarios, share one table."""
    levels = [level for level in _LEVELS if level in view.rows]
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
    rows = view.rows
    placed = [*(down or ()), *(across or ())]
    check_apart(down, across)
    is_swept = bool({"sweep", *view.parameters} & set(placed)) or bool(view.selection.parameters)
    by_parameter = is_swept and "scenario" not in placed
    scenario = ["sweep", *view.parameters] if by_parameter else ["scenario"]
    sizes = ["n1", "n2"] if {"n1", "n2"} & set(placed) else ["n"]
    levels = [level for level in _LEVELS if level in rows]
    rest: list[str] = []
    for factor in *levels, *scenario, *sizes, "t", "method":
        so_far = [*placed, *rest]
        tells_more_apart = view.count(rows, [*so_far, factor]) > view.count(rows, so_far)
        if view.varying(rows, [factor]) and tells_more_apart:
            rest.append(factor)
    if down is None:
        return rest, across or [], []
    if across is None:
        return down, [f for f in rest if f not in levels], [f for f in rest if f in levels]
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
    are_many = lines <= 4 and others > 8
    would_waste_floats = style.format == "latex" and is_small and others > 2
    are_merged = are_many or would_waste_floats
    block = rows["sweep"].where(is_shared, "" if are_merged else rows["scenario"])
    order = view.ranks(rows, "scenario")
    first = pd.Series(order).groupby(block.to_numpy()).transform("min").to_numpy()
    return (part for _, part in rows.groupby([first, *levels]))


def _as_in_the_paper(view: View, rows: pd.DataFrame, style: Style) -> Iterator[Table]:
    """Rows by sizes and t, and the methods across. Whole-curve results get their own table."""
    for _, family in rows.groupby(rows["t"].isna()):
        down = ["n", "t"] if family["t"].notna().any() else ["n"]
        if "model_se" in rows and not style.shown:  # an estimator's five figures fill the width
            yield pivot(view, family, [*down, "method"], [], style)
        else:
            yield pivot(view, family, down, ["method"], style)


def _combined(view: View, rows: pd.DataFrame, style: Style) -> list[Table]:
    """Several scenarios in the arrangement that comes out in the fewest pieces.

    Where two are as good, it keeps the standard errors, and has only the methods across.
    """
    swept = sorted(view.varying(rows, view.parameters), key=lambda name: rows[name].nunique())
    size_and_t = view.varying(rows, ["n", "t"])
    sweep = view.sweeps.get(rows["sweep"].iloc[0]) if rows["sweep"].nunique() == 1 else None
    if sweep is None:
        factors = ["scenario", *size_and_t]
    else:  # a sweep that was spelt out has names worth showing
        factors = [*size_and_t, *swept, *(["scenario"] if sweep.values else [])]
    if "model_se" in rows and not style.shown:
        return [pivot(view, rows, [*factors, "method"], [], style)]
    if len(rows) > _MOST_TRIED:
        return [pivot(view, rows, factors, ["method"], style)]
    if style.format == "html":  # it has no pages to fit
        parts = [rows] if "t" not in factors else [p for _, p in rows.groupby(rows["t"].isna())]
        return [
            pivot(view, part, view.varying(part, factors) or factors, ["method"], style)
            for part in parts
        ]

    value, _, *more = main_statistics(rows)
    without_errors = style._replace(shown=(value, *more))
    styles = [style] if style.shown else [style, without_errors]
    movable = [*reversed(size_and_t), *swept[:-1]]  # one of these may join the methods across
    ways_across = [["method"], *([factor, "method"] for factor in movable)]
    choices: list[tuple[float, list[Table]]] = []  # each with its cost
    for each, across in product(styles, ways_across):
        down = [factor for factor in factors if factor not in across]
        table = pivot(view, rows, down, across, each)
        cost: float = pieces(table, style.format)
        if len(rows) < 0.8 * view.count(rows, down) * view.count(rows, across):
            cost += 1.5  # a table with many empty cells is worse than one more piece
        choices.append((cost, [table]))
        if cost == 1:
            break
    if cost > 1 and "t" in size_and_t and rows["t"].isna().any():
        # Try the whole-curve results in tables of their own.
        apart = []
        for _, part in rows.groupby(rows["t"].isna()):
            apart += _combined(view, part, style)
        choices.insert(0, (sum(pieces(table, style.format) for table in apart), apart))
    return min(choices, key=lambda choice: choice[0])[1]


def records(
    view: View, frame: pd.DataFrame, style: Style, down: list[str] | None, across: list[str] | None
) -> pd.DataFrame:
    """`frame` is the query's own. With `down` or `across`, each level gets a column."""
    labels = [key for key in (*_KEYS, *view.selection.parameters) if key in frame]
    if down is None and across is None:
        frame = frame[[*labels, *style.shown]] if style.shown else frame
    else:
        down, across, apart = completed(view, down, across)
        labels = [*apart, *down]
        frame = _wide(view, labels, across, style)
    if style.digits is not None:
        numbers = (n for n in frame if frame[n].dtype.kind == "f" and n not in labels)
        digits = style.digits
        frame = frame.round({n: digits + 1 if is_error(n) else digits for n in numbers})
    return frame.assign(**{n: frame[n].map(view.name) for n in _NAMED if n in frame})


def _wide(view: View, down: list[str], across: list[str], style: Style) -> pd.DataFrame:
    rows = view.rows
    shown = style.shown or main_statistics(rows)
    line, firsts = view.numbered(rows, down)
    column, tops = view.numbered(rows, across)
    columns = {factor: rows[factor].iloc[firsts].to_numpy() for factor in down}
    for i, top in enumerate(tops):
        above = view.labels(rows.iloc[top], across)
        at = np.flatnonzero(column == i)
        for name in shown:
            values = np.full(len(firsts), np.nan)
            values[line[at]] = rows[name].to_numpy()[at]
            header = str(above) if above and len(shown) == 1 else f"{above} {name}".strip()
            while header in columns:  # two levels with one display name
                header += "'"
            columns[header] = values
    return pd.DataFrame(columns)
