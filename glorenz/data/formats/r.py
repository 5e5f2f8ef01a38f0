"""Reading the data frames in R's `.rds` and `.RData` files.

The package rdata parses them, and runs no R code. Its conversion is not used, as it would take in
every object of the file, and drop the missing values and labels that haven declares.
"""

import re
import shlex
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from glorenz.data.columns import Column, Columns, ReadOptions, check_row_count
from glorenz.data.formats.typed import numbered, typed_column, with_labels
from glorenz.data.names import WrongTable, column_key, folded, select_columns
from glorenz.errors import InputError, shorten, suggest

_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_ENCODINGS = {None: "utf-8", "ANSI_X3.4-1968": "utf-8"}  # where R states none, or ASCII
_LATIN_1, _UTF_8 = 4, 8  # R's flags on a string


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
        info, items = DEFAULT_ALTREP_MAP[name](state)
        if name == b"deferred_string":  # from as.character(numbers), where rdata spells NA as nan
            for item in items:
                item.value = None if item.value == b"nan" else item.value
        return info, items

    content = stream.read()
    with warnings.catch_warnings(action="ignore"):  # about the file's extension
        expanders = {name: partial(expand, name) for name in DEFAULT_ALTREP_MAP}
        parsed = parse_data(content, altrep_constructor_dict=expanders)
    root = parsed.object
    encoding = options.encoding or _ENCODINGS.get(parsed.extra.encoding, parsed.extra.encoding)
    objects = dict(_entries(root)) if _WORKSPACE.match(content) else {"": root}
    frame = _choose(objects, wanted, options.sheet, encoding)
    header = _strings(frame, "names", encoding)
    chosen = select_columns(header, wanted, options.patterns)
    columns = {key: _column(header[i], frame.value[i], encoding) for key, i in chosen.items()}
    return numbered(columns, header)


def _choose(
    objects: dict[str, Any], wanted: Sequence[str], sheet: str | None, encoding: str
) -> Any:
    """The frame to read, among a file's objects and the members of its lists."""
    frames = {name: item for name, item in objects.items() if _is_frame(item)}
    if "" in frames:  # the whole file is one frame, which has no name
        return frames[""]
    listed = {
        member: frame
        for name, item in objects.items()
        for member, frame in _frames_in_list(name, item)
    }
    if not frames and not listed:
        raise WrongTable("it holds no data frame. In R, save one with saveRDS(as.data.frame(x)).")
    known = frames | listed
    names = [name for name in known if sheet is None or folded(name) == folded(sheet)]
    if not names:
        raise InputError(f"there is no data frame {shorten(sheet)}. {suggest(str(sheet), known)}")
    keys = set(map(column_key, wanted))
    headers = {name: _strings(known[name], "names", encoding) for name in names}
    lacking = {name: len(keys - set(map(column_key, headers[name]))) for name in names}
    fitting = [name for name in names if not lacking[name]]
    # A frame that stands by itself comes first, as a fitted model is a list that holds its data.
    fitting = [name for name in fitting if name in frames] or fitting
    if not fitting:
        nearest = min(names, key=lambda name: (lacking[name], -len(known[name].value)))
        return known[nearest]  # so that the error lists its columns
    if len(fitting) == 1:
        return known[fitting[0]]
    if fitting[0] in frames:
        raise InputError(f"the data frames {', '.join(fitting)} all fit. Choose one with --sheet.")
    raise InputError(
        f"it holds a list of {len(fitting):,} data frames with these columns. In R, stack them "
        'with saveRDS(do.call(rbind, x), "stacked.rds"). If they are imputations of the same '
        "households, then give the household's column as --psu. To read one frame alone, name it, "
        f"like --sheet {shlex.quote(fitting[0])}."
    )


def _is_frame(item: Any) -> bool:
    return "data.frame" in _strings(item, "class")


def _frames_in_list(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """A list's frames, under their names or else their numbers, like `waves$2019` or `2`."""
    if item.info.type.name != "VEC" or _is_frame(item):
        return
    labels = _strings(item, "names")
    has_names = len(set(labels) - {""}) == len(item.value)
    for i, member in enumerate(item.value):
        label = labels[i] if has_names else str(i + 1)
        if _is_frame(member):
            yield f"{name}${label}" if name else label, member


def _column(name: str, vector: Any, encoding: str) -> Column:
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
        declared = {*_strings(vector, "na_values", encoding)}
        strings = (_text(string, encoding) for string in vector.value)
        texts = [None if text in declared else text for text in strings]
        return typed_column(name, pa.array(texts, pa.large_string()))
    values, absent = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if "factor" in classes:
        levels = pa.array(_strings(vector, "levels", encoding), pa.large_string())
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
    cells = pa.array(values, mask=absent)
    if "POSIXct" in classes and any(zones := _strings(vector, "tzone")[:1]):
        cells = cells.cast(pa.timestamp("s", zones[0]))
    column = typed_column(name, cells)
    if labels := attributes.get("labels"):
        pairs = zip(labels.value, _strings(labels, "names", encoding), strict=False)
        return with_labels(column, {code: text for code, text in pairs if np.isfinite(code)})
    return column


def _entries(pairs: Any) -> Iterator[tuple[str, Any]]:
    """The names and values in a pairlist, as R keeps a workspace or an object's attributes."""
    while pairs is not None and pairs.info.type.name == "LIST":
        symbol = pairs.tag.referenced_object or pairs.tag
        yield _text(symbol.value), pairs.value[0]
        pairs = pairs.value[1]


def _strings(item: Any, attribute: str, encoding: str = "utf-8") -> list[str]:
    found = dict(_entries(item.attributes)).get(attribute)
    if not found or found.info.type.name != "STR":
        return []
    return [_text(string, encoding) for string in found.value]


def _text(string: Any, encoding: str = "utf-8") -> str:
    """Decode an R string, as its flag says or else in the file's encoding. NA gives a blank."""
    if string.info.gp & (_LATIN_1 | _UTF_8):
        encoding = "cp1252" if string.info.gp & _LATIN_1 else "utf-8"
    return (string.value or b"").decode(encoding, "replace")
