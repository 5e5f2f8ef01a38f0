"""Reading the data frames in R's `.rds` and `.RData` files.

The package rdata parses them, and runs no R code. Its conversion is not used, as it would take in
every object of the file, and drop the missing values and labels that haven declares.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.formats.delimited import LENIENT
from glorenz.data.formats.typed import numbered, typed_column, with_labels
from glorenz.data.names import column_key, folded, select_columns
from glorenz.errors import InputError, shorten, suggest

_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_LATIN_1 = 4  # R's flag on a string


def is_r_file(magic: bytes, name: str) -> bool:
    """Whether these are the first bytes of an R file, after any unpacking."""
    is_text = name.lower().endswith(".rds") and re.match(rb"A\r?\n[23]\r?\n", magic)
    return bool(is_text or _WORKSPACE.match(magic) or re.match(rb"[XB]\n[\0\2\3]{4}", magic))


def read_r(stream: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Columns:
    """Read the frame that `sheet` names, or else the only one with the wanted columns."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def expand(name: bytes, state: Any) -> Any:
        if name.startswith(b"compact"):  # such as 1:1e10, which takes a few bytes in the file
            check_row_count(int(state.value[0]))
        return DEFAULT_ALTREP_MAP[name](state)

    content = stream.read()
    with warnings.catch_warnings(action="ignore"):  # about the file's extension
        expanders = {name: partial(expand, name) for name in DEFAULT_ALTREP_MAP}
        root = parse_data(content, altrep_constructor_dict=expanders).object
    is_workspace = _WORKSPACE.match(content)
    objects = dict(_entries(root)) if is_workspace else {"": root}
    frames = {n: item for n, item in objects.items() if "data.frame" in _strings(item, "class")}
    frame = _choose(frames, wanted, options.sheet if is_workspace else None)
    header = _strings(frame, "names")
    chosen = select_columns(header, wanted, options.patterns)
    return numbered({key: _column(header[i], frame.value[i]) for key, i in chosen.items()})


def _choose(frames: dict[str, Any], wanted: Sequence[str], sheet: str | None) -> Any:
    if not frames:
        raise InputError("it holds no data frame. In R, save one with saveRDS(as.data.frame(x)).")
    names = [name for name in frames if sheet is None or folded(name) == folded(sheet)]
    if not names:
        raise InputError(f"there is no data frame {shorten(sheet)}. {suggest(str(sheet), frames)}")
    keys = set(map(column_key, wanted))
    lacking = {n: len(keys - set(map(column_key, _strings(frames[n], "names")))) for n in names}
    fitting = [name for name in names if not lacking[name]]
    if len(fitting) > 1:
        raise InputError(f"the data frames {', '.join(fitting)} all fit. Choose one with --sheet.")
    return frames[min(names, key=lambda name: (lacking[name], -len(frames[name].value)))]


def _column(name: str, vector: Any) -> Column:
    attributes = dict(_entries(vector.attributes))
    classes = _strings(vector, "class")
    kind = vector.info.type.name
    is_matrix = "dim" in attributes and np.prod(attributes["dim"].value[1:]) > 1
    if kind not in ("STR", "INT", "REAL", "LGL") or is_matrix:
        raise InputError(
            f"column {shorten(name)} is a list or a matrix. Choose a column of numbers or text."
        )
    check_row_count(len(vector.value))
    if kind == "STR":
        declared = {*_strings(vector, "na_values")}
        texts = [None if text in declared else text for text in map(_text, vector.value)]
        return typed_column(name, pa.array(texts, pa.large_string()))
    values, absent = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if "factor" in classes:
        levels = pa.array(_strings(vector, "levels"), pa.large_string())
        return typed_column(name, levels.take(pa.array(values.astype(int) - 1, mask=absent)))
    if "integer64" in classes:  # bit64 keeps whole numbers in the bytes of doubles
        values = values.view(np.int64)
        absent = values == np.iinfo(np.int64).min
    elif kind == "REAL":
        absent = absent | np.isnan(values)
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        if "na_values" in attributes:
            absent = absent | np.isin(values, attributes["na_values"].value)
        if "na_range" in attributes:
            low, high = attributes["na_range"].value
            absent = absent | ((values >= low) & (values <= high))
    if {"Date", "POSIXct"} & set(classes):
        absent = absent | np.isinf(values)
        elapsed = np.floor(np.where(absent, 0, values)).astype(int)
        values = elapsed.astype("datetime64[D]" if "Date" in classes else "datetime64[s]")
    column = typed_column(name, pa.array(values, mask=absent))
    if labels := attributes.get("labels"):
        pairs = zip(labels.value, _strings(labels, "names"), strict=False)
        return with_labels(column, {code: text for code, text in pairs if np.isfinite(code)})
    return column


def _entries(pairs: Any) -> Iterator[tuple[str, Any]]:
    """The names and values in a pairlist, as R keeps a workspace or an object's attributes."""
    while pairs is not None and pairs.info.type.name == "LIST":
        symbol = pairs.tag.referenced_object or pairs.tag
        yield _text(symbol.value), pairs.value[0]
        pairs = pairs.value[1]


def _strings(item: Any, attribute: str) -> list[str]:
    found = dict(_entries(item.attributes)).get(attribute)
    return list(map(_text, found.value)) if found and found.info.type.name == "STR" else []


def _text(string: Any) -> str:
    """Decode an R string. NA gives a blank."""
    return (string.value or b"").decode("cp1252" if string.info.gp & _LATIN_1 else "utf-8", LENIENT)
