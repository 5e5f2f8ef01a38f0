"""One column of a file, seen as labels or as amounts."""

import shlex
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Integers
from glorenz.data.amounts import Amounts, matching
from glorenz.data.columns import Columns, ReadOptions, as_text
from glorenz.data.missing import ALWAYS_MISSING, PLACEHOLDER, WORD_FOR_MISSING, Markers
from glorenz.data.names import as_number, folded, label_key, plain_label, split_prefix
from glorenz.errors import InputError, shorten
from glorenz.userinput.text import NAME_THE_ENCODING, UNDECODED


class Cells:
    """The cells of one column. `place` names the file and the column, for messages."""

    def __init__(
        self, place: str, table: Columns, name: str, options: ReadOptions, *, is_income: bool
    ) -> None:
        self.place = place
        self.name = name
        self.column = table.by_name[name]
        self.markers = Markers.of(name, options.missing, is_income=is_income)
        self.is_income = is_income
        self.doubts = options.doubts
        self._table = table
        self._decimal = options.decimal
        self._amounts: dict[tuple[bool, Markers, str | None], Amounts] = {}

    def amounts(
        self, *, as_codes: bool = False, markers: Markers | None = None, decimal: str | None = None
    ) -> Amounts:
        """The cells as numbers. A labelled value gives its label, or with `as_codes` its code."""
        has_codes = self.column.codes is not None
        as_codes = as_codes and has_codes
        markers = markers or self.markers
        decimal = self._decimal or decimal
        key = as_codes, markers, decimal
        if key not in self._amounts:
            typed = self.column.codes if as_codes else self.column.typed
            absent = self.missing(markers) if has_codes else None
            self._amounts[key] = Amounts(
                self.place, self._table, self.name, typed, markers, decimal, self.doubts, absent
            )
        return self._amounts[key]

    def missing(self, markers: Markers | None = None) -> Booleans:
        """The cells that are blank, NA or marked."""
        markers = markers or self.markers
        texts, index = self.distinct
        trimmed = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        if self.column.codes is not None:
            named = [self.having_code_or_label(text) for text in markers.given]
            return np.any([_among(trimmed, ALWAYS_MISSING)[index], *named], axis=0)
        is_missing = _among(trimmed, markers.texts)
        if numbers := markers.numbers:
            is_plain = pc.match_substring_regex(trimmed, r"^-?\d+\.?\d*$")
            values = pc.if_else(is_plain, trimmed, "nan").cast(pa.float64())
            is_missing |= np.isin(values, numbers)
        return is_missing[index]

    def marked_by(self, marker: str) -> Booleans:
        """The cells that one of the user's markers makes missing."""
        is_marked = self.missing(Markers((marker,))) & ~self.missing(Markers())
        if (number := as_number(marker)) is not None:
            for amounts in self._amounts.values():  # only they know that ($9.00) is -9
                is_marked |= amounts.unmarked == number
        return is_marked

    def placeholders(self) -> Booleans:
        """The cells like `.`, NaN or NULL, which other programs write for a missing value."""
        texts, index = self.distinct
        return matching(pc.utf8_trim_whitespace(texts), PLACEHOLDER)[index]

    def labelled_as_no_answer(self) -> Booleans:
        """The codes with a label like 'Refused' or 'N/A'."""
        texts, index = self.distinct
        is_word = matching(pc.replace_substring(texts, " ", ""), WORD_FOR_MISSING)
        is_zero = matching(texts, "(?i)^(none|nil)$")  # for an amount, these are answers
        return self.column.labelled & ((is_word & ~is_zero)[index] | self.placeholders())

    def labelled_as_no_number(self) -> Booleans:
        """The codes whose labels state no amount, unlike a top code's '250,000 or more'."""
        texts, index = self.distinct
        is_limit = matching(texts, r"(?i)\d.*(\+|\pL)|\pL.*\d|top.?cod")
        return self.column.labelled & ~is_limit[index]

    @property
    def how_to_drop_codes(self) -> str:
        marker = shlex.quote(f"{self.name}=CODE")
        return f"If a code means that there is no answer, drop it with --missing {marker}."

    def check_decoded(self) -> None:
        """Doubt a column with letters that were lost, as its labels would merge or be missed."""
        texts = self.column.cells
        if not pa.types.is_large_string(texts.type) or pc.all(pc.string_is_ascii(texts)).as_py():
            return
        first = pc.index(pc.match_substring(texts, UNDECODED), True).as_py()
        if first >= 0:
            self.doubts.add(
                f"{self.place}, row {self._table.rows[first]:,}: {shorten(self.text(first))} has "
                "bytes that do not decode.",
                NAME_THE_ENCODING,
                "encoding",
            )

    def check_saved(self, used: Booleans) -> None:
        """Doubt formulas that were never calculated, which would count as blank or as 0."""
        if self.column.is_unsaved is not None and (used & self.column.is_unsaved).any():
            rows = self._table.rows[used & self.column.is_unsaved]
            self.doubts.add(
                f"{self.place}, row {rows[0]:,}: a formula has no saved value.",
                "Open the workbook in a spreadsheet program, let it calculate, and save it again.",
                topic=(self.place, "unsaved"),
            )

    def blank(self) -> Booleans:
        texts, index = self.distinct
        return _among(pc.utf8_trim_whitespace(texts), [""])[index]

    @cached_property
    def spellings(self) -> tuple[list[str], Integers]:
        """The distinct texts in the order of their first rows, and each row's index into them."""
        texts, index = self.distinct
        return texts.to_pylist(), index

    @cached_property
    def folded_spellings(self) -> list[str]:
        return list(map(folded, self.spellings[0]))

    def counts(self, rows: Booleans) -> dict[str, int]:
        """How many of these rows have each text."""
        texts, index = self.distinct
        counts = np.bincount(index[rows], minlength=len(texts))
        return dict(zip(texts.filter(counts > 0).to_pylist(), counts[counts > 0], strict=True))

    def labels(self, rows: Booleans | None = None) -> list[str]:
        """The distinct labels, each as it is first spelt, without the blank."""
        texts = self.spellings[0] if rows is None else list(self.counts(rows))
        first = {label_key(text): text for text in reversed(texts)}
        return [plain_label(first[key]) for key in sorted(first) if key]

    def unambiguous(self, label: str) -> str:
        """How a filter must spell one of the labels to get just its rows."""
        if (number := as_number(label)) is None or self.column.codes is None:
            return label
        is_other = (self.column.codes == number) & ~self.having_label(label)
        return f"label:{label}" if is_other.any() else label

    def having_label(self, label: str) -> Booleans:
        _, index = self.distinct
        return (self._keys == label_key(label))[index]

    def having_code_or_label(self, typed: str) -> Booleans:
        """The rows with this code or label. `code:2` and `label:2` say which of them is meant."""
        kind, text = split_prefix(typed)
        by_label = self.having_label(text) & (kind != "code")
        if (number := as_number(text)) is None or kind == "label":
            return by_label
        by_code = np.asarray(self.column.codes) == number
        if by_label.any() and by_code.any() and (by_label != by_code).any():
            raise InputError(
                f"{self.place}: {shorten(text)} is ambiguous. It is the label of "
                f"{self.listed(by_label)}, and the code of {self.listed(by_code)}. Write "
                f"label:{text} or code:{text}."
            )
        return by_label | by_code

    def listed(self, rows: Booleans) -> str:
        """The codes of these rows with their labels, like `-9 'Refused', 0 'No income'`."""
        assert self.column.codes is not None
        codes, first = np.unique(self.column.codes[rows], return_index=True)
        texts = map(self.text, np.flatnonzero(rows)[first[:8]])
        shown = [f"{c:.15g} {shorten(text, 40)}" for c, text in zip(codes, texts, strict=False)]
        more = f" and {len(codes) - 8:,} more" if len(codes) > 8 else ""
        return ", ".join(shown) + more

    def text(self, index: int) -> str:
        return self.column.text_at(index)

    @cached_property
    def distinct(self) -> tuple[pa.Array, Integers]:
        """As `spellings`, but in Arrow, which is quick where most cells differ."""
        encoded = self.column.cells.combine_chunks().dictionary_encode(null_encoding="encode")
        return as_text(encoded.dictionary), encoded.indices.to_numpy()

    @cached_property
    def _keys(self) -> np.ndarray:
        return np.array(list(map(label_key, self.spellings[0])), object)


def _among(texts: pa.Array, wanted: Sequence[str]) -> Booleans:
    return pc.is_in(texts, pa.array(wanted, texts.type)).to_numpy(zero_copy_only=False)
