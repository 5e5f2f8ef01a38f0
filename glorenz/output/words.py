"""Numbers and lists in sentences."""

from collections.abc import Iterable
from typing import Any, SupportsInt


def counted(count: SupportsInt, noun: str, plural: str = "") -> str:
    """A count with its noun.

    >>> counted(1, "cell"), counted(2000, "cell"), counted(2, "stratum", "strata")
    ('1 cell', '2,000 cells', '2 strata')
    """
    return f"{int(count):,} {noun if int(count) == 1 else plural or noun + 's'}"


def in_series(items: Iterable[str], separator: str = ", ") -> str:
    """A list as it stands in a sentence.

    >>> in_series("abc"), in_series("abc", "; "), in_series("a")
    ('a, b and c', 'a; b; and c', 'a')
    """
    *most, last = items
    if not most:
        return last
    before_last = " and " if separator == ", " else f"{separator}and "
    return separator.join(most) + before_last + last


def span(counts: Any) -> str:
    """Like "1,000" or "256 to 1,000"."""
    low, high = counts.min(), counts.max()
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
