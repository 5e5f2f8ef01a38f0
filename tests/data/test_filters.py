from pathlib import Path

import pandas as pd
import pytest

from glorenz.data.columns import ReadOptions
from glorenz.data.groups import read_column
from glorenz.errors import InputError
from tests.data.helpers import incomes, samples

STAFF = """\
id,Job Title,Place,Hours,code
1,Lecturer,"Univ, North",10,1.0
2,Senior  LECTURER,"Univ, North",20,1
3,Electrician,South,30,2
4,Chair (a+b),South,,2
5,Professor's aide,East,40,10
"""


def ids(*filters):
    Path("staff.csv").write_text(STAFF)
    return read_column(Path("staff.csv"), "id", filters, None, ReadOptions()).values.tolist()


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        (["Place = Univ, North"], [1, 2]),
        (["place=='south' | EAST"], [3, 4, 5]),
        (["Place != South"], [1, 2, 5]),
        (["code = 1"], [1, 2]),
        (["hours>=20", "Hours < 4e1"], [2, 3]),
        (["Job Title contains lect"], [1, 2, 3]),
        (['Job Title contains " lect"'], [1, 2]),
        (["job_title ~ senior lecturer, (a+b)"], [2, 4]),
        (["`Job Title` NOT CONTAINS senior | chair"], [1, 3, 5]),
        (["Job Title contains lecturer | nurse"], [1, 2]),
        (["Job Title contains professor's | chair"], [4, 5]),
    ],
)
def test_filters(filters, expected):
    assert ids(*filters) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hours", "Write it like"),
        ("Hours > ", "Write it like"),
        ("Hours > 1 and Hours < 5", "give a second filter"),
        ("Hours > __import__('pathlib').Path('made').touch()", "one plain number"),
        ("Place > 1", "row 2: 'Univ, North' is not a number"),
        ("Place = West", "Choose from: East, South, Univ, North"),
        ("Place contains ''", "empty keyword"),
        ("Hours > 99", "Dropped: 1 Hours is blank or NA; 4 fails Hours > 99"),
    ],
)
def test_bad_filters_are_explained_and_never_run(text, message):
    with pytest.raises(InputError, match=message):
        ids(text)
    assert not Path("made").exists()


@pytest.mark.parametrize(
    "text",
    [
        "Place != Suoth",
        "Place not contains South or East",
        "Place not contains South | Eats",
        "Job Title contains chair | lectruer",
    ],
)
def test_a_label_or_keyword_that_seems_misspelt_is_refused(text):
    with pytest.raises(InputError, match="no row.*--as-is filters"):
        ids(text)


def test_a_blank_in_a_column_of_remarks_is_no_missing_value():
    frame = pd.DataFrame({"g": ["a", "b"] * 4, "inc": range(8), "note": ["retired"] + [""] * 7})
    found = samples(frame, where="note != retired")
    assert incomes(found) == [[2, 4, 6], [1, 3, 5, 7]]
    assert "keeps 7 rows" in found.remarks[0]
