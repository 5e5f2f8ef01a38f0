"""Some columns of a file, as its reader found them."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.doubts import Doubts
from glorenz.errors import InputError, shorten

MAX_ROWS = 50_000_000
MAX_BYTES = 4_000_000_000  # unpacked


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file, and the place for the doubts about it."""

    decimal: str | None = None  # "." or ","
    sheet: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()  # text for a missing value, besides a blank and NA
    progress: Callable[[float], None] = lambda share: None
    patterns: Sequence[str] = ()  # for further columns to read, like `rw*`
    keep_labelled: bool = False  # whether a labelled income or weight counts as its code
    doubts: Doubts = field(default_factory=Doubts)


class Column(NamedTuple):
    """One column's cells. In Stata, SPSS and R files a number may be a code with a label."""

    cells: pa.ChunkedArray  # text, blank for an empty cell; or else numbers, null for one
    typed: Floats | None = None  # the cells that the file stores as numbers; NaN for the others
    codes: Floats | None = None  # as `typed`, and also the numbers behind labels
    is_date: bool = False  # whether those labels are dates
    exact_below: float = 2.0**53  # from this number on, the column's type loses last digits
    currencies: pa.Array | None = None  # the symbols that a workbook shows beside its numbers
    is_unsaved: Booleans | None = None  # the formulas for which a workbook has no value
    is_merged: Booleans | None = None  # the cells that a workbook has merged with the one above

    @property
    def labelled(self) -> Booleans:
        if self.codes is None or self.typed is None:
            return np.zeros(len(self.cells), bool)
        return np.isnan(self.typed) & ~np.isnan(self.codes)

    def text_at(self, index: int) -> str:
        return as_text(self.cells.slice(index, 1))[0].as_py()

    @classmethod
    def of_cells(cls, cells: Sequence[Any]) -> "Column":
        """A column of a spreadsheet's values. A date or a truth value is text, not an income."""
        is_number = [isinstance(c, numbers.Real) and not isinstance(c, bool) for c in cells]
        typed = [float(c) if flag else np.nan for c, flag in zip(cells, is_number, strict=True)]
        texts = pa.chunked_array([[cell_text(cell) for cell in cells]], pa.large_string())
        return cls(texts, np.array(typed))


class Columns(NamedTuple):
    by_name: dict[str, Column]  # under the names that were asked for, or that a pattern matched
    rows: Integers  # each row's number, as a spreadsheet would show it
    header: Sequence[str]  # the names of all the file's columns
    separator: str = ""
    is_hidden: Booleans | None = None  # the rows that a workbook does not show
    saved_weight: str | None = None  # the column by which SPSS weighted the rows when it saved them


def decimal_mark(typed: str) -> str:
    """The mark that the user typed, in words (`point`, `comma`) or as itself."""
    marks = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
    if (mark := marks.get(typed.strip().lower())) is None:
        raise InputError(f"the decimal mark is `point` or `comma`, not {shorten(typed)}.")
    return mark


def as_text(cells: Any) -> Any:
    """An Arrow array as text, with a blank for each empty cell."""
    return cells.cast(pa.large_string()).fill_null("")


def cell_text(cell: Any) -> str:
    return "" if cell is None else str(cell)


def check_row_count(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. Take a sample of it.")


def check_size(unpacked: int) -> None:
    if unpacked > MAX_BYTES:
        raise InputError(
            f"unpacked, it is larger than the limit of {MAX_BYTES / 1e9:g} GB. Save only the "
            "columns and rows that you need."
        )
