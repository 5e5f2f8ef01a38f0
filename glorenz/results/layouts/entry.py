"""`table`: from the user's choices to a layout."""

from collections.abc import Sequence

from glorenz.errors import InputError, shorten
from glorenz.output.formats import FORMATS, SUBJECTS, check_choice
from glorenz.output.records import as_data
from glorenz.output.tables import render
from glorenz.results.layouts.arrangement import chosen_tables, usual_tables
from glorenz.results.layouts.cells import Style, checked_statistics
from glorenz.results.layouts.wide import records
from glorenz.results.names import Labels
from glorenz.results.queries import result_rows
from glorenz.results.selection import Results, Where, select
from glorenz.results.view import Factors, View


def table(
    results: Results,
    *,
    what: str = "rates",
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
    format: str = "table",
    rows: Factors = None,
    columns: Factors = None,
    show: Sequence[str] | str | None = None,
    digits: int | None = None,
    labels: Labels = None,
) -> str:
    """Return the results of `query` as text.

    Parameters
    ----------
    results, what, adjusted
        As for `query`.
    where : dict, optional
        As for `query`. Tables for people also put the labels in the order given here.
    alpha : float or sequence of floats, optional
        By default CSV and JSON have every stored level, and the others the one nearest to 0.05.
    format : {"table", "markdown", "latex", "csv", "json"}
        The kind of text.
    rows, columns : str or list of str, optional
        The factors that run down and across: scenario, sweep, n, n1, n2, t, method, alpha or a
        swept parameter. Given only one of the two, the other takes all else that varies. Given
        both, all else gives separate tables.
    show : str or list of str, optional
        The columns of `query` that fill the cells, like `["rate", "se"]`.
    digits : int, optional
        The decimals of each number. A standard error gets one more.
    labels : dict, optional
        Display names for methods, scenarios and parameters, like `{"adf": "ADF"}`.

    Returns
    -------
    str
        One or more tables. The LaTeX needs only the package booktabs.

    Examples
    --------
    ::

        print(glorenz.table("results/paper.zarr", columns="scenario", show="rate", format="latex"))
    """
    what = check_choice("kind of result", what, SUBJECTS)
    format = check_choice("format", format, FORMATS)
    if digits is not None and (isinstance(digits, bool) or digits not in range(13)):
        raise InputError(f"digits must be a whole number from 0 to 12, not {shorten(digits)}.")
    selection, is_data = select(results, where, alpha), format in ("csv", "json")
    levels = selection.alphas or (selection.labels("alpha") if is_data else [selection.usual_alpha])
    frame = result_rows(selection, what, levels, adjusted)
    is_arranged = rows is not None or columns is not None
    if is_data and not (is_arranged or show or labels or digits is not None):
        return as_data(frame, format)
    view = View(selection, frame, labels)
    style = Style(format, checked_statistics(show, frame), digits and int(digits))
    more = ["alpha"] if "alpha" in frame else []
    down = None if rows is None else view.factors(rows, "lay out the rows by", more)
    across = None if columns is None else view.factors(columns, "lay out the columns by", more)
    if is_data:
        return as_data(records(view, frame, style, down, across), format)
    tables = chosen_tables(view, style, down, across) if is_arranged else usual_tables(view, style)
    return render(tables, format)
