"""Reading YAML as people type it, within limits, keeping the line of every key.

The tree is built from the parser's events, so that keys stay text (`null`, `1.0`), duplicates are
errors, and a limit is enforced as soon as it is passed.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from glorenz.errors import InputError, shorten
from glorenz.userinput.text import UNDECODED, decoded

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # counted with every alias expanded

Location = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,60}(_[0-9]{3}){0,20}")
_REAL = re.compile(r"[-+]?([0-9]+(_[0-9]{3})*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}

# Inside `name(...)` these would end a plain value, as the comma does in `{x: gamma(2, 3)}`.
# Noncharacters stand in for them while the text is parsed.
_SYNTAX = ",[]{}:"
_STAND_INS = "".join(chr(0xFDD0 + i) for i in range(len(_SYNTAX)))
_HIDE = str.maketrans(_SYNTAX, _STAND_INS)
_RESTORE = str.maketrans(_STAND_INS, _SYNTAX)


@dataclass(frozen=True)
class Document:
    """Plain data, and where it came from."""

    data: Any
    source: str
    lines: dict[Location, int] = field(default_factory=dict)

    def error(self, location: Location, problem: str) -> InputError:
        """An error that names the file, the line and the key."""
        # A key that is missing has no line, so take that of the nearest block around it.
        enclosing = [location[:length] for length in range(len(location), 0, -1)]
        lines = [self.lines[at] for at in enclosing if at in self.lines]
        where = f"{self.source}, line {lines[0]}" if lines else self.source
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location)
        return InputError(f"{where}: {key[1:201]}: {problem}" if key else f"{where}: {problem}")


def as_yaml(config: dict[str, Any]) -> str:
    """A config as text, with its keys in their order and no line wrapped."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.representer.ignore_aliases = lambda _: True
    yaml.width = 10_000
    yaml.dump(config, text)
    return text.getvalue()


def read_yaml(path: Path, *, numbers_as_typed: bool = False) -> Document:
    """The one YAML document in a file.

    With `numbers_as_typed`, numbers stay text, so that the label 0110 does not become 110.
    """
    lines = _lines(path)
    text = "\n".join(_protect_calls(_plain_spaces(line)) for line in lines)
    try:
        stream = YAML(typ="safe", pure=True).parse(text)
        return _Builder(stream, str(path), numbers_as_typed).document()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = min(mark.line, len(lines) - 1)
        remedy = (
            "Indent with spaces, not tabs."
            if "\t" in lines[line]
            else "Check the indentation and brackets there, and put unusual text in quotes."
        )
        raise InputError(f"{path}, line {line + 1}: not YAML: {error.problem}. {remedy}") from None
    except (YAMLError, AssertionError) as error:  # ruamel asserts on an unknown %YAML version
        problem = str(error).splitlines()[0]
        raise InputError(f"{path}: not YAML: {problem}. Save it as UTF-8 text.") from None


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES:,} bytes. "
            "Check that it is the right file, or split it."
        )
    text, _ = decoded(raw)
    return re.split(r"\r\n?|\n", text)


def _plain_spaces(line: str) -> str:
    """Undo what pasting from a web page does: no-break spaces as indentation, trailing tabs."""
    return line.replace("\N{NO-BREAK SPACE}", " ").rstrip()


def _protect_calls(line: str) -> str:
    """Hide YAML's punctuation inside each outermost, balanced `name(...)`."""
    parts, depth, start = [], 0, 0
    for bracket in re.finditer(r"[()]", line):
        at = bracket.start()
        follows_name = line[max(at - 2, 0) : at].rstrip()[-1:].isalnum()
        if bracket[0] == "(" and (depth or follows_name):
            if not depth:
                parts.append(line[start:at])
                start = at
            depth += 1
        elif bracket[0] == ")" and depth:
            depth -= 1
            if not depth:
                parts.append(line[start:at].translate(_HIDE))
                start = at
    return "".join([*parts, line[start:]])


def _scalar(event: events.ScalarEvent, numbers_as_typed: bool) -> Any:
    text = event.value.translate(_RESTORE)
    if event.style or event.tag is not None:
        return text
    if _INTEGER.fullmatch(text) and not numbers_as_typed:
        return int(text)
    if _REAL.fullmatch(text) and not numbers_as_typed:
        return float(text)
    return _WORDS.get(text.lower(), text)


class _Builder:
    """Turns parser events into lists, dicts and scalars."""

    def __init__(self, stream: Iterator[Any], source: str, numbers_as_typed: bool) -> None:
        self._stream = map(self._decodable, stream)
        self._numbers_as_typed = numbers_as_typed
        self._source = source
        self._lines: dict[Location, int] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self._values = 0
        self._deepest = 0

    def document(self) -> Document:
        data = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                found = self._node(event, ())
                if data is not None and found is not None:
                    raise self._error(event, "a second document starts here. Remove the '---'.")
                data = data if found is None else found
        return Document(data, self._source, self._lines)

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {problem}")

    def _decodable(self, event: Any) -> Any:
        """Refuse bytes that are not UTF-8 in a key or a value. In a comment they do no harm."""
        if isinstance(event, events.ScalarEvent) and UNDECODED in event.value:
            problem = f"{shorten(event.value)} has bytes that are not UTF-8. Save it as UTF-8."
            raise self._error(event, problem)
        return event

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested past the limit of {MAX_DEPTH} levels. Flatten it.")
        if self._values > MAX_VALUES:
            raise self._error(event, f"more than the limit of {MAX_VALUES:,} values. Split it.")

    def _node(self, event: Any, location: Location) -> Any:
        self._lines.setdefault(location, event.start_mark.line + 1)
        depth = len(location)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} has no &{event.anchor} above it.")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.tag is not None and not str(event.tag).endswith(":str"):
            raise self._error(event, f"the tag {shorten(str(event.tag))} is not read. Remove it.")
        # Measure this node's own size and height, because each alias of it counts them again.
        before = self._values
        outer_deepest = self._deepest
        self._deepest = depth
        self._count(event, 1, depth)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event, self._numbers_as_typed)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._node(item, (*location, i)) for i, item in enumerate(self._children())]
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before, self._deepest - depth)
        self._deepest = max(self._deepest, outer_deepest)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _mapping(self, location: Location) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text. Put it in quotes.")
            key = event.value.translate(_RESTORE)
            if key in entries:
                first = self._lines[(*location, key)]
                raise self._error(
                    event, f"duplicate key {shorten(key)}, first on line {first}. Keep one."
                )
            self._lines[(*location, key)] = event.start_mark.line + 1
            entries[key] = self._node(next(self._stream), (*location, key))
        if isinstance(entries.get("<<"), dict):
            return {**entries.pop("<<"), **entries}
        return entries
