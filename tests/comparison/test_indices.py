"""`glorenz compare --index`."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glorenz import compare, index, index_test
from glorenz.errors import InputError
from tests.known import REFERENCE
from tests.support import compare_command, quietly

X, Y = np.random.default_rng(1).lognormal(0, [[0.5], [0.8]], (2, 100))
PAY = pd.DataFrame({"group": np.repeat(["a", "b"], 100), "pay": [*X, *Y]})
BY = {"value": "pay", "by": "group", "progress": False}


@pytest.mark.parametrize("log", [False, True])
def test_each_index_has_the_librarys_results(log):
    result = compare(PAY, **BY, log=log, index=["Theil", "atkinson(.5), mean", "gini", "theil"])
    assert list(result.indices) == ["gini", "theil", "atkinson(0.5)", "mean"]
    assert result.gini == compare(PAY, **BY, log=log).gini
    for name, found in result.indices.items():
        of_x, test = index(X, name), index_test(X, Y, name, rng=0)
        assert_allclose([found.x, found.standard_error_x], [of_x.estimate, of_x.standard_error])
        assert_allclose([found.difference, found.pvalue], [test.difference, test.pvalue])
        assert_allclose([found.interval_low, found.interval_high], test.confidence_interval())


def test_the_option_the_recipes_key_and_every_format_have_it():
    PAY.to_csv("pay.csv", index=False)
    Path("recipe.yaml").write_text("{files: pay.csv, value: pay, by: group, index: [theil]}")
    theil, atkinson = index(Y, "theil").estimate, index(Y, "atkinson(2)").estimate

    record = json.loads(compare_command("recipe.yaml", "--format", "json").stdout)
    assert_allclose(record["indices"]["theil"]["y"], theil)
    assert record["indices"]["gini"] == record["gini"]

    both = "recipe.yaml", "--index", "theil", "--index", "atkinson(2)"
    rows = pd.read_csv(io.StringIO(compare_command(*both, "--format", "csv").stdout))
    assert_allclose(rows[["theil_y", "atkinson(2)_y"]].iloc[-1], [theil, atkinson])
    for format in "table", "markdown", "latex":
        text = compare_command(*both, "--format", format).stdout
        assert text.index("Gini indices") < text.index("Theil indices") < text.index(f"{theil:.4f}")
        assert text.index("Atkinson indices A(2) of pay") < text.index(f"{atkinson:.4f}")


def test_an_index_that_was_asked_for_must_exist():
    with_zero = PAY.assign(pay=[*X, 0, *Y[1:]])
    assert compare(with_zero, **BY, index="theil").indices["theil"].y > 0
    with pytest.raises(
        InputError, match=r"b has 1 income\(s\) of 0 or less, so it has no Atkinson"
    ):
        compare(with_zero, **BY, index="atkinson(1)")
    with pytest.raises(InputError, match="The mean of b is below 0"):
        compare(PAY.assign(pay=[*X, *-Y]), **BY, index="gini")
    with pytest.raises(InputError, match=r"Write entropy\(a\)"):
        compare(PAY, **BY, index="entropy")


@pytest.mark.parametrize("resampling", ["standard", "guarded"])
@pytest.mark.parametrize("has_replicates", [False, True])
def test_in_a_survey_the_mean_is_the_end_of_the_curve(has_replicates, resampling):
    """The curve's standard errors are checked against R's, and take another path in the code."""
    survey = pd.read_csv(REFERENCE / "survey" / "survey.csv")
    design = {"strata": "stratum", "psu": "psu"}
    if has_replicates:
        factors = np.random.default_rng(2).choice([0.5, 1.5], (8, len(survey)))
        survey = survey.assign(**{f"rw{i}": survey["weight"] * f for i, f in enumerate(factors)})
        design = {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5}
    options = {"value": "income", "by": "group", "groups": ["A", "B"], "weight": "weight"}
    options |= {"t": [1], "permutations": 39, "resampling": resampling, "progress": False}
    with quietly():
        result = compare(survey, index=["mean", "entropy(2)"], **design, **options)
    mean, end = result.indices["mean"], result.ordinates.iloc[-1]
    assert_allclose(mean.standard_error, end["standard_error"])
    assert_allclose(mean.interval_low, end["interval_low"])
    assert result.indices["entropy(2)"].method == "cautious"
