"""What stands for a missing value: a blank, NA, and what the user names with `--missing`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from glorenz.data.names import as_number, column_key

ALWAYS_MISSING = ("", "na")

# What other programs write for a missing value: Stata's and SAS's `.` and `.a`, Python's NaN,
# Excel's errors, a database's NULL, and any cell of mere punctuation. Nan is a province.
PLACEHOLDER = (
    r"^(?:[[:punct:]–—…]+|\.[a-zA-Z]|\\N|NaN|nan|NAN|NaT|NA_[a-z]+_"
    r"|(?i:#?n[./]a\.?|<na>|\(?null\)?|\(blank\)|#(?:null|value|ref|div/0|num|name)[!?]|#nv))$"
)
# These words often mean that too, but may also be a category's real name.
WORD_FOR_MISSING = r"(?i)^(?:none|missing|unknown|refused|notapplicable|notavailable|nan|nil)$"


class Markers(NamedTuple):
    """The markers that apply to one column, in lower case."""

    own: tuple[str, ...]  # given as COLUMN=TEXT
    shared: tuple[str, ...]  # given for every column

    @classmethod
    def of(cls, column: str, typed: Sequence[str]) -> "Markers":
        own, shared = [], []
        for marker in typed:
            name, sign, text = marker.partition("=")
            if sign and column_key(name) == column_key(column):
                own.append(text.strip().lower())
            else:
                shared.append(marker.strip().lower())
        return cls(tuple(own), tuple(shared))

    @property
    def given(self) -> list[str]:
        """The user's own markers, beyond a blank and NA."""
        return [marker for marker in self.own + self.shared if marker not in ALWAYS_MISSING]

    @property
    def texts(self) -> list[str]:
        return [*ALWAYS_MISSING, *self.given]

    @property
    def numbers(self) -> list[float]:
        """A marker like -99 stands for that number, however it is stored or spelt."""
        return [number for number in map(as_number, self.texts) if number is not None]

    def without_shared_numbers(self) -> "Markers":
        return self._replace(shared=_words(self.shared))

    def without_numbers(self) -> "Markers":
        return Markers(_words(self.own), _words(self.shared))


def _words(markers: Iterable[str]) -> tuple[str, ...]:
    return tuple(marker for marker in markers if as_number(marker) is None)
