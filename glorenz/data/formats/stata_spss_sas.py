"""Reading the files of Stata, SPSS and SAS, with pyreadstat.

Values that a file declares as missing are blank: Stata's and SAS's `.a` to `.z`, and SPSS's
user-missing values and ranges.
"""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from typing import IO, Any

import numpy as np

from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.formats.typed import numbered, series_column, with_labels
from glorenz.data.names import select_columns

_MAGIC = {
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year


def package_format(magic: bytes, name: str) -> str | None:
    """pyreadstat's name for the format of a file with these first bytes, if it reads it."""
    if name.lower().endswith(".dta") and b"\0" in magic[:10]:
        return "dta"  # before Stata 13
    if name.lower().endswith(".por"):
        return "por"
    return next((kind for start, kind in _MAGIC.items() if magic.startswith(start)), None)


def read_package(
    kind: str, stream: IO[bytes], wanted: Sequence[str], options: ReadOptions
) -> Columns:
    import pyreadstat

    states_encoding = kind in ("sav", "por") or re.search(b"<release>1(18|19|2)", stream.read(40))
    read = partial(_read, kind, stream, wanted, options)
    try:
        return read(None if states_encoding else options.encoding)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if kind == "por" or not re.search("encod|convert|decode", str(error)):
            raise
    return read(options.encoding or "latin1")  # which gives every byte a meaning


def _read(
    kind: str, stream: IO[bytes], wanted: Sequence[str], options: ReadOptions, encoding: str | None
) -> Columns:
    import pyreadstat

    def parse(**choices: Any) -> Any:
        stream.seek(0)
        if encoding:
            choices["encoding"] = encoding
        with warnings.catch_warnings(action="ignore"):  # about names that occur twice
            return getattr(pyreadstat, f"read_{kind}")(stream, **choices)

    _, metadata = parse(metadataonly=True)
    check_row_count(metadata.number_rows or 0)
    header = metadata.column_names
    names = {key: header[i] for key, i in select_columns(header, wanted, options.patterns).items()}
    # Stata's dates keep their numbers, which filters may use.
    frame, metadata = parse(
        usecols=list(set(names.values())), disable_datetime_conversion=kind == "dta"
    )
    check_row_count(len(frame))

    def column(name: str) -> Column:
        labels = metadata.variable_value_labels.get(name, {})
        is_single = metadata.readstat_variable_types[name] == "float"
        found = series_column(name, frame[name].astype("float32") if is_single else frame[name])
        if kind == "dta" and not labels:
            return _with_stata_dates(found, metadata.original_variable_types[name] or "")
        return with_labels(found, labels)

    return numbered({key: column(name) for key, name in names.items()}, header)


def _with_stata_dates(column: Column, display: str) -> Column:
    """Stata counts days, months and so on from 1960, and shows them as its format says."""
    if column.typed is None or not (match := re.match(r"%-?(?:t([cCdwmqh])|d)", display)):
        return column
    step = match[1] or "d"
    largest = 1e15 if step in "cC" else 1e7  # c and C count milliseconds
    codes = np.unique(column.typed[abs(column.typed) < largest])
    counts = np.floor(codes).astype(np.int64)
    if step in _PERIODS:
        years, parts = divmod(counts, _PERIODS[step])
        texts = [f"{1960 + year}{step}{part + 1}" for year, part in zip(years, parts, strict=True)]
    else:
        elapsed = counts.astype("timedelta64[D]" if step == "d" else "timedelta64[ms]")
        moments = np.datetime_as_string(np.datetime64("1960-01-01") + elapsed)
        texts = [moment.replace("T", " ").removesuffix(".000") for moment in moments.tolist()]
    return with_labels(column, dict(zip(codes.tolist(), texts, strict=True)), is_date=True)
