"""When `compare` takes the guarded test, and what it says beside the finding."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from glorenz import Finding, compare, curve_test, gini_test
from glorenz.errors import DataWarning, InputError
from glorenz.progress import Reporter
from tests.support import compare_command, quietly

BY = ["--value", "inc", "--by", "g", "--permutations", "99"]
STRATA = {"weight": "w", "strata": "g", "psu": "psu"}


def survey(x_psus, y_psus, size=15):
    rng, psu = np.random.default_rng(1), np.arange(x_psus + y_psus).repeat(size)
    incomes = np.exp(0.4 * rng.normal(size=psu.max() + 1)[psu] + 0.6 * rng.normal(size=len(psu)))
    columns = {"g": np.where(psu < x_psus, "a", "b"), "psu": psu, "inc": incomes}
    return pd.DataFrame(columns).assign(w=rng.uniform(1, 2, len(psu)), after=incomes[::-1])


def two_groups(x, y, **columns):
    return pd.DataFrame({"g": ["a"] * len(x) + ["b"] * len(y), "inc": [*x, *y], **columns})


def compared(frame, **options):
    with quietly():
        return compare(frame, **{"value": "inc", "by": "g", "permutations": 99} | options)


UNLIKE = survey(2, 20).assign(w=[1, 1, 9] * 10 + [1] * 300)
PAIRS = {"by": None, "y_value": "after", "psu": "psu"}


@pytest.mark.parametrize(
    ("frame", "options", "resampling"),
    [
        (survey(5, 5, 80), STRATA, "guarded"),
        (survey(5, 40, 80), STRATA, "guarded"),
        (survey(20, 20, 3), STRATA, "guarded"),
        (UNLIKE, {"weight": "w"}, "guarded"),
        (survey(20, 20), STRATA, "standard"),
        (survey(5, 5), {"weight": "w", "psu": "psu"}, "standard"),
        (survey(2, 2), {"weight": "w"}, "standard"),
        (survey(2, 2), {}, "standard"),
        (survey(5, 5), PAIRS, "standard"),
    ],
    ids=["df", "psus", "sizes", "unlike", "large", "permuted", "weights", "plain", "pairs"],
)
def test_auto_is_guarded_only_where_the_standard_finding_is_unreliable(frame, options, resampling):
    found, standard = compared(frame, **options), compared(frame, resampling="standard", **options)
    assert found.resampling == resampling
    is_advised = any("--resampling guarded" in caution for caution in standard.cautions)
    assert is_advised == (resampling == "guarded")
    if resampling == "standard":
        assert found.table("json") == standard.table("json")


def test_it_governs_the_finding_and_the_band_but_not_the_estimates():
    frame = survey(5, 30)
    with pytest.warns(DataWarning) as caught:
        found = compare(frame, value="inc", by="g", methods="adf,perm", **STRATA)
    assert re.search("own test.*simulation.*--resampling standard", str(caught[-1].message))
    standard = compared(frame, resampling="standard", permutations=999, **STRATA)
    governed = ["band_low", "band_high", "adjusted_pvalue"]
    assert_frame_equal(*(r.ordinates.drop(columns=governed) for r in (found, standard)))
    assert_allclose(found.tests.query("method == 'adf'")["pvalue"], standard.tests["pvalue"])
    assert (found.ordinates["band_high"] > standard.ordinates["band_high"]).all()
    assert found.gini.standard_error == standard.gini.standard_error
    assert (found.gini.method, standard.gini.method) == ("perm", "adf")
    with pytest.raises(InputError, match="'perm' has no form.*guarded"):
        compared(frame, resampling="standard", methods="perm", **STRATA)


def test_it_is_the_librarys_guarded_test():
    x, y = (UNLIKE[UNLIKE["g"] == label].sort_values("inc") for label in "ab")
    options = {"x_weights": x["w"], "y_weights": y["w"], "resampling": "guarded", "rng": 0}
    found = compared(UNLIKE, weight="w", permutations=999)
    assert found.pvalue == curve_test(x["inc"], y["inc"], found.recipe.t, **options).pvalue
    assert found.gini.pvalue == gini_test(x["inc"], y["inc"], **options).pvalue


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
def test_every_output_says_that_the_test_is_our_own(format):
    survey(2, 2).to_csv("pay.csv")
    Path("recipe.yaml").write_text("files: pay.csv\nresampling: Guarded\n")
    done = compare_command("recipe.yaml", *BY, "--format", format)
    text = " ".join((done.stderr if format == "csv" else done.stdout).split())
    assert "own test, and its evidence rests on simulation" in text
    assert "Warning" not in done.stderr
    if format == "json":
        assert json.loads(done.stdout)["resampling"] == "guarded"
    if format == "csv":
        assert set(pd.read_csv(io.StringIO(done.stdout))["resampling"]) == {"guarded"}


def test_pairs_have_no_guarded_test_even_in_a_survey():
    with pytest.raises(InputError, match="no form for pairs"):
        compared(survey(5, 5), resampling="guarded", **PAIRS)


def test_long_guarded_work_shows_progress(monkeypatch):
    shown = []
    monkeypatch.setattr(Reporter, "update", lambda self, *arguments: shown.append(arguments))
    compared(survey(5, 5, 1200), **STRATA)
    for subject in "curves", "Gini":
        shares = [share for share, status in shown if subject in status]
        assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("size", "t", "advice"),
    [
        (1, [0.1, 0.5, 1], "use larger groups"),
        (4, [0.1, 1], "Choose points nearer to 0.5"),
        (4, [0.1, 0.5], "Leave those points out"),
    ],
)
def test_the_advice_on_small_groups_can_be_followed(size, t, advice):
    (caution,) = compared(survey(20, 20, size), t=t, resampling="standard", **STRATA).cautions
    assert advice in caution


@pytest.mark.parametrize(
    ("options", "points"),
    [
        ({"curve": "lorenz", "t": [0.9, 0.99, 0.999]}, "t = 0.99 and 0.999"),
        ({"t": [0.001, 0.004, 0.999]}, "t = 0.001,"),
        ({"t": [0.001, 0.004, 0.999], "methods": "adf"}, "t = 0.001 and 0.004"),
        ({"curve": "lorenz"}, None),
    ],
)
def test_unweighted_points_far_out_get_a_caution(options, points):
    cautions = compared(survey(10, 10, 100), **options).cautions
    assert [points in caution for caution in cautions] == ([True] if points else [])


INCOMES = stats.lognorm(0.5).ppf((np.arange(100) + 0.5) / 100)


@pytest.mark.parametrize(
    ("floor", "reason"),
    [(0, "Both curves are 0 up to t = 0.3"), (0.1, "exactly equal at t = 0.1 to 0.3")],
)
def test_curves_that_coincide_at_first_are_explained(floor, reason):
    earned = np.tile(INCOMES, 7) + np.arange(700) / 1e4
    frame = two_groups([floor] * 310 + [*earned], [floor] * 310 + [*(2 * earned)])
    found = compared(frame)
    assert (found.finding, found.cautions) == (Finding.Y_HIGHER_SOMEWHERE, [])
    assert re.search(f"{reason}.*rest of the grid, t = 0.4 to 1.$", found.conclusion)
    assert compared(frame, t=found.recipe.t[3:]).finding is Finding.Y_DOMINATES


SKEWED = np.append(0.65 * INCOMES[:-1], 8)


@pytest.mark.parametrize("design", [{}, {"psu": "psu"}, {"psu": "psu", "strata": "g"}])
def test_a_dominance_that_rests_on_the_tail(design):
    """The check agrees with the z test on a file that has the extra person."""
    frame = two_groups(INCOMES, SKEWED, psu=np.arange(200) % 50 + np.repeat([0, 50], 100))
    options = design | {"t": [0.5, 1], "methods": "adf", "resampling": "standard"}
    found = compared(frame, **options)
    richer = pd.concat([frame, frame[-1:].assign(inc=16)])
    assert compared(richer, **options).tests["pvalue"].iloc[-1] / 2 > 0.05
    assert (found.finding, found.rests_on_tail) == (Finding.X_DOMINATES, True)
    assert "one more income in b" in found.cautions[-1]
    assert " ".join(found.table().split()).index("Caution: This finding rests on the tail") < 250
    assert json.loads(found.table("json"))["rests_on_tail"] is True
    for change in {"t": [0.5, 0.9]}, {"log": True}:
        found = compared(frame, **options | change)
        assert (found.finding, found.rests_on_tail) == (Finding.X_DOMINATES, False)


def test_a_gini_difference_that_rests_on_the_tail_gets_a_mild_note():
    for power, rests_on_tail in (1.45, True), (3, False):
        found = compared(two_groups(INCOMES, INCOMES**power))
        assert found.gini.pvalue <= 0.05
        assert json.loads(found.table("json"))["gini"]["rests_on_tail"] is rests_on_tail
        assert ("many true differences" in " ".join(found.table().split())) == rests_on_tail
        assert found.cautions == []
