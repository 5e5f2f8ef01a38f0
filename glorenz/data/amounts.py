"""Amounts of money as people write them: `$45,640.24`, `(1,234.00)`, `1 234,50 €`.

A column has one decimal mark. Cells that can be read only one way settle which it is.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.cautions import warn
from glorenz.data.columns import Columns
from glorenz.data.missing import Markers
from glorenz.errors import InputError, shorten

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Fr\.?|Rs\.?)"
_BEFORE = rf" ?(?:{_CURRENCY} ?)?"
_AFTER = rf"(?: ?{_CURRENCY})? ?"
_PLAIN = r"^-?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?$"
_REMEDY = "Say which mark is the decimal one, with --decimal point or --decimal comma."
_EITHER_WAY = r"^[1-9]\d{0,2}[.,]\d{3}$"  # like 1.234, whose mark may be decimal or part thousands


def _amount(decimal: str) -> str:
    """The pattern of a whole cell, with its sign and currency, for one decimal mark."""
    point, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (other, " ", "['’]"))
    indian = rf"[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    body = rf"(?:(?:\d+|{groups}|{indian})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    signed = rf"[-+]{_BEFORE}{body}{_AFTER}|{_BEFORE}[-+]?{body}{_AFTER}|{_BEFORE}{body}-{_AFTER}"
    return rf"^(?:{signed}|{_BEFORE}\({_BEFORE}{body}{_AFTER}\){_AFTER})$"


def matching(text: pa.ChunkedArray, pattern: str) -> Booleans:
    """Which texts have this regular expression."""
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


class Amounts:
    """One column as numbers. A cell that is no number is an error only if it is used.

    `values` is NaN for a missing value, and infinite for a cell that is no number. `typed` has the
    cells that need no parsing, and `absent` marks any that are known to be missing. `mark` is the
    decimal mark, if it was given or some cell has one. `unmarked` still has the numbers that a
    marker matches by their value alone, as -9 does `($9.00)`.
    """

    def __init__(
        self,
        place: str,
        table: Columns,
        name: str,
        typed: Floats | None,
        markers: Markers,
        decimal: str | None,
        absent: Booleans | None = None,
    ) -> None:
        self._place = place
        self._table = table
        self._column = table.by_name[name]
        self._given_mark = decimal
        self.mark = decimal
        cells = self._column.cells
        self._has_wrong_mark = np.zeros(len(cells), bool)
        self._currency = np.full(len(cells), -1, np.int32)  # an index into `_symbols`, or -1
        self._symbols: list[str] = []
        if typed is None:
            self.values = self._from_text(cells, np.arange(len(cells)), markers)
        else:
            self.values = typed
            is_text = np.isnan(typed)
            if absent is not None:
                self.values = np.where(absent, np.nan, typed)
                is_text &= ~absent
            if pa.types.is_large_string(cells.type) and is_text.any():
                index = np.flatnonzero(is_text)
                self.values = self.values.copy()
                self.values[index] = self._from_text(cells.take(index), index, markers)
        self.unmarked = self.values
        if markers.numbers:
            self.values = np.where(np.isin(self.values, markers.numbers), np.nan, self.values)

    def read(self, used: Booleans) -> Floats:
        """Check the used cells, and return all the numbers, with NaN for a missing value."""
        if (bad := np.isinf(self.values) & used).any():
            first, count = int(bad.argmax()), int(bad.sum())
            problem = (
                "has the wrong decimal mark for its column. Correct it, or check --decimal."
                if self._has_wrong_mark[first]
                else "is not a number. Correct it, or name it as a missing value with --missing."
            )
            if count > 1:
                problem += f" In all, {count:,} cells fail."
            raise self.error(first, problem)
        if not self._symbols:
            return self.values
        priced = np.flatnonzero(used & (self._currency >= 0))
        currencies = self._currency[priced]
        foreign = priced[currencies != currencies[:1]]
        if len(foreign):
            row = self._table.rows[priced[0]]
            raise self.error(int(foreign[0]), f"is in another currency than row {row:,}. Use one.")
        return self.values

    def currency(self, used: Booleans) -> str:
        """The currency of the used cells. It is empty if they name none."""
        found = self._currency[used].max(initial=-1)
        return self._symbols[found] if found >= 0 else ""

    def error(self, index: int, problem: str) -> InputError:
        cell = shorten(self._column.text_at(index), 40)
        return InputError(f"{self._place}, row {self._table.rows[index]:,}: {cell} {problem}")

    def _from_text(self, text: pa.ChunkedArray, index: Integers, markers: Markers) -> Floats:
        if (values := self._plain(text, index)) is not None:
            return values
        text = pc.utf8_trim_whitespace(text)
        values = np.full(len(text), np.nan)
        present = ~pc.is_in(pc.utf8_lower(text), pa.array(markers.texts)).to_numpy()
        if present.any():
            text, index = text.filter(present), index[present]
            plain = self._plain(text, index)
            values[present] = self._parse(text, index) if plain is None else plain
        return values

    def _plain(self, text: pa.ChunkedArray, index: Integers) -> Floats | None:
        """Quickly parse numbers as programs write them. Return None if any cell is different."""
        try:
            values = text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        if self._given_mark == "," or not np.isfinite(values).all():
            return None
        if self._given_mark:
            return values
        with_point = pc.sum(pc.match_substring(text, ".")).as_py()
        if with_point:
            self.mark = "."
            ambiguous = np.flatnonzero(matching(text, _EITHER_WAY))
            if with_point > len(ambiguous):
                self._warn_if_few_settle(".", with_point - len(ambiguous), index[ambiguous])
            else:
                self._mark_of_ambiguous(text, index, ambiguous)
        return values

    def _parse(self, text: pa.ChunkedArray, index: Integers) -> Floats:
        """Parse amounts in any form. Infinity stands for a cell that is no number."""
        text = pc.replace_substring_regex(text, r"[\s\p{Z}]+", " ")
        text = pc.replace_substring_regex(text, "[−–]", "-")
        fits = {mark: matching(text, _amount(mark)) for mark in ".,"}
        decimal = self._given_mark or self._decimal_mark(text, index, fits)
        self._has_wrong_mark[index] = (fits["."] | fits[","]) & ~fits[decimal]
        text = pc.if_else(fits[decimal], text, "0")
        found = pc.struct_field(pc.extract_regex(text, f"(?P<currency>{_CURRENCY})"), "currency")
        encoded = found.combine_chunks().dictionary_encode()
        self._currency[index] = encoded.indices.fill_null(-1)
        self._symbols = encoded.dictionary.to_pylist()
        thousands = "," if decimal == "." else "."
        digits = pc.replace_substring_regex(text, rf"{_CURRENCY}|[ '’(){thousands}]", "")
        digits = pc.replace_substring(pc.utf8_trim(digits, "+-"), ",", ".")
        sign = np.where(matching(text, r"\(|(^|[^eE])-"), -1, 1)
        values = sign * digits.cast(pa.float64()).to_numpy() + 0.0  # adding 0 turns -0 into 0
        return np.where(fits[decimal], values, np.inf)

    def _decimal_mark(
        self, text: pa.ChunkedArray, index: Integers, fits: dict[str, Booleans]
    ) -> str:
        """The mark of most of the cells that can be read in only one way."""
        votes = {".": (fits["."] & ~fits[","]).sum(), ",": (fits[","] & ~fits["."]).sum()}
        if any(votes.values()):
            self.mark = mark = max(votes, key=votes.__getitem__)
            either = fits["."] & fits[","] & matching(text, rf"\d[{mark}]\d")
            self._warn_if_few_settle(mark, int(votes[mark]), index[either])
            return mark
        ambiguous = np.flatnonzero(fits["."] & matching(text, r"\d[.,]\d"))
        return self._mark_of_ambiguous(text, index, ambiguous) if len(ambiguous) else "."

    def _warn_if_few_settle(self, mark: str, proofs: int, ambiguous: Integers) -> None:
        """Warn if few cells settle the mark for many, as a stray `0.00` would for `45.640`."""
        is_usual = mark == ("," if self._table.separator == ";" else ".")
        allowed_per_proof = 50 if is_usual else 1
        if len(ambiguous) > allowed_per_proof * proofs:
            self._warn_of_ambiguity(int(ambiguous[0]))

    def _warn_of_ambiguity(self, index: int) -> None:
        note = self.error(
            index, f"is read as a decimal, but its mark could part thousands. {_REMEDY}"
        )
        warn(str(note))

    def _mark_of_ambiguous(
        self, text: pa.ChunkedArray, index: Integers, ambiguous: Integers
    ) -> str:
        """The decimal mark where every mark has three digits after it, and may part thousands."""
        cells = text.take(ambiguous)
        first = int(index[ambiguous[0]])
        if matching(cells, r"^[-(]?[$£] ?[-(]?\d+,\d{3}\)?$").all():
            return "."
        if self._table.separator == ";" or not matching(cells, _PLAIN).all():
            raise self.error(first, f"is ambiguous, as is every value with a mark. {_REMEDY}")
        self._warn_of_ambiguity(first)
        return "."
