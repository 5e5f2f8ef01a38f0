"""Reading pandas and polars data frames."""

from collections.abc import Sequence
from typing import Any

from glorenz.data.columns import Columns, ReadOptions, check_row_count
from glorenz.data.names import select_columns
from glorenz.data.typed import numbered, series_column, typed_column


def is_frame(source: object) -> bool:
    """Whether it is a data frame. The class's name shows it, so polars need not be installed."""
    return _library(source) is not None


def read_frame(frame: Any, wanted: Sequence[str], options: ReadOptions) -> Columns:
    """The wanted columns. The named levels of a pandas index count as columns."""
    if _library(frame) == "polars":
        header = frame.collect_schema().names()
        chosen = select_columns(header, wanted, options.patterns)
        import polars

        frame = frame.lazy().select(polars.nth(sorted(set(chosen.values())))).collect()
        check_row_count(len(frame))
        return numbered(
            {k: typed_column(header[i], frame[header[i]].to_arrow()) for k, i in chosen.items()}
        )
    check_row_count(len(frame))
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    levels = [n for n in frame.index.names if n is not None and str(n) not in header]
    width, header = len(header), [*header, *map(str, levels)]

    def series(i: int) -> Any:
        if i < width:
            return frame.iloc[:, i]
        return frame.index.get_level_values(levels[i - width]).to_series()

    chosen = select_columns(header, wanted, options.patterns)
    return numbered({key: series_column(header[i], series(i)) for key, i in chosen.items()})


def _library(source: object) -> str | None:
    for kind in type(source).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars") and kind.__name__ in ("DataFrame", "LazyFrame"):
            return library
    return None
