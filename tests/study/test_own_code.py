import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from glorenz import open_results
from glorenz.errors import InputError, RunError
from glorenz.study.usercode import user_function
from tests.by_hand import cube_of
from tests.known import ROOT
from tests.support import assert_same_counts

MINE = '''\
"""My tests."""
import numpy as np

POWER = 1
OTHER = 5

def helper(u):
    return u ** POWER

def uniform(x, y, t, rng):
    x[:] = 0  # must not reach the other methods
    return helper(rng.random((len(x), len(t))))

def constant(x, y, t, rng):
    return np.full((len(x), len(t)), 1 / OTHER)
'''
BOTH = ["adf", "mine.py:uniform", {"name": "Fixed", "function": "mine.py:constant"}, "jel"]


def fingerprint(text, name="uniform"):
    Path("mine.py").write_text(text)
    return user_function(f"mine.py:{name}", Path(), ("x", "y", "t", "rng"), {}).fingerprint


def test_own_methods_sit_beside_ours_and_change_no_other_count(run):
    Path("mine.py").write_text(MINE)
    cube = run(methods=BOTH, replications=3000)
    assert list(cube["test"].data) == ["adf", "uniform", "Fixed", "jel"]
    assert_same_counts(cube, cube_of(replications=3000))
    assert (abs(cube["rejection_rate"].sel(test="uniform") - cube["alpha"]) < 0.02).all()
    assert (cube["pvalue_counts"].sel(test="Fixed", pvalue_edge=0.2) == 3000).all()
    begun = cube_of(methods=BOTH, replications=100)
    assert_same_counts(cube_of(begun, methods=BOTH, replications=3000), cube)


def test_an_edit_restarts_only_that_method(run):
    Path("mine.py").write_text(MINE)
    run(methods=BOTH)
    Path("mine.py").write_text(MINE.replace("POWER = 1", "POWER = 9"))
    cube = run(methods=BOTH, replications=300)
    assert list(cube["replications"][0, 0, 0]) == [
        600,
        300,
        600,
        600,
        600,
    ]  # the last is superseded
    assert (cube["rejection_rate"].sel(test="uniform") > 0.4).all()


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("u ** POWER", "u * POWER", True),
        ("POWER = 1", "POWER = 2", True),
        ("OTHER = 5", "OTHER = 5\nhelper = abs", True),
        ("OTHER = 5", "OTHER = 6", False),
        ("def constant", "import functools\n@functools.cache\ndef constant", False),
        ("def constant", "def mark(f): return f\n@mark\ndef constant", True),
        ("My tests.", "Tests.", False),
        ("# must not", "#   must never", False),
        ("def constant", "import math\n\n\ndef constant", False),
    ],
)
def test_which_edits_are_noticed(old, new, matters):
    assert (fingerprint(MINE) != fingerprint(MINE.replace(old, new))) == matters


def test_an_edit_to_an_imported_file_is_noticed():
    text, prints = MINE.replace("POWER = 1", "from constants import POWER"), set()
    for power in 1, 2:
        Path("constants.py").write_text(f"POWER = {power}")
        prints.add(fingerprint(text))
    assert len(prints) == 2


def test_a_function_in_an_installed_package_or_a_notebook(run, monkeypatch):
    package = Path("site/my_package")
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("")
    (package / "constants.py").write_text("POWER = 1")
    (package / "tests.py").write_text(MINE.replace("POWER = 1", "from .constants import POWER"))
    monkeypatch.syspath_prepend("site")

    def make(power):
        return lambda x, y, t, rng: rng.random((len(x), len(t))) ** power

    cube = run(methods=["my_package.tests:uniform", {"live": make(1)}])
    del sys.modules["my_package"]
    np.testing.assert_array_equal(*cube["pvalue_counts"].transpose("test", ...))
    edited = run(methods=[{"live": make(2)}])
    assert (edited["rejections"] > cube["rejections"]).all(
        ["t", "n", "scenario", "alpha"]
    ).data.tolist() == [False, True]


def test_the_shipped_example_has_the_size_of_welchs_test_at_t_1():
    shutil.copy(ROOT / "configs/own_method.py", ".")
    cube = cube_of(methods="own_method.py:welch", t=1, sizes=50, replications=4000)
    assert abs(cube["rejection_rate"].sel(scenario="null", alpha=0.05).item() - 0.05) < 0.012


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return x[:, 0] * 0", r"returned the shape \(256,\). Return p-values of shape \(256, 2\)"),
        ("return x[:, :2] * 0 + 1.5", r"p-value 1.5, outside \[0, 1\]"),
        ("return None", "returned None"),
        ("return 1 / 0", r"ZeroDivisionError: division by zero \(mine.py, line 3\)"),
        ("raise SystemExit(3)", "SystemExit"),
    ],
)
def test_a_faulty_method_is_named_and_all_other_work_is_saved(run, body, message):
    Path("mine.py").write_text(
        f"def bad(x, y, t, rng):\n  if x.shape[1] == 30:\n    {body}\n  return x[:, :2] * 0"
    )
    where = r"Method 'bad' failed in scenario '\w+', n = 30x30, block \d"
    with pytest.raises(RunError, match=f"{where}.*{message}"):
        run(methods=["adf", "mine.py:bad", "jel"])
    cube = open_results("study.zarr")
    assert_same_counts(cube, cube_of())
    assert cube["replications"].sel(test="bad", t=0.5).data.tolist() == [
        [600, 0],
        [600, 0],
    ]


def test_a_sampler_takes_parameters_and_its_faults_name_the_cell(run):
    Path("mine.py").write_text("def draw(rng, size, at):\n  return rng.random(size) / at")
    scenarios = {
        "bad": {"x": 'sampler("mine.py:draw", at=0)', "y": "chi2(4)"},
        "good": {"x": 'sampler("mine.py:draw", at=0.1)', "y": "scipy.uniform(0, 10)"},
    }
    with pytest.raises(RunError, match=r"scenario 'bad', n = 50x50, block \d.*infinite or NaN"):
        run(scenarios=scenarios, methods="cjel", sizes=50)
    cube = open_results("study.zarr")
    assert cube["rejection_rate"].sel(scenario="bad").isnull().all()
    assert (cube["rejection_rate"].sel(scenario="good", alpha=0.05) < 0.09).all()
    assert cube["true_difference"].isnull().all()
    Path("mine.py").write_text("def draw(rng, size, at):\n  return rng.random(size) + at")
    with pytest.raises(InputError, match="good.x.*its file has changed"):
        run(scenarios=scenarios, methods="cjel", sizes=50)


@pytest.mark.parametrize(
    ("text", "reference", "message"),
    [
        (MINE, "mine.py:unifrom", "Did you mean 'uniform'"),
        (MINE, "yours.py:uniform", "there is no file"),
        (MINE, "no_such_module:uniform", "no Python module"),
        (MINE, "mine.py:helper", r"must accept \(x, y, t, rng\)"),
        (MINE, "mine.py", "file.py:function"),
        ("def f(:", "mine.py:f", "SyntaxError"),
        ("\nimport no_such_module", "mine.py:f", r"ModuleNotFoundError.*mine.py, line 2"),
        ("def jel(x, y, t, rng): pass", "mine.py:jel", "built-in method"),
    ],
    ids=range(8),
)
def test_code_that_cannot_load_is_refused_before_any_work(run, text, reference, message):
    Path("mine.py").write_text(text)
    with pytest.raises(InputError, match=message):
        run(methods=[reference])
    assert not Path("study.zarr").exists()


LIVE = """
import dataclasses, sys, numba, numpy as np
from scipy.stats import norm
from glorenz.study.usercode.fingerprints import object_fingerprint

@dataclasses.dataclass
class Options:
    power: int

@numba.njit
def helper(x):
    return x + 1

def mine(x, y, t, rng):
    return norm.sf(helper(x)) ** OPTIONS.power * TABLE * LAW.cdf(0)

OPTIONS, TABLE, LAW = Options(1), np.ones(2), norm(3)
print(object_fingerprint(mine))
for edit in "OPTIONS.power = 2", "TABLE[0] = 2", "LAW = norm(4)", "helper = lambda x: x":
    exec(edit)
    print(object_fingerprint(mine))
"""


def test_a_notebooks_function_is_recognised_in_a_new_process_until_it_changes():
    command = [sys.executable, "-c", LIVE]
    first, second = (subprocess.check_output(command, text=True).split() for _ in range(2))
    assert first == second
    assert len(set(first)) == 5
