"""Reading the files of Stata, SPSS and SAS, with pyreadstat.

Values that a file declares as missing are blank: Stata's and SAS's `.a` to `.z`, and SPSS's
user-missing values and ranges.
"""

import re
import struct
import warnings
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.formats.typed import numbered, series_column, with_labels
from glorenz.data.names import select_columns
from glorenz.errors import InputError
from glorenz.userinput.text import NAME_THE_ENCODING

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
    """SPSS's and SAS's own files state their encoding. The others are taken for UTF-8."""
    import pyreadstat

    # The library fails on a byte that does not decode, even in a column that is not in use. So it
    # hands over the bytes as Latin-1, which has a letter for each, and they are decoded here.
    is_decoded_here = kind in ("dta", "xport")
    encoding = "latin1" if is_decoded_here else options.encoding

    def text(found: Any) -> Any:
        if is_decoded_here and isinstance(found, str):
            return found.encode("latin1").decode(options.encoding or "utf-8", "replace")
        return found

    def parse(**choices: Any) -> Any:
        stream.seek(0)
        if encoding and kind != "por":
            choices["encoding"] = encoding
        try:
            with warnings.catch_warnings(action="ignore"):  # about names that occur twice
                return getattr(pyreadstat, f"read_{kind}")(stream, **choices)
        except (pyreadstat.ReadstatError, UnicodeError) as error:
            if re.search("encod|convert|decode", str(error)):
                raise InputError(f"it has bytes that do not decode. {NAME_THE_ENCODING}") from None
            raise

    _, metadata = parse(metadataonly=True)
    check_row_count(metadata.number_rows or 0)
    saved_weight = _spss_weight(stream, metadata.variable_storage_width) if kind == "sav" else None
    header = list(map(text, metadata.column_names))
    positions = select_columns(header, wanted, options.patterns)
    names = {key: metadata.column_names[i] for key, i in positions.items()}
    # Stata's dates keep their numbers, which filters may use.
    frame, metadata = parse(
        usecols=list(set(names.values())), disable_datetime_conversion=kind == "dta"
    )
    check_row_count(len(frame))

    def column(name: str) -> Column:
        labels = metadata.variable_value_labels.get(name, {})
        series = frame[name]
        if metadata.readstat_variable_types[name] == "float":
            series = series.astype("float32")
        elif metadata.readstat_variable_types[name] == "string":
            series = series.map({found: text(found) for found in series.unique()})
        found = series_column(name, series)
        if kind == "dta" and not labels:
            return _with_stata_dates(found, metadata.original_variable_types[name] or "")
        return with_labels(found, {code: text(label) for code, label in labels.items()})

    columns = numbered({key: column(name) for key, name in names.items()}, header)
    return columns._replace(saved_weight=saved_weight)


def _spss_weight(stream: IO[bytes], widths: dict[str, int]) -> str | None:
    """The column by which the cases were weighted when the file was saved, if they were.

    The header gives its place in a row, which is counted from 1 in slots of 8 bytes.
    """
    stream.seek(64)
    fields = stream.read(16)
    byte_order = "<" if fields[0] else ">"  # the first field is 2 or 3
    *_, place = struct.unpack(f"{byte_order}4i", fields)
    if not place:
        return None
    slot = 1
    for name, width in widths.items():
        if slot >= place:
            return name
        slot += -(-width // 8)
    return name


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
