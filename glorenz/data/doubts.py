"""The one rule for a file that may be misread: it is refused, with all of its doubts at once.

Where the file could mean what it says, the doubt has a kind, and `--as-is KIND` accepts it.
"""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from types import TracebackType
from typing import Self

from glorenz.errors import InputError, shorten, suggest

# Each kind of doubt, and what the user vouches for by accepting it.
KINDS = {
    "households": "the rows are independent",
    "imputations": "the rows are independent",
    "panel": "these are different people",
    "overlap": "the two columns are independent samples",
    "codes": "these values are real",
    "totals": "it is no total",
    "counts": "it is a sampling weight",
    "weights": "every row should count the same",
    "currencies": "they are one currency",
    "filters": "the filter is meant so",
    "labels": "they are different labels",
    "missing": "those rows should stay",
    "ids": "the ids are right",
    "replicates": "the replicates are meant so",
    "quotes": "it is one cell",
    "encoding": "the lost letters do not matter",
}
_MOST_SHOWN = 20


def kind_named(typed: object) -> str:
    """The kind of doubt that the user typed after `--as-is`."""
    kind = str(typed).strip().lower()
    if kind not in KINDS:
        raise InputError(f"{shorten(typed)} is no kind of doubt. {suggest(kind, KINDS)}")
    return kind


class Doubts:
    """Gathers the doubts within a `with` block, and refuses them all together at its end.

    `remarks` has the sentences for the table of rows: each doubt that `as_is` accepts, and whatever
    was noticed but cannot change a result.
    """

    def __init__(self, as_is: Sequence[str] = ()) -> None:
        self.remarks: list[str] = []
        self._as_is = as_is
        self._source = ""
        self._refusals: dict[Hashable, str] = {}

    def add(self, seen: str, remedy: str, kind: str | None = None, topic: Hashable = None) -> None:
        """Record a doubt. With no `kind`, it cannot be accepted. A `topic` is reported once."""
        seen = self._source + seen
        if kind in self._as_is:
            self.remark(f"Taken as it is (--as-is {kind}): {seen}")
            return
        way_out = f" If {KINDS[kind]}, give --as-is {kind}." if kind else ""
        self._refusals.setdefault(topic or seen, f"{seen} {remedy}{way_out}")

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    @contextlib.contextmanager
    def about(self, file: object) -> Iterator[None]:
        """Name the file in the doubts of its reader, which sees only a stream."""
        self._source = f"{file}: "
        try:
            yield
        finally:
            self._source = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, _: type[BaseException] | None, error: BaseException | None, __: TracebackType | None
    ) -> None:
        if not self._refusals or not isinstance(error, InputError | None):
            return
        problems = list(self._refusals.values())
        if error is not None:  # it comes last, as one of the doubts may have caused it
            problems.append(str(error))
        if len(problems) == 1:
            raise InputError(problems[0])
        lines = [f"The data have {len(problems):,} problems."]
        lines += [f"- {problem}" for problem in problems[:_MOST_SHOWN]]
        if len(problems) > _MOST_SHOWN:
            lines.append(f"- and {len(problems) - _MOST_SHOWN:,} more.")
        raise InputError("\n".join(lines)) from None
