"""Reading Stata and Parquet files, whose columns have types."""

import warnings
from collections.abc import Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.data.columns import Column, Columns, check_row_count, check_size
from glorenz.data.names import find_column
from glorenz.errors import InputError, shorten


def read_parquet(stream: IO[bytes], wanted: Sequence[str]) -> Columns:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(stream)
    header, metadata = file.schema_arrow.names, file.metadata
    names = [header[find_column(name, header)] for name in wanted]
    check_row_count(metadata.num_rows)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    parts = [group.column(j) for group in groups for j in range(group.num_columns)]
    check_size(sum(part.total_uncompressed_size for part in parts if part.path_in_schema in names))
    table = file.read(columns=list(dict.fromkeys(names)))
    columns = {asked: _column(name, table[name]) for asked, name in zip(wanted, names, strict=True)}
    return Columns(columns, np.arange(1, len(table) + 1))


def read_stata(stream: IO[bytes], wanted: Sequence[str]) -> Columns:
    """A value with a label reads as its label. So 'refused' is never taken for an income of 999."""
    import pandas as pd

    with (
        warnings.catch_warnings(action="ignore"),  # about falling back from UTF-8
        pd.read_stata(
            stream, iterator=True, convert_dates=False, convert_categoricals=False
        ) as reader,
    ):
        header = list(reader.variable_labels())
        names = [header[find_column(name, header)] for name in wanted]
        label_sets = dict(zip(header, reader._lbllist, strict=True))  # pandas has no public name
        frame = reader.read(columns=list(dict.fromkeys(names)))
        labels = reader.value_labels()
    check_row_count(len(frame))
    columns = {}
    for asked, name in zip(wanted, names, strict=True):
        column = _column(name, pa.chunked_array([pa.array(frame[name], from_pandas=True)]))
        if column.typed is not None and label_sets[name] in labels:
            words = pa.array(
                frame[name].map(labels[label_sets[name]]), pa.large_string(), from_pandas=True
            )
            plain = np.where(words.is_null(), column.typed, np.nan)
            column = Column(pc.coalesce(words, column.text), plain, column.typed)
        columns[asked] = column
    return Columns(columns, np.arange(1, len(frame) + 1))


def _column(name: str, values: pa.ChunkedArray) -> Column:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if is_float := pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException:
        raise InputError(
            f"column {shorten(name)} holds {values.type}. Choose a column of numbers or text."
        ) from None
    is_number = is_float or pa.types.is_integer(values.type) or pa.types.is_decimal(values.type)
    # By way of the text, a single-precision 0.1 becomes the 0.1 that was typed.
    return Column(text.fill_null(""), text.cast(pa.float64()).to_numpy() if is_number else None)
