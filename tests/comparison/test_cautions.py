"""When `compare` takes the guarded test, and what it says of the methods that are named."""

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
        (survey(200, 200, 14), STRATA, "standard"),
        (survey(199, 200, 14), STRATA, "guarded"),
        (survey(200, 200, 12), STRATA, "guarded"),
        (survey(200, 200, 14), STRATA | {"df": 29}, "guarded"),
        (survey(200, 200, 14), STRATA | {"t": [0.005, 0.5]}, "guarded"),
        (survey(5, 5), {"weight": "w", "psu": "psu"}, "guarded"),
        (survey(5, 5), PAIRS, "guarded"),
        (UNLIKE, {"weight": "w"}, "guarded"),
        (survey(2, 2), {"weight": "w"}, "standard"),
        (survey(2, 2), {}, "standard"),
    ],
)
def test_auto_guards_all_but_large_surveys_and_leaves_no_warning(frame, options, resampling):
    found = compared(frame, permutations=19, **options)
    assert (found.resampling, found.cautions) == (resampling, [])
    named = compared(frame, permutations=19, resampling=resampling, **options)
    assert_frame_equal(found.ordinates, named.ordinates)


def test_it_governs_the_finding_and_the_limits_but_not_the_estimates():
    frame = survey(5, 30)
    with pytest.warns(DataWarning, match="lies in only 5.*makes adf unreliable") as caught:
        found = compare(frame, value="inc", by="g", methods="adf,perm", t=[0.5], **STRATA)
    assert not any("finding" in str(warning.message) for warning in caught)
    standard = compared(frame, resampling="standard", methods="adf", t=[0.5], **STRATA)
    governed = ["band_low", "band_high", "adjusted_pvalue"]
    assert_frame_equal(*(r.ordinates.drop(columns=governed) for r in (found, standard)))
    assert_allclose(found.tests.query("method == 'adf'")["pvalue"], standard.tests["pvalue"])
    assert (found.ordinates["band_high"] > standard.ordinates["band_high"]).all()
    assert found.gini.standard_error == standard.gini.standard_error
    assert (found.gini.method, standard.gini.method) == ("perm", "adf")
    with pytest.raises(InputError, match="'perm' has no form.*guarded"):
        compared(frame, resampling="standard", methods="perm", **STRATA)


def test_no_default_rests_on_a_group_in_one_psu():
    frame = survey(1, 30).assign(inc=lambda frame: frame["inc"] + 9 * (frame["g"] == "a"))
    found = compared(frame, psu="psu")
    assert found.finding is Finding.NO_DIFFERENCE
    assert "The group a lies in a single sampling unit" in found.conclusion
    limits = found.ordinates.filter(regex="interval|band")
    results = [*found.tests["pvalue"], *found.curve_tests["pvalue"], *limits.to_numpy().ravel()]
    assert np.isnan([*results, found.gini.pvalue, found.gini.interval_low]).all()
    assert "known exactly" in compared(frame, psu="psu", methods="adf").cautions[0]


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_psus():
    frame = survey(100, 100, 4).assign(stratum=lambda frame: frame["psu"] // 2, g=["a", "b"] * 400)
    design = {"strata": "stratum", "psu": "psu"}
    assert compared(frame, **design).df == 100
    region, alone = (
        compared(rows, where="stratum < 8", **design) for rows in (frame, frame[: 8 * 2 * 4])
    )
    assert region.df == alone.df == 8
    assert "Degrees of freedom: 8 " in region.design[-1]
    assert_frame_equal(region.ordinates, alone.ordinates)
    assert compared(frame, where="stratum < 8", df=50, **design).df == 50
    assert compared(frame, where="psu = 0 | 2 | 4", **design).df == 1  # R gives 0


def test_it_is_the_librarys_guarded_test():
    x, y = (UNLIKE[UNLIKE["g"] == label].sort_values("inc") for label in "ab")
    options = {"x_weights": x["w"], "y_weights": y["w"], "rng": 0}
    found = compared(UNLIKE, weight="w", permutations=999)
    assert found.pvalue == curve_test(x["inc"], y["inc"], found.recipe.t, **options).pvalue
    assert found.gini.pvalue == gini_test(x["inc"], y["inc"], **options).pvalue


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
def test_every_output_names_the_guarded_test(format):
    survey(2, 2).to_csv("pay.csv")
    Path("recipe.yaml").write_text("files: pay.csv\nresampling: Guarded\n")
    done = compare_command("recipe.yaml", *BY, "--format", format)
    text = " ".join(done.stdout.split())
    assert ("glorenz's own" in text.replace("\\", "")) == (format not in ("csv", "json"))
    assert "Warning" not in done.stderr
    if format == "json":
        assert json.loads(done.stdout)["resampling"] == "guarded"
    if format == "csv":
        assert set(pd.read_csv(io.StringIO(done.stdout))["resampling"]) == {"guarded"}


def test_pairs_have_no_guarded_test_outside_a_survey():
    with pytest.raises(InputError, match="no form for pairs"):
        compared(survey(5, 5), resampling="guarded", by=None, y_value="after")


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
    cautions = compared(survey(10, 10, 100), **{"methods": "cjel"} | options).cautions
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
