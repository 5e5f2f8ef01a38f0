"""CSV and JSON with the user's own choice of rows, columns, digits and names."""

import numpy as np
import pandas as pd

from glorenz.results.layouts.arrangement import completed
from glorenz.results.layouts.cells import Style, main_statistics
from glorenz.results.view import View

_KEYS = ("scenario", "n", "t", "method", "first", "second", "alpha")
_NAMED = ("scenario", "sweep", "method", "first", "second", "baseline")


def records(
    view: View, frame: pd.DataFrame, style: Style, down: list[str] | None, across: list[str] | None
) -> pd.DataFrame:
    """`frame` is the query's own. With `down` or `across`, each level gets a column."""
    labels = [*(key for key in _KEYS if key in frame), *view.selection.parameters]
    if down is None and across is None:
        frame = frame[[*labels, *style.shown]] if style.shown else frame
    else:
        down, across, apart = completed(view, down, across)
        frame = _spread(view, labels := [*apart, *down], across, style)
    if style.digits is not None:
        numbers = (
            n for n in frame if frame[n].dtype.kind == "f" and n not in (*labels, "confidence")
        )
        frame = frame.round({name: style.digits + name.endswith("_se") for name in numbers})
    return frame.assign(**{n: frame[n].map(view.name) for n in _NAMED if n in frame})


def _spread(view: View, down: list[str], across: list[str], style: Style) -> pd.DataFrame:
    rows, shown = view.rows, style.shown or main_statistics(view.rows)
    line, firsts = view.numbered(rows, down)
    column, tops = view.numbered(rows, across)
    columns = {factor: rows[factor].iloc[firsts].to_numpy() for factor in down}
    for name_at, top in enumerate(tops):
        above, at = view.labels(rows.iloc[top], across), np.flatnonzero(column == name_at)
        for name in shown:
            values = np.full(len(firsts), np.nan)
            values[line[at]] = rows[name].to_numpy()[at]
            header = str(above) if above and len(shown) == 1 else f"{above} {name}".strip()
            while header in columns:  # two levels with one display name
                header += "'"
            columns[header] = values
    return pd.DataFrame(columns)
