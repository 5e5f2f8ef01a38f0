"""Amounts of money as people write them: `$45,640.24`, `(1,234.00)`, `1 234,50 €`.

A column has one decimal mark. Cells that can be read only one way settle which it is.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.data.columns import Columns
from glorenz.data.doubts import Doubts
from glorenz.data.missing import Markers
from glorenz.errors import shorten

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR"
CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Fr\.?|Rs\.?)"
_BEFORE = rf" ?(?:{CURRENCY} ?)?"
_AFTER = rf"(?: ?{CURRENCY})? ?"
_SYMBOLS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "PLN": "zł"}
_NO_CENTS = r"(\d[.,]) ?-{1,2}([^\d-]|$)"  # like 4.917,- or 4'917.--
_EITHER_WAY = r"^-?[1-9]\d{0,2}\.\d{3}$"  # like 1.234, whose mark may be decimal or part thousands
_REMEDY = "Say which mark is the decimal one, with --decimal point or --decimal comma."
_AMBIGUOUS_PER_PROOF = 50  # cells like 1.234 that one cell like 1.5 may settle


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
    """One column as numbers. A cell that is no number, or is ambiguous, matters only if it is used.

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
        doubts: Doubts,
        absent: Booleans | None = None,
    ) -> None:
        self._place = place
        self._table = table
        self._column = table.by_name[name]
        self._doubts = doubts
        self._given_mark = decimal
        self.mark = decimal
        cells = self._column.cells
        self._has_wrong_mark = np.zeros(len(cells), bool)
        self._is_ambiguous = np.zeros(len(cells), bool)
        self._currency = np.full(len(cells), -1, np.int32)  # an index into `_symbols`, or -1
        self._symbols: list[str] = []
        if self._column.currencies is not None:
            self._note_currencies(self._column.currencies, np.arange(len(cells)))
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

    def read(self, used: Booleans, *, is_scale_free: bool = False) -> Floats:
        """Check the used cells, and return all the numbers, with NaN where there is none.

        `is_scale_free` says that only the ratios of the numbers matter, as those of weights do.
        """
        used = used & ~np.isnan(self.values)
        self._check_currencies(used)
        if (ambiguous := used & self._is_ambiguous).any():
            have_one_scale = (ambiguous | ~used | (self.values == 0)).all()
            if not (is_scale_free and have_one_scale):
                seen = "is ambiguous, as its mark may be decimal or part thousands."
                self._doubt(int(ambiguous.argmax()), seen, _REMEDY)
        if not (bad := used & np.isinf(self.values)).any():
            return self.values
        first, count = int(bad.argmax()), int(bad.sum())
        if self._has_wrong_mark[first]:
            seen = "has the wrong decimal mark for its column."
            remedy = "Correct it, or check --decimal."
        else:
            seen = "is not a number."
            remedy = "Correct it, or name it as a missing value with --missing."
        self._doubt(first, seen, f"{remedy} In all, {count:,} cells fail." if count > 1 else remedy)
        return np.where(bad, np.nan, self.values)

    def currency(self, used: Booleans) -> str:
        """The currency of the used cells. It is empty if they name none."""
        found = self._currency[used].max(initial=-1)
        return self._symbols[found] if found >= 0 else ""

    def cell(self, index: int) -> str:
        """Where a cell is and what it holds, as the start of a message."""
        text = shorten(self._column.text_at(index), 40)
        return f"{self._place}, row {self._table.rows[index]:,}: {text}"

    def _doubt(self, index: int, seen: str, remedy: str, kind: str | None = None) -> None:
        """Doubt one cell. It stands for all of the column's cells that have the same fault."""
        self._doubts.add(f"{self.cell(index)} {seen}", remedy, kind, topic=(self._place, seen))

    def _check_currencies(self, used: Booleans) -> None:
        if len(self._symbols) < 2:
            return
        priced = np.flatnonzero(used & (self._currency >= 0))
        currencies = self._currency[priced]
        foreign = priced[currencies != currencies[:1]]
        if len(foreign):
            seen = f"is in another currency than row {self._table.rows[priced[0]]:,}."
            self._doubt(int(foreign[0]), seen, "Use one.", "currencies")

    def _note_currencies(self, symbols: pa.Array, index: Integers) -> None:
        """Record the currency of the cells at `index`. € and EUR are one, as are kr and kr."""
        encoded = symbols.dictionary_encode()
        positions = encoded.indices.fill_null(-1).to_numpy()
        for position, typed in enumerate(encoded.dictionary.to_pylist()):
            symbol = _SYMBOLS.get(typed, typed).removesuffix(".")
            if symbol not in self._symbols:
                self._symbols.append(symbol)
            self._currency[index[positions == position]] = self._symbols.index(symbol)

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
        has_point = pc.match_substring(text, ".").to_numpy(zero_copy_only=False)
        if has_point.any():
            self.mark = "."
            either = matching(text, _EITHER_WAY)
            self._check_settled(text, index, values, either, has_point & ~either)
        return values

    def _parse(self, text: pa.ChunkedArray, index: Integers) -> Floats:
        """Parse amounts in any form. Infinity stands for a cell that is no number."""
        text = pc.replace_substring_regex(text, r"[\s\p{Z}]+", " ")
        text = pc.replace_substring_regex(text, "[−‐‑–—]", "-")
        text = pc.replace_substring_regex(text, _NO_CENTS, r"\100\2")
        fits = {mark: matching(text, _amount(mark)) for mark in ".,"}
        proofs = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
        decimal = self._given_mark or self._likeliest_mark(text, proofs)
        self._has_wrong_mark[index] = (fits["."] | fits[","]) & ~fits[decimal]
        text = pc.if_else(fits[decimal], text, "0")
        found = pc.struct_field(pc.extract_regex(text, f"(?P<currency>{CURRENCY})"), "currency")
        self._note_currencies(found.combine_chunks(), index)
        thousands = "," if decimal == "." else "."
        digits = pc.replace_substring_regex(text, rf"{CURRENCY}|[ '’(){thousands}]", "")
        digits = pc.replace_substring(pc.utf8_trim(digits, "+-"), ",", ".")
        sign = np.where(matching(text, r"\(|(^|[^eE])-"), -1, 1)
        values = sign * digits.cast(pa.float64()).to_numpy() + 0.0  # adding 0 turns -0 into 0
        if not self._given_mark:
            if proofs[decimal].any():
                in_doubt = matching(text, rf"\d[{decimal}]\d")
            else:  # only dollars and pounds are known to part their thousands with a comma
                in_doubt = matching(text, r"\d[.,]\d") & ~matching(text, r"[$£] ?[-(]?\d+,\d")
            either = fits["."] & fits[","] & in_doubt
            self._check_settled(text, index, values, either, proofs[decimal])
        return np.where(fits[decimal], values, np.inf)

    def _likeliest_mark(self, text: pa.ChunkedArray, proofs: dict[str, Booleans]) -> str:
        """The mark of most of the `proofs`, the cells that can be read in only one way."""
        votes = {mark: np.count_nonzero(cells) for mark, cells in proofs.items()}
        if not any(votes.values()):
            return "."
        self.mark = max(votes, key=votes.__getitem__)
        return self.mark

    def _check_settled(
        self,
        text: pa.ChunkedArray,
        index: Integers,
        values: Floats,
        either: Booleans,
        proofs: Booleans,
    ) -> None:
        """Mark the cells that can be read `either` way as ambiguous, unless the proofs settle them.

        A stray `0.00` does not show that `45.640` is a decimal, nor does `3022.5` for `2.162`.
        """
        if not either.any():
            return
        is_usual_mark = self.mark == ("," if self._table.separator == ";" else ".")
        needed = either.sum() / (_AMBIGUOUS_PER_PROOF if is_usual_mark else 1)
        proofs = proofs & (values != 0)
        if np.count_nonzero(proofs & matching(text, rf"[{self.mark or '.'}]\d{{3}}")) >= needed:
            return  # the column is written to three decimals or more
        # The other proofs have fewer decimals, as when a program leaves out each last zero.
        if matching(text.filter(either), r"[.,]\d\d0").any():
            needed = either.sum()
        sizes = abs(values[proofs])
        if len(sizes) >= needed:
            is_nearer_as_decimal = np.median(sizes) < np.sqrt(1000) * np.median(abs(values[either]))
            if is_nearer_as_decimal:
                return
        self._is_ambiguous[index[either]] = True
