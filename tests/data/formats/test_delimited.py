import io
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from glorenz.data.doubts import Doubts
from glorenz.data.formats import delimited
from glorenz.errors import InputError

FIELDS = st.sampled_from(
    ["", "1", "é", " ", " 2", '"a,b"', '"a\nb"', '""', '"x""y"', 'a"b', '"', ' "3"', '"a"b']
)
LINES = st.one_of(st.lists(FIELDS, min_size=3, max_size=3), st.lists(FIELDS, max_size=4)).map(
    ",".join
)


def outcome(chunks):
    try:
        return [
            row
            for numbers, cells in chunks
            for row in zip(numbers.tolist(), *(c.to_pylist() for c in cells), strict=True)
        ]
    except InputError as error:
        return str(error)


@given(
    st.lists(LINES, max_size=6),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([[0], [2], [1, 0]]),
    st.integers(1, 40),
)
@settings(max_examples=1000)
def test_the_quick_parser_agrees_with_the_csv_module(lines, line_end, positions, block):
    text, layout = line_end.join(lines), delimited.Layout(",", 3, 3, positions)
    with mock.patch.object(delimited, "_BLOCK", block):
        quick = outcome(delimited.read_rows(io.StringIO(text, newline=""), layout, 1, Doubts()))
    assert quick == outcome(
        delimited._rows_by_csv(io.StringIO(text, newline=""), layout, 1, Doubts())
    )
