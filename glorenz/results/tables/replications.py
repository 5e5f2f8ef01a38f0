"""The kept values as text, with a line for each replication."""

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from glorenz.output.notebook import NotebookText
from glorenz.output.records import as_data
from glorenz.output.tables import T_HEADER, Columns, Table, number, render
from glorenz.results.kept import VALUES
from glorenz.results.selection import checked_key, typed_keys

_KEYS = "scenario", "n", "t", "method", "kind", "confidence", "replication"
_MOST_LINES = 1000  # for people


def kept_text(
    frame: pd.DataFrame,
    format: str,
    show: Sequence[str] | str | None,
    digits: int | None,
    names: Mapping[str, str],
    caption: str | None,
) -> str:
    """`table` for the rows of `query(what="replications")`."""
    frame = _as_chosen(frame, show, digits, names)
    if format in ("csv", "json"):
        return NotebookText(as_data(frame, format))
    tables = [_listed(frame, digits, caption or "The values in each kept replication")]
    as_html = None if format == "latex" else partial(render, tables, "html")
    return NotebookText(render(tables, format), as_html)


def _as_chosen(
    frame: pd.DataFrame,
    show: Sequence[str] | str | None,
    digits: int | None,
    names: Mapping[str, str],
) -> pd.DataFrame:
    """The rows of the query, with the user's choice of columns, decimals and display names."""
    if typed := typed_keys(show):
        shown = dict.fromkeys(checked_key(name, list(VALUES), "show") for name in typed)
        frame = frame[[*(key for key in _KEYS if key in frame), *shown]]
    if digits is not None:
        frame = frame.round(dict.fromkeys(VALUES, digits))
    if names:
        renamed = {
            key: frame[key].map(lambda name: names.get(name, name))
            for key in ("scenario", "method")
        }
        frame = frame.assign(**renamed)
    return frame


def _listed(frame: pd.DataFrame, digits: int | None, title: str) -> Table:
    """The first of those rows. A column that is empty in all of them is left out."""
    first = frame.head(_MOST_LINES)
    forms = dict.fromkeys(VALUES, ".6g" if digits is None else f".{digits}f")
    forms |= {"t": ".10g", "confidence": "g", "replication": "d"}
    columns: Columns = []
    for name in *_KEYS, *VALUES:
        if name in first and first[name].notna().any():
            cells = first[name].tolist()
            if name in forms:
                cells = [number(value, forms[name]) for value in cells]
            columns.append((T_HEADER if name == "t" else name.replace("_", " "), cells))
    notes = []
    if len(frame) > len(first):
        notes.append(
            f"These are the first {len(first):,} of {len(frame):,} lines. Narrow them with "
            "--where, or get them all with --format csv."
        )
    keys = sum(header in _KEYS for header, _ in columns)
    words = frozenset({"scenario", "n", "method", "kind"})
    return Table(title, columns, words, notes=notes, keys=keys)
