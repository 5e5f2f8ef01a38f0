"""What stands for a missing value: a blank, NA, and what the user names with `--missing`."""

from collections.abc import Sequence
from typing import NamedTuple

from glorenz.data.names import as_number, column_key

ALWAYS_MISSING = ("", "na")

# What other programs write for a missing value: Stata's and SAS's `.` and `.a`, Python's NaN,
# Excel's errors, a database's NULL, and any cell of mere punctuation. Nan is a province.
PLACEHOLDER = (
    r"^(?:[[:punct:]–—…]+|\.[a-zA-Z]|\\N|NaN|nan|NAN|NaT|NA_[a-z]+_"
    r"|(?i:#?n[./]a\.?|<na>|\(?null\)?|\(blank\)|#(?:null|value|ref|div/0|num|name)[!?]|#nv))$"
)
# These words often mean that too, but may also be a category's real name. They have no spaces.
WORD_FOR_MISSING = (
    r"(?i)^(?:none|missing|unknown|refused|refusal|don['’]?tknow|noanswer|nonresponse"
    r"|notapplicable|notavailable|notinuniverse|niu|nan|nil)$"
)


class Markers(NamedTuple):
    """What the user names as missing in one column, in lower case, beyond a blank and NA."""

    given: tuple[str, ...] = ()

    @classmethod
    def of(cls, column: str, typed: Sequence[str], *, is_income: bool) -> "Markers":
        """A number without a column is for the incomes, as 99 may be a real weight or age."""
        given = []
        for marker in typed:
            name, sign, text = marker.partition("=")
            if sign and column_key(name) == column_key(column):
                given.append(text.strip().lower())
            elif is_income or as_number(marker) is None:
                given.append(marker.strip().lower())
        return cls(tuple(marker for marker in given if marker not in ALWAYS_MISSING))

    @property
    def texts(self) -> list[str]:
        return [*ALWAYS_MISSING, *self.given]

    @property
    def numbers(self) -> list[float]:
        """A marker like -99 stands for that number, however it is stored or spelt."""
        return [number for number in map(as_number, self.texts) if number is not None]

    def without_numbers(self) -> "Markers":
        return Markers(tuple(marker for marker in self.given if as_number(marker) is None))
