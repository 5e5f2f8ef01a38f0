"""What stands for a missing value: a blank, NA, and what the user names with `--missing`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from glorenz.data.cautions import warn
from glorenz.data.names import as_number, column_key
from glorenz.errors import shorten, suggest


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
    def texts(self) -> list[str]:
        return ["", "na", *self.own, *self.shared]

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


def check_markers(typed: Sequence[str], columns: Sequence[str]) -> None:
    """Warn of a marker whose column is misspelt, as the codes would stay among the incomes."""
    for marker in typed:
        name, sign, _ = marker.partition("=")
        if sign and name and column_key(name) not in map(column_key, columns):
            warn(
                f"--missing {shorten(marker)} names no column that is in use, so it marks only "
                f"cells with that whole text. {suggest(name, dict.fromkeys(columns))}"
            )
