"""Finding keys, tokens and passwords in what a config gives to own code, and masking them.

A store is made to be published, so it holds `***` in their place. Where a change must be noticed,
or two values told apart, a digest follows, as in `***~5f1c09a7b3d2`.
"""

import functools
import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from glorenz.errors import InputError
from glorenz.study.parameters import value_label
from glorenz.urls import MASK, hide_secrets, is_url, shown

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # as in api_key, apiKey and API-KEY
_SECRET_WORD = re.compile(
    r"\w*(key|token|secret|credential)s?|\w*pass(word|wd|phrase)\w*"
    r"|pass|pwd?|auth|authori[sz]ation|cookies?"
)
_NO_KEYS = {"tukey", "dickey", "sankey", "turkey", "monkey", "hockey"}
_NEVER_SECRET = re.compile(r"true|false|null|-?\d*\.\d+|[-\d.]+e-\d+")  # as swept values
_WITH_DIGEST = re.compile(r".*\*\*\*.*~[0-9a-f]{12}", re.DOTALL)

# In free text: the start of `password=abc`, `'token': 'abc'` or `Bearer abc`, and then the value.
_SETTING = re.compile(r"(?<![\w-])([\w-]{1,60})(?:=|['\"]: )|\bBearer ")
_VALUE = re.compile(r"""b?'[^']*'|b?"[^"]*"|\[[^\]]*\]|\{[^}]*\}|\([^)]*\)|[^\s;,&)}]+""")

# The pieces of a population's text. A label escapes no quotes, so a string ends with its argument.
_PIECE = re.compile(
    r"""(?P<string>(?:["“”].*?["“”]|['‘’].*?['‘’])(?=\s*[,)\]]))"""
    r"|(?P<keyword>\w+)\s*=|(?P<whole>\d+|\d\.\d+e\+\d+)(?![\w.])|[\w.]+|.",
    re.DOTALL,
)
SHORTEST_TELLING = 6  # characters of a secret; fewer could be a part of any word


def is_secret_name(name: object) -> bool:
    """Whether an option is named like a key, a token, a secret or a password.

    >>> [is_secret_name(name) for name in ("api_key", "dbPassword", "tukey", "trim")]
    [True, True, False, False]
    """
    words = {word.lower() for word in _WORD.findall(str(name))}
    return any(_SECRET_WORD.fullmatch(word) for word in words - _NO_KEYS)


@functools.lru_cache(maxsize=1024)
def with_digest(masked: str, secret: str) -> str:
    """The masked text, marked so that it changes with the secret.

    Whoever has the store can try guesses against the digest, so it is made slow on purpose. Its
    salt is fixed, because stores that were run apart must agree.
    """
    content = secret.encode(errors="backslashreplace")
    digest = hashlib.scrypt(content, salt=b"glorenz", n=2**14, r=8, p=1, dklen=6)
    return f"{masked}~{digest.hex()}"


class Masker:
    """Masks secrets, and gathers them in `found`. What is masked already stays as it is."""

    def __init__(self) -> None:
        self.found: set[str] = set()

    def options(self, value: Any, is_secret: bool = False) -> Any:
        """A copy of options, at any depth. Truth values and fractions are never secrets.

        >>> Masker().options({"trim": 0.1, "token": "abc", "db": ["pg://ann:abc@host/pay"]})
        {'trim': 0.1, 'token': '***', 'db': ['pg://***@host/pay']}
        """
        if isinstance(value, Mapping):
            return {k: self.options(v, is_secret or is_secret_name(k)) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [self.options(item, is_secret) for item in value]
        if isinstance(value, str) and _WITH_DIGEST.fullmatch(value):
            self.found.add(MASK)
            return value
        if is_secret and isinstance(value, str | int) and not isinstance(value, bool):
            return self._whole(str(value))
        return self.text(value) if isinstance(value, str) else value

    def sweep(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The swept options of one member of a sweep, which must keep a name of its own."""
        masked = dict(values)
        for option, value in values.items():
            label = value_label(value)
            is_secret = is_secret_name(option) and not _NEVER_SECRET.fullmatch(label)
            if (hidden := self._told_apart(label, is_secret)) != label:
                masked[option] = hidden
        return masked

    def population(self, text: str, *, is_identity: bool = False) -> str:
        """A population's text, with the secrets among a sampler's parameters masked.

        >>> Masker().population('shift(sampler("my.py:draw", keys=["a", 12], shape=2), 1)')
        'shift(sampler("my.py:draw", keys=["***", "***"], shape=2), 1)'
        """
        if "sampler" not in text.lower().replace("_", ""):
            return text
        mask = self._told_apart if is_identity else self.options
        pieces = []
        depth = 0
        secret_depth = None  # of the secret parameter that is being read
        for match in _PIECE.finditer(text):
            piece, is_secret = match[0], secret_depth is not None
            if match["string"]:
                piece = piece[0] + mask(piece[1:-1], is_secret) + piece[-1]
            elif match["whole"] and is_secret:
                piece = f'"{mask(piece, is_secret)}"'
            elif match["keyword"] and not is_secret and is_secret_name(match["keyword"]):
                secret_depth = depth
            elif piece in (",", ")") and depth == secret_depth:
                secret_depth = None
            depth += (piece in ("(", "[")) - (piece in (")", "]"))
            pieces.append(piece)
        return "".join(pieces)

    def text(self, text: str) -> str:
        """Free text without the credentials of its URLs, or settings like `password=abc`."""
        masked = hide_secrets(shown(text) if is_url(text) else text)
        for word in [text] if is_url(text) else text.split():
            if "://" in word:
                self._note_credentials(word)
        pieces, done = [], 0
        for setting in _SETTING.finditer(masked):
            is_secret = setting[1] is None or is_secret_name(setting[1])
            value = _VALUE.match(masked, setting.end()) if is_secret else None
            if value and setting.start() >= done and not value[0].startswith(MASK):
                pieces += [masked[done : value.start()], self._whole(value[0].strip("'\""))]
                done = value.end()
        return "".join([*pieces, masked[done:]])

    def message(self, text: str) -> str:
        """What own code said, without the secrets found so far, in any of their usual spellings."""
        spellings = {each for secret in self.found for each in _spellings(secret)}
        taken = {position for secret in spellings - {""} for position in _places(secret, text)}
        runs = itertools.groupby(enumerate(text), key=lambda pair: pair[0] in taken)
        kept = (MASK if is_taken else "".join(c for _, c in run) for is_taken, run in runs)
        return self.text("".join(kept))

    def _whole(self, secret: str) -> str:
        self.found.add(secret)
        self.text(secret)  # to find its parts, which own code may quote by themselves
        return MASK

    def _told_apart(self, text: str, is_secret: bool) -> str:
        masked = self.options(text, is_secret)
        if masked == text:
            return text
        return with_digest(masked if is_url(masked) else MASK, text)

    def _note_credentials(self, url: str) -> None:
        """Gather the parts of a URL that are masked. Own code may quote any one of them."""
        masked = hide_secrets(url)
        if (user := re.search(r"://(.*)@", url)) and f"{MASK}@" in shown(url) + masked:
            self.found |= {user[1], user[1].partition(":")[2]}
        if (query := re.search(r"[?#](.*)", url)) and f"?{MASK}" in masked:
            self.found |= {query[1], *re.findall(r"=([^&]{6,})", query[1])}


def has_secret(options: Any) -> bool:
    """Whether options hold a secret, masked or not."""
    masker = Masker()
    masker.options(options)
    return bool(masker.found)


def refuse_masks(options: Mapping[str, Any]) -> None:
    """A config that was copied from a store must get its secrets back before it is run."""
    for name, value in options.items():
        masker = Masker()
        masker.options({name: value})
        if MASK in masker.found:
            raise InputError(
                f"{name} has {MASK} where a store hid a secret. Put the secret in its place."
            )


def _spellings(secret: str) -> Iterable[str]:
    return secret, repr(secret)[1:-1], quote(secret, safe="", errors="replace"), unquote(secret)


def _places(secret: str, text: str) -> Iterator[int]:
    """The positions that a secret takes in a message.

    A message may be cut short in the middle of a secret, so its start is enough to find it.
    """
    start = re.escape(secret[:SHORTEST_TELLING])
    if len(secret) < SHORTEST_TELLING:  # it must then be a word by itself
        start = rf"(?<!\w){start}(?!\w)"
    for match in re.finditer(start, text):
        for position, expected in enumerate(secret, match.start()):
            if text[position : position + 1] != expected:
                break
            yield position
