"""Matching names and labels that people spell in more than one way."""

import re
import unicodedata
from collections.abc import Sequence

from glorenz.errors import InputError, shorten, suggest


def folded(text: str) -> str:
    """In one letter case, with single plain spaces and no invisible characters."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("’", "'")
    return " ".join(re.sub("[\u200b-\u200f\ufeff\xad\0\x1a]", "", text).split())


def column_key(name: str) -> str:
    """`RegularPay`, `Regular Pay` and `regular_pay` are one name."""
    return re.sub(r"[ _.\-]", "", folded(name))


def label_key(label: str) -> str:
    """Letter case and spacing do not matter, and the code 1.0 is the code 1."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", folded(label).replace(" ", ""))


def find_column(name: str, header: Sequence[str]) -> int:
    """The position of a column. An exact spelling settles a doubt."""
    found = [i for i, cell in enumerate(header) if column_key(cell) == column_key(name)]
    found = [i for i in found if header[i].strip() == name.strip()] or found
    if not found:
        names = [" ".join(cell.split())[:60] for cell in header if cell.strip()]
        raise InputError(f"there is no column {shorten(name)}. {suggest(name, names, most=100)}")
    if len(found) > 1:
        places = " and ".join(str(i + 1) for i in found[:5])
        raise InputError(f"columns {places} are all called {shorten(name)}. Rename all but one.")
    return found[0]
