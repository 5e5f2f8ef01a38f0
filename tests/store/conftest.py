from dataclasses import replace

import pytest

from glorenz.inference.methods import METHODS


@pytest.fixture
def first_revisions(monkeypatch):
    """Lets the stored counts of `maxt` and `supt` be extended. Only format 1's would differ now."""
    for name in "maxt", "supt":
        monkeypatch.setitem(METHODS, name, replace(METHODS[name], revision=1))
