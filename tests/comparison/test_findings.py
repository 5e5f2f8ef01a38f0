"""What `glorenz compare` concludes, and how it says so."""

import io
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glorenz import Finding, compare, curve_test, gini, gini_test
from glorenz.errors import DataWarning
from tests.known import DECILES, REFERENCE
from tests.support import NAMES, compare_command, quietly

BY = ["pay.csv", "--value", "pay", "--by", "group"]
SURVEY = REFERENCE / "survey" / "survey.csv"
RNG = np.random.default_rng(1)
X, Y = RNG.lognormal(0, 0.5, 100), RNG.lognormal(-0.2, 0.9, 100)  # the true curves cross


def write(x, y, **columns):
    groups = ["a"] * len(x) + ["b"] * len(y)
    pd.DataFrame({"group": groups, "pay": [*x, *y], **columns}).to_csv("pay.csv", index=False)


def output(*arguments):
    result = compare_command(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_no_output_claims_dominance_for_curves_that_cross():
    write(X, Y)
    record = json.loads(output(*BY, "--format", "json"))
    assert record["finding"] == "x is higher somewhere"
    assert f"at every t up to {record['higher_up_to']}" in record["conclusion"]
    assert "dominates" not in json.dumps(record)
    assert record["conclusion"] == curve_test(X, Y, [*DECILES, 1], rng=0).conclusion(x="a", y="b")
    assert record["df"] is None
    for format in "table", "markdown", "latex":
        text = " ".join(output(*BY, "--format", format).split())
        assert 0 < text.index(record["conclusion"]) < 60
        assert "dominates" not in text
    figure = compare("pay.csv", value="pay", by="group").plot()
    assert record["conclusion"] in " ".join(figure.get_suptitle().split())


def test_the_csv_has_the_tests_the_curves_and_the_finding():
    write(X, Y)
    rows = pd.read_csv(io.StringIO(output(*BY, "--format", "csv")))
    result = compare("pay.csv", value="pay", by="group")
    for part in result.tests, result.ordinates:
        pd.testing.assert_frame_equal(rows[part.columns], part)
    assert set(rows["finding"]) == {result.finding.value}
    assert_allclose(rows["gini_y"], gini(Y).estimate)


def test_points_where_nothing_varies_get_no_band_and_are_named():
    write([7] * 20 + list(range(30, 70)), [10] * 20 + list(range(11, 51)), w=[1, 2] * 60)
    result = compare("pay.csv", value="pay", by="group", weight="w")
    assert result.finding is Finding.X_HIGHER_SOMEWHERE
    assert "There is no band at t = 0.1 to 0.3, where" in result.conclusion
    assert result.ordinates["band_low"].isna().sum() == 3
    assert "no band at a t" in result.table()


def test_pairs_and_lorenz_curves_are_those_of_the_library():
    data = pd.read_csv(SURVEY)
    options = {"paired": True, "x_weights": data["weight"]}
    result = compare(
        SURVEY, x_value="income", y_value="income_after", weight="weight", curve="lorenz"
    )
    samples = data["income"], data["income_after"]
    curves = curve_test(*samples, result.recipe.t, curve="lorenz", **options)
    assert (result.finding, result.statistic) == (
        Finding.Y_DOMINATES,
        pytest.approx(curves.statistic),
    )
    assert_allclose(result.ordinates["standard_error"], curves.standard_error)
    assert_allclose(result.gini.standard_error, gini_test(*samples, **options).standard_error)
    assert "Lorenz ordinates of income and income_after" in result.table()
    assert_allclose(
        result.plot().axes[2].lines[1].get_ydata()[20::20], curves.difference, atol=1e-12
    )


def test_gini_indices_are_of_the_incomes_and_need_positive_means():
    write(X, Y)
    logged = compare("pay.csv", value="pay", by="group", log=True).gini
    assert_allclose([logged.x, logged.pvalue], [gini(X).estimate, gini_test(X, Y, rng=0).pvalue])
    write(X, Y - 5)
    assert json.loads(output(*BY, "--format", "json"))["gini"] is None
    assert "need both means to be above 0" in output(*BY)
    assert "The mean of b is below 0" in compare_command(*BY, "--curve", "lorenz").stderr
    write(X, Y)
    assert "Add a value of t" in compare_command(*BY, "--curve", "lorenz", "--t", "1").stderr


def test_large_samples_with_light_tails_get_the_normal_gini_test(monkeypatch):
    monkeypatch.setattr("glorenz.comparison.analysis._NORMAL_INDEX_FROM", 5000)
    rng = np.random.default_rng(2)
    write(*rng.pareto(2, (2, 5000)))
    options = {"value": "pay", "by": "group", "methods": "perm", "permutations": 39}
    assert compare("pay.csv", **options).gini.pvalue * 40 % 1 == pytest.approx(0)
    write(*rng.uniform(size=(2, 5000)))
    found = compare("pay.csv", **options).gini
    assert_allclose(found.interval_high, found.difference + 1.959964 * found.standard_error, 1e-5)
    assert (
        compare("pay.csv", **options | {"methods": None}).gini.interval_high > found.interval_high
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_the_latex_compiles_with_awkward_names_and_cautions():
    write(X, Y, w=RNG.gamma(2, size=200))
    options = "--method", "cjel", "--format", "latex"
    with quietly():
        text = output(*BY, "--weight", "w", "--groups", "a", "b", "--names", *NAMES[:2], *options)
    assert "Caution" in text
    head = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs}\begin{document}"
    Path("a.tex").write_text(head + text + r"\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], capture_output=True, text=True)
    assert done.returncode == 0
    assert "Overfull" not in done.stdout


@pytest.mark.parametrize("uneven", ["small", "large", "both"])
def test_uneven_weights_in_the_small_group_alone_get_a_caution(uneven):
    rng = np.random.default_rng(3)
    even = {"small": ([], [1] * 600), "large": ([1] * 60, []), "both": ([], [])}[uneven]
    write(
        *np.split(rng.lognormal(size=660), [60]),
        w=(even[0] or [1, 1, 9] * 20) + (even[1] or [1, 1, 9] * 200),
    )
    with quietly():
        found = compare("pay.csv", value="pay", by="group", weight="w", resampling="standard")
    assert any("less even weights" in caution for caution in found.cautions) == (uneven == "small")


@pytest.mark.parametrize(
    ("clusters", "message"),
    [((20, 20), None), ((5, 5), "only 9 degrees of freedom"), ((4, 40), "a lies in only 4 of")],
)
def test_few_clusters_get_a_caution(clusters, message):
    rng = np.random.default_rng(0)
    x, y = (rng.lognormal(size=5 * count) for count in clusters)
    write(x, y, psu=np.arange(sum(clusters)).repeat(5))
    named = {"methods": "adf", "resampling": "standard"}
    with quietly():
        result = compare("pay.csv", value="pay", by="group", psu="psu", **named)
    assert (result.relabelled, result.interval_method) == ("cluster", "adf")
    assert [message in caution for caution in result.cautions] == ([True] if message else [])


@pytest.mark.parametrize("design", [{}, {"strata": "stratum", "psu": "psu"}])
def test_a_comparison_can_be_pickled(design):
    result = compare(SURVEY, value="income", by="group", groups=["A", "B"], **design)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.table("json"), copy.table()) == (result.table("json"), result.table())


def test_an_unbounded_band_is_explained_and_drawn():
    write(X - X.mean() + 0.01, Y - Y.mean() + 0.01)
    result = compare("pay.csv", value="pay", by="group", t=[0.25, 0.5], curve="lorenz")
    assert result.finding is Finding.NO_DIFFERENCE
    assert "no difference could have been shown" in result.conclusion
    panel = result.plot().axes[2]
    heights = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == panel.get_ylim()
    assert "unbounded" not in curve_test(X, X, DECILES, rng=0).conclusion()


def test_one_value_of_t_is_not_called_dominance():
    sentence = curve_test(X, X + 5, [0, 1], rng=0).conclusion()
    assert sentence.startswith("At t = 1, the generalized Lorenz curve of y is significantly high")
    assert "dominates" not in sentence


def test_the_report_tells_of_tiny_groups_and_of_unpaired_columns():
    write(X[:5], Y, later=[*Y[:5], *X])
    assert "With fewer than 20 values" in output(*BY, "--method", "cjel")
    assert "x is pay and y is later. They are not paired." in output(*BY, "--y-value", "later")
    write(X, Y)
    assert "With fewer than" not in output(*BY)


@pytest.mark.parametrize(("errors", "is_doubtful"), [(3, True), (8, False)])
def test_a_mean_near_zero_gets_a_caution(errors, is_doubtful):
    write(X, Y - Y.mean() + errors * Y.std() / 10)
    with quietly():
        found = compare("pay.csv", value="pay", by="group", curve="lorenz", methods="perm")
    assert ["mean of b within 5 standard" in c for c in found.cautions] == [True] * is_doubtful


def test_small_groups_under_students_t_get_a_caution():
    write(X[:40], Y[:40], stratum=[1, 2] * 40)
    with pytest.warns(DataWarning, match="sizes are 40 and 40.*the finding unreliable"):
        compare("pay.csv", value="pay", by="group", strata="stratum", resampling="standard")


@pytest.mark.parametrize(("factor", "words"), [(1e6, "in millions"), (1e-9, "multiples of 1e-9")])
def test_a_power_of_ten_goes_into_the_label_and_not_over_the_title(factor, words):
    write(factor * X, factor * Y)
    figure = compare("pay.csv", value="pay", by="group").plot()
    figure.draw_without_rendering()
    assert [panel.yaxis.get_offset_text().get_text() for panel in figure.axes] == [""] * 3
    assert words in " ".join(figure.axes[1].get_ylabel().split())
    assert "1" in [label.get_text() for label in figure.axes[1].get_yticklabels()]
