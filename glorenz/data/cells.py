"""One column of a file, seen as labels, as amounts or as identifiers."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glorenz.arrays import Booleans, Integers
from glorenz.data.amounts import Amounts
from glorenz.data.cautions import warn
from glorenz.data.columns import Columns, ReadOptions, as_text
from glorenz.data.missing import Markers
from glorenz.data.names import WHOLE_WITH_ZEROS, as_number, label_key, plain_label, split_prefix
from glorenz.errors import InputError, shorten


class Cells:
    """The cells of one column. `place` names the file and the column, for messages."""

    def __init__(self, place: str, table: Columns, name: str, options: ReadOptions) -> None:
        self.place = place
        self.name = name
        self.column = table.by_name[name]
        self.markers = Markers.of(name, options.missing)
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
                self.place, self._table, self.name, typed, markers, decimal, absent
            )
        return self._amounts[key]

    def missing(self, markers: Markers | None = None) -> Booleans:
        """The cells that are blank, NA or marked."""
        markers = markers or self.markers
        texts, index = self._distinct
        trimmed = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        if self.column.codes is not None:
            named = [self.having_code_or_label(text) for text in markers.own + markers.shared]
            return np.any([_among(trimmed, ["", "na"])[index], *named], axis=0)
        is_missing = _among(trimmed, markers.texts)
        if numbers := markers.numbers:
            is_plain = pc.match_substring_regex(trimmed, r"^-?\d+\.?\d*$")
            values = pc.if_else(is_plain, trimmed, "nan").cast(pa.float64())
            is_missing |= np.isin(values, numbers)
        return is_missing[index]

    def blank(self) -> Booleans:
        texts, index = self._distinct
        return _among(pc.utf8_trim_whitespace(texts), [""])[index]

    @cached_property
    def spellings(self) -> tuple[list[str], Integers]:
        """The distinct texts in the order of their first rows, and each row's index into them."""
        texts, index = self._distinct
        return texts.to_pylist(), index

    def counts(self, rows: Booleans) -> dict[str, int]:
        """How many of these rows have each text."""
        texts, index = self._distinct
        counts = np.bincount(index[rows], minlength=len(texts))
        return dict(zip(texts.filter(counts > 0).to_pylist(), counts[counts > 0], strict=True))

    def labels(self, rows: Booleans | None = None) -> list[str]:
        """The distinct labels, each as it is first spelt, without the blank."""
        texts = self.spellings[0] if rows is None else list(self.counts(rows))
        first = {label_key(text): text for text in reversed(texts)}
        return [plain_label(first[key]) for key in sorted(first) if key]

    def unambiguous(self, label: str) -> str:
        """How a filter must spell one of the labels to get just its rows."""
        if (number := as_number(label)) is None:
            return label
        if self.column.codes is not None:
            is_other = (self.column.codes == number) & ~self.having_label(label)
            return f"label:{label}" if is_other.any() else label
        numbers = [as_number(other) for other in self.labels()]
        is_shared = numbers.count(number) > 1
        return f"label:{label}" if is_shared else label

    def having_label(self, label: str) -> Booleans:
        _, index = self._distinct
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

    def identifiers(self) -> Integers:
        """For each row, the rank of its stratum's or cluster's name; -1 where it is missing.

        The ranks depend neither on the order of the rows nor on the format of the file.
        """
        is_missing = self.missing(self.markers.without_shared_numbers())
        if self.column.codes is not None:
            _, ranks = np.unique(self.column.codes, return_inverse=True)
            return np.where(is_missing, -1, ranks)
        keys, index = self._distinct
        if not pc.all(pc.ascii_is_decimal(keys)).as_py():
            tidy = pc.replace_substring_regex(keys, r"[\p{Z}\p{Cc}\p{Cf}]+", "")
            tidy = pc.replace_substring_regex(tidy, WHOLE_WITH_ZEROS, r"\1")
            keys = pc.utf8_lower(tidy)
            is_in_use = np.bincount(index, ~is_missing) > 0
            self._warn_of_similar_names(tidy.filter(is_in_use))
        # Shorter names sort first, so that 9 comes before 10.
        widths = pc.utf8_lpad(pc.utf8_length(keys).cast(keys.type), 6, "0")
        keys = pc.binary_join_element_wise(widths, keys, pa.scalar("", keys.type))
        ranks = pc.rank(keys, tiebreaker="dense").to_numpy().astype(np.int64) - 1
        return np.where(is_missing, -1, ranks[index])

    def _warn_of_similar_names(self, names: pa.Array) -> None:
        """Warn of names that differ only in letter case, or in a stray mark at their end."""
        names = names.unique()
        if pair := _with_same_key(names, pc.utf8_lower(names)):
            warn(f"{self.place}: {pair} count as one. If they differ, number them apart.")
        lowered = pc.utf8_lower(names).unique()
        if pair := _with_same_key(lowered, pc.utf8_rtrim(lowered, ".,;:*'\"")):
            warn(f"{self.place}: {pair} count as two. If they are one, correct it.")

    @cached_property
    def _distinct(self) -> tuple[pa.Array, Integers]:
        """As `spellings`, but in Arrow, which is quick where most cells differ."""
        encoded = self.column.cells.combine_chunks().dictionary_encode(null_encoding="encode")
        return as_text(encoded.dictionary), encoded.indices.to_numpy()

    @cached_property
    def _keys(self) -> np.ndarray:
        return np.array(list(map(label_key, self.spellings[0])), object)


def _among(texts: pa.Array, wanted: list[str]) -> Booleans:
    return pc.is_in(texts, pa.array(wanted, texts.type)).to_numpy(zero_copy_only=False)


def _with_same_key(names: pa.Array, keys: pa.Array) -> str | None:
    """Two names that share a key, in words, if there are any."""
    index = keys.dictionary_encode().indices.to_numpy()
    counts = np.bincount(index, minlength=1)
    if counts.max() < 2:
        return None
    first, second, *_ = names.filter(index == counts.argmax()).to_pylist()
    return f"{shorten(first)} and {shorten(second)}"
