"""A user's files import one another in every way that Python allows."""

from pathlib import Path

import pytest

from glorenz.study.usercode.bundle import gather

FILES = {
    "kit/__init__.py": "__all__ = ['starred']",
    "kit/starred.py": "VALUE = 1",
    "kit/inner/__init__.py": "",
    "kit/inner/deep.py": "from .. import starred\nfrom ..starred import VALUE as ONE\nVALUE = 2",
    "bare/leaf.py": "VALUE = 3",  # in a folder with no __init__.py
    "circle.py": "import mine\nVALUE = 4",
    "mine.py": """
import circle, json.decoder
import kit.inner.deep
import kit.inner.deep as deep
from kit import starred

def values():
    from bare import leaf
    return starred.VALUE, deep.ONE, kit.inner.deep.VALUE, leaf.VALUE, circle.VALUE

def absent():
    import kit.absent
""",
}


def test_plain_dotted_relative_circular_and_late_imports():
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    bundle = gather(Path(), "mine", Path("mine.py"))
    mine = bundle.load("mine")
    assert mine.values() == (1, 1, 2, 3, 4)
    assert mine.circle.mine is mine
    with pytest.raises(ModuleNotFoundError, match="'kit.absent'"):
        mine.absent()
