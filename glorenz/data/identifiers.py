"""The names of a survey's strata or PSUs, from the cells of one column.

Each different name makes a sampling unit or a stratum. So a placeholder such as `.`, or one name
in two spellings, changes the design, and with it every standard error.
"""

import itertools
import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.amounts import matching
from glorenz.data.cells import Cells
from glorenz.data.codes import high_codes
from glorenz.data.missing import WORD_FOR_MISSING
from glorenz.data.names import WHOLE_WITH_ZEROS
from glorenz.errors import shorten
from glorenz.output.words import counted

# Excel shows, and then saves, a number of 12 or more digits with only its first few.
_CUT_BY_EXCEL = r"^\d([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)$"
_MOST_SINGLES = 1_000  # names with one row that are compared with the usual names


def identifiers(cells: Cells) -> Integers:
    """For each row, the rank of its stratum's or PSU's name; -1 where it is missing.

    The ranks depend neither on the order of the rows nor on the format of the file.
    """
    is_missing = cells.missing() | cells.placeholders()
    _check_precision(cells, ~is_missing)
    _check_codes(cells, ~is_missing)
    if cells.column.codes is not None:
        _, ranks = np.unique(cells.column.codes, return_inverse=True)
        return np.where(is_missing, -1, ranks)
    names, index = cells.distinct
    rows = np.bincount(index[~is_missing], minlength=len(names))
    is_in_use = rows > 0
    if _are_digits(names):
        _check_equal_numbers(cells, names.filter(is_in_use))
    else:
        _check_stray_text(cells, names, rows)
        names = _tidied(names)
        _check_similar_names(cells, names.filter(is_in_use).unique())
    # Shorter names sort first, so that 9 comes before 10.
    widths = pc.utf8_lpad(pc.utf8_length(names).cast(names.type), 6, "0")
    keys = pc.binary_join_element_wise(
        widths, pc.utf8_lower(names), names, pa.scalar("", names.type)
    )
    ranks = pc.rank(keys, tiebreaker="dense").to_numpy().astype(np.int64) - 1
    return np.where(is_missing, -1, ranks[index])


def _are_digits(names: pa.Array) -> bool:
    """Whether all names are plain whole numbers, which is usual, and quick to tell."""
    return pc.all(pc.ascii_is_decimal(names)).as_py()


def _tidied(names: pa.Array) -> pa.Array:
    """The names without spaces and invisible characters, with 1.0 as 1, and one form of ü."""
    if not pc.all(pc.string_is_ascii(names)).as_py():
        composed = [unicodedata.normalize("NFKC", name) for name in names.to_pylist()]
        names = pa.array(composed, names.type)
    names = pc.replace_substring_regex(names, r"[\p{Z}\p{Cc}\p{Cf}]+", "")
    return pc.replace_substring_regex(names, WHOLE_WITH_ZEROS, r"\1")


def _check_precision(cells: Cells, is_named: Booleans) -> None:
    """Doubt numbers that are too long for the column's type, which makes different ids the same."""
    numbers = cells.column.typed if cells.column.codes is None else cells.column.codes
    if numbers is None:
        return
    is_rounded = is_named & (abs(numbers) >= cells.column.exact_below)
    if is_rounded.any():
        cells.doubts.add(
            f"{cells.place}: ids like {numbers[is_rounded][0]:.0f} have more digits than their "
            "type of number keeps, so different ids may have become the same.",
            "Store the ids in full, as text or in double precision, from the original data.",
            "ids",
        )


def _check_codes(cells: Cells, is_named: Booleans) -> None:
    """Doubt a name like -9, 9999 or 'unknown', which gathers rows that have nothing in common."""
    names, index = cells.distinct
    if _are_digits(names):
        is_word = np.zeros(len(names), bool)
    else:
        names = _tidied(names)
        is_word = matching(names, WORD_FOR_MISSING)
        is_number = matching(names, r"^-?\d+$")
        has_no_digit = ~matching(names, r"\d")
        if np.count_nonzero(is_number) >= 4 * np.count_nonzero(~is_number):
            is_word = is_word | has_no_digit  # such as "Total", or a repeated header
        names = pc.if_else(is_number, names, "nan")
    numbers = names.cast(pa.float64()).to_numpy()
    if cells.column.codes is not None:
        numbers = np.full(len(names), np.nan)
        numbers[index] = cells.column.codes
    is_negative = numbers < 0
    positives = np.count_nonzero(numbers > 0)
    if positives > 2 and np.count_nonzero(is_negative) >= positives / 2:
        is_negative[:] = False  # so many are negative that they are ordinary names
    is_high_code = np.isin(numbers, _codes_above(numbers[numbers >= 0]))
    is_code = is_word | is_negative | is_high_code
    rows = is_code[index] & is_named
    if rows.any():
        first_row = int(rows.argmax())
        first = cells.text(first_row)
        count = np.count_nonzero(rows & (index == index[first_row]))
        cells.doubts.add(
            f"{cells.place}: {shorten(first)}, in {counted(count, 'row')}, counts as a name like "
            "any other.",
            "If it stands for a missing value, the design is wrong: fill in those cells, or remove "
            "their rows from the file.",
            "ids",
        )


def _codes_above(numbers: Floats) -> list[float]:
    """Codes like 99 far above the other names. In a plain count, 999999 may well be the last."""
    codes = high_codes(numbers)
    highest = numbers[~np.isin(numbers, codes)].max(initial=0)
    return [code for code in codes if code > 2 * highest]


def _check_similar_names(cells: Cells, names: pa.Array) -> None:
    """Doubt names that differ only in letter case, in a stray mark, or in a number's spelling."""
    if pair := _with_same_key(names, pc.utf8_lower(names)):
        _doubt_pair(cells, pair)
    lowered = pc.utf8_lower(names).unique()
    unmarked = pc.replace_substring_regex(lowered, r"^[^\pL\pN-]+|[^\pL\pN]+$", "")
    if pair := _with_same_key(lowered, unmarked):
        _doubt_pair(cells, pair)
    _check_equal_numbers(cells, lowered)
    cut = names.filter(matching(names, _CUT_BY_EXCEL))
    if len(cut):
        cells.doubts.add(
            f"{cells.place}: {shorten(cut[0].as_py())} looks like a long number whose last digits "
            "a spreadsheet has cut off, which makes different names the same.",
            "Save the column as text, from the original file.",
            "ids",
        )


def _doubt_pair(cells: Cells, pair: str) -> None:
    cells.doubts.add(f"{cells.place}: {pair} count as two.", "If they are one, correct it.", "ids")


def _check_stray_text(cells: Cells, names: pa.Array, rows: Integers) -> None:
    """Doubt a single row whose name is a usual one with something around it, like `<b>North`."""
    single, usual = names.filter(rows == 1), names.filter(rows > 2)
    if len(single) > len(usual):  # single rows are then nothing unusual
        return
    by_words = {_words(name): name for name in usual.to_pylist()}
    for name in single[:_MOST_SINGLES].to_pylist():
        words = _words(name)
        for start, end in itertools.combinations(range(min(len(words), 8) + 1), 2):
            other = by_words.get(words[start:end])
            if other and words[start:end] != words:
                pair = f"{shorten(name)}, in 1 row, and {shorten(other)}"
                _doubt_pair(cells, pair)
                return


def _words(name: str) -> tuple[str, ...]:
    """A name's words and numbers. A terminal's colour codes are a word of their own."""
    return tuple(re.findall(r"\x1b\[[\d;]*m|[^\W_]+(?:[.,]\d+)?", name.casefold()))


def _check_equal_numbers(cells: Cells, names: pa.Array) -> None:
    """Doubt 01001 beside 1001, or of 1,001 or 1.001e3, as two exports may spell one number."""
    if _are_digits(names):
        numbers = pc.utf8_ltrim(names, "0")
    else:
        numbers = pa.array(map(_as_digits, names.to_pylist()), names.type)
    if pair := _with_same_key(names, numbers):
        _doubt_pair(cells, f"{pair} are the same number, but")


def _as_digits(name: str) -> str:
    """A whole number in its plainest spelling. Any other name stays as it is."""
    if re.fullmatch(r"\+?(\d+|\d{1,3}([,.'’]\d{3})+)", name):
        return re.sub(r"\D", "", name).lstrip("0")
    if re.fullmatch(r"\d+\.0+|\d(\.\d+)?e\+?\d\d?", name) and float(name).is_integer():
        return f"{float(name):.0f}".lstrip("0")
    return name


def _with_same_key(names: pa.Array, keys: pa.Array) -> str | None:
    """Two names that share a key, in words, if there are any."""
    index = keys.dictionary_encode().indices.to_numpy()
    counts = np.bincount(index, minlength=1)
    if counts.max() < 2:
        return None
    first, second, *_ = names.filter(index == counts.argmax()).to_pylist()
    return f"{shorten(first)} and {shorten(second)}"
