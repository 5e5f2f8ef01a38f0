from pathlib import Path

import pytest

from glorenz.errors import InputError
from glorenz.userinput.yamlfile import read_yaml

TEXT = "name: Müller\nlist:\n  - 1\n  - two\n"


def read(content):
    Path("a.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_yaml(Path("a.yaml")).data


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    content = TEXT.replace("\n", line_end).encode(encoding)
    assert read(content) == {"name": "Müller", "list": [1, "two"]}


def test_bytes_that_are_not_utf8_matter_only_outside_comments():
    assert read("a: 1  # für später".encode("cp1252")) == {"a": 1}
    with pytest.raises(InputError, match="line 1: .* not UTF-8. Save it as UTF-8"):
        read(TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e6", 1e6),
        ("5e-2", 0.05),
        (".5", 0.5),
        ("1_000_000", 10**6),
        ("010", 10),
        ("12:00:00", "12:00:00"),
        ("no", "no"),
        ("'1e6'", "1e6"),
        ("{null: 1, 1.0: 2}", {"null": 1, "1.0": 2}),
        (
            "{x: gamma(2, 3), y: f([g(1, 2)], w=[1, 2])}",
            {"x": "gamma(2, 3)", "y": "f([g(1, 2)], w=[1, 2])"},
        ),
        ("[my.py:f, 'a(b, c)']  # note(x, y", ["my.py:f", "a(b, c)"]),
        ("[&a {x: 1}, {<<: *a, y: 2}]", [{"x": 1}, {"x": 1, "y": 2}]),
    ],
)
def test_values_as_people_type_them(typed, value):
    assert read(f"key: {typed}") == {"key": value}


def alias_bomb():
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 9)}]" for i in range(1, 12)]
    return "\n".join(["k0: &k0 [1, 2]", *levels])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: duplicate key 'a', first on line 1"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ("a: [1, 2", "not YAML"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: !!python/object/apply:os.getcwd []", "tag"),
        ("a: &a [*a]", "no &a above"),
        ("a: " + "[" * 100_000, "limit of 20 levels"),
        (alias_bomb(), "limit of 200,000 values"),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
        (bytes(range(256)), "Save it as UTF-8"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
