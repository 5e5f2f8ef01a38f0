"""Decoding text files as editors and spreadsheets save them."""

import codecs
import warnings
from pathlib import Path

from glorenz.errors import GlorenzWarning, InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:400]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path, *, max_bytes: int) -> str:
    """A small text file in UTF-8, UTF-16, UTF-32 or windows-1252, with plain line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes:,} bytes. "
            "Check that it is the right file, or split it."
        )
    marked = marked_encoding(raw)
    for encoding in [marked] if marked else ["utf-8", "windows-1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "windows-1252":
                _warn_of_guess(path, text)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file in a known encoding. Save it as UTF-8.")


def _warn_of_guess(path: Path, text: str) -> None:
    unusual = "".join(dict.fromkeys(character for character in text if not character.isascii()))
    warnings.warn(
        f"{path} is not UTF-8, so it was read as windows-1252, with the characters "
        f"{unusual[:20]!r}. If those are not what you typed, save it as UTF-8.",
        GlorenzWarning,
        stacklevel=2,
    )
