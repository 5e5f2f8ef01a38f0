"""Reading columns that have types: Parquet files, data frames, and codes that have labels."""

from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.data.columns import Column, Columns, ReadOptions, as_text, check_row_count, check_size
from glorenz.data.names import select_columns
from glorenz.errors import InputError, shorten


def read_parquet(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Columns:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(stream)
    header, metadata = file.schema_arrow.names, file.metadata
    names = {key: header[i] for key, i in select_columns(header, wanted, options.patterns).items()}
    check_row_count(metadata.num_rows)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    parts = [group.column(j) for group in groups for j in range(group.num_columns)]
    used = dict.fromkeys(names.values())
    check_size(sum(part.total_uncompressed_size for part in parts if part.path_in_schema in used))
    table = file.read(columns=list(used))

    def column(name: str) -> Column:
        field = table.schema.field(name)
        # Only pandas knows its own types. It stores the period 2019, for example, as 49.
        is_pandas_type = b"ARROW:extension:name" in (field.metadata or {})
        if is_pandas_type or isinstance(field.type, pa.ExtensionType):
            import pandas as pd

            return series_column(name, pd.read_parquet(stream, columns=[name]).reset_index()[name])
        return typed_column(name, table[name])

    return numbered({key: column(name) for key, name in names.items()}, header)


def numbered(columns: dict[str, Column], header: Sequence[str]) -> Columns:
    """Number the rows from 1, for a format that has no header row."""
    first = next(iter(columns.values()))
    return Columns(columns, np.arange(1, len(first.cells) + 1), header)


def typed_column(name: str, values: pa.Array | pa.ChunkedArray) -> Column:
    values = pa.chunked_array([values]) if isinstance(values, pa.Array) else values
    if pa.types.is_dictionary(values.type):
        chunks = [_without_views(chunk.dictionary).take(chunk.indices) for chunk in values.chunks]
        values = pa.chunked_array(chunks, None if chunks else pa.large_string())
    if pa.types.is_timestamp(values.type):  # as the clock shows it, so that it keeps its date
        values = pc.local_timestamp(values)
    if pa.types.is_duration(values.type):  # as a number, it would count nanoseconds
        return Column.of_cells(values.to_pylist())
    if pa.types.is_float16(values.type):
        values = values.cast(pa.float32())
    if is_float := pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_integer(values.type) or pa.types.is_float64(values.type):
        numbers = values.cast(pa.float64(), safe=False).to_numpy()
        return Column(values, numbers) if is_float else Column(values, numbers, exact_below=np.inf)
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException:
        raise InputError(
            f"column {shorten(name)} holds {values.type}. Choose a column of numbers or text."
        ) from None
    is_number = is_float or pa.types.is_decimal(values.type)
    # By way of the text, a single-precision 0.1 becomes the 0.1 that was typed.
    numbers = text.cast(pa.float64()).to_numpy() if is_number else None
    return Column(text.fill_null(""), numbers, exact_below=2.0**24 if is_float else np.inf)


def _without_views(values: pa.Array) -> pa.Array:
    """Convert the string views that polars uses, as Arrow cannot `take` from them."""
    return values.cast(pa.large_string()) if pa.types.is_string_view(values.type) else values


def series_column(name: str, series: Any) -> Column:
    """Read a pandas column, which may mix numbers with text, or hold objects such as intervals."""
    try:
        values = pa.array(series, from_pandas=True)
        if not isinstance(getattr(values.type, "value_type", values.type), pa.BaseExtensionType):
            return typed_column(name, values)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return Column.of_cells(series.astype(object).where(series.notna(), None).tolist())


def with_labels(column: Column, labels: Mapping[Any, str], *, is_date: bool = False) -> Column:
    """Show each labelled code as its label, so that 'refused' is never an income of 999."""
    labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
    if column.typed is None or not labels:
        return column
    position = pc.index_in(column.typed, pa.array(list(map(float, labels)), pa.float64()))
    words = pa.array(list(labels.values()), pa.large_string()).take(position)
    plain = np.where(words.is_null(), column.typed, np.nan)
    cells = pc.coalesce(words, as_text(column.cells))
    return column._replace(cells=cells, typed=plain, codes=column.typed, is_date=is_date)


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
        names = {key: header[i] for key, i in chosen.items()}
        columns = {key: typed_column(name, frame[name].to_arrow()) for key, name in names.items()}
        return numbered(columns, header)
    check_row_count(len(frame))
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    levels = [n for n in frame.index.names if n is not None and str(n) not in header]
    width = len(header)
    header += [str(level) for level in levels]

    def series(i: int) -> Any:
        if i < width:
            return frame.iloc[:, i]
        return frame.index.get_level_values(levels[i - width]).to_series()

    chosen = select_columns(header, wanted, options.patterns)
    return numbered({key: series_column(header[i], series(i)) for key, i in chosen.items()}, header)


def _library(source: object) -> str | None:
    for kind in type(source).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars") and kind.__name__ in ("DataFrame", "LazyFrame"):
            return library
    return None
