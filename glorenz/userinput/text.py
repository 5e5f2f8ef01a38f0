"""Turning bytes into text: as their byte-order mark says, or as the user says, or as UTF-8."""

import codecs

import webencodings

from glorenz.errors import InputError, shorten

UNDECODED = "\N{REPLACEMENT CHARACTER}"  # stands in the text for each byte that does not decode
NAME_THE_ENCODING = (
    "Save the file as UTF-8, or name its code page with --encoding. Excel on Western Windows "
    "writes cp1252."
)


def codec_named(typed: str) -> str:
    """Python's name for the encoding that the user typed."""
    try:
        b"a".decode(typed, "replace")  # which also refuses codecs that give no text, such as zlib
    except (LookupError, ValueError):
        raise InputError(f"unknown --encoding {shorten(typed)}. Try one like cp1250.") from None
    return codecs.lookup(typed).name


def decoded(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the name of the codec that gave it."""
    codec = codecs.lookup(encoding or "utf-8")
    text, used = webencodings.decode(raw, webencodings.Encoding(codec.name, codec))
    return text, used.codec_info.name
