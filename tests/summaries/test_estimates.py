"""Studies of point estimators."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from glorenz import generalized_lorenz, gini, index, plot, query, replay, report, table
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from glorenz.userinput.yamlfile import read_yaml
from tests.by_hand import assert_same_measures, joined, limited_run, run_by_hand
from tests.known import ROOT

COLUMNS = [
    name + end for name in ("bias", "empirical_se", "rmse", "model_se") for end in ("", "_se")
]


def difference_of_means(x, y, t, rng):
    """Undefined in about a tenth of the replications, and infinite in a few."""
    estimate = np.select([x[:, 0] > 3.6, y[:, 0] > 9], [np.nan, np.inf], x.mean(1) - y.mean(1))
    return estimate, x.std(1) / 3


def config(**changes):
    return {
        "seed": 5,
        "replications": 700,
        "keep": 700,
        "t": [0.3, 0.8],
        "sizes": [[9, 12], [20, 20]],
        "estimators": ["gini", "generalized", {"function": difference_of_means, "measure": "mean"}],
        "scenarios": {"s": {"x": "lognormal(0, 1)", "y": "exponential(2)"}},
    } | changes


def one_sample(*estimators, x="exponential(1)", **changes):
    return config(sizes=10, estimators=estimators, scenarios={"s": {"x": x}}) | changes


def directly(estimates, standard_errors, truth):
    is_finite = np.isfinite(estimates)
    e, s = estimates[is_finite], standard_errors[is_finite]

    def root_error(squares, root):
        return squares.std(ddof=1) / len(e) ** 0.5 / (2 * root)

    sd, rmse, model = e.std(ddof=1), np.mean((e - truth) ** 2) ** 0.5, np.mean(s**2) ** 0.5
    return [
        *(e.mean() - truth, sd / len(e) ** 0.5),
        *(sd, root_error((e - e.mean()) ** 2, sd)),
        *(rmse, root_error((e - truth) ** 2, rmse)),
        *(model, root_error(s**2, model)),
    ]


def test_the_summary_is_that_of_the_kept_values_for_any_chunking_and_after_a_merge():
    rng = np.random.default_rng(0)
    cube = run_by_hand(config())
    begun = run_by_hand(config(replications=37))
    in_pieces = run_by_hand(config(), lambda a, b: int(rng.integers(a, b + 1)), stored=begun)
    merged = joined([limited_run(config(), part=(i, 2)) for i in (1, 2)])
    for other in in_pieces, merged:
        assert_same_measures(other, cube, 1e-10)

    t = np.array([0.3, 0.8])
    curves = np.exp(0.5) * special.ndtr(special.ndtri(t) - 1) - 2 * (t + (1 - t) * np.log1p(-t))
    truths = [*curves, special.erf(0.5) - 0.5, np.exp(0.5) - 2] * 2
    kept = query(merged, what="replications")
    by_result = kept.groupby(["n", "method", "t"], dropna=False, sort=False, observed=True)
    rows = query(in_pieces)
    for (_, row), (_, values), truth in zip(rows.iterrows(), by_result, truths, strict=True):
        estimates = values["estimate"].to_numpy()
        expected = directly(estimates, values["standard_error"].to_numpy(), truth)
        assert_allclose(row[COLUMNS].astype(float), expected, rtol=1e-5, atol=1e-7)
        assert row["undefined"] == np.isnan(estimates).sum()
        assert row["infinite"] == np.isinf(estimates).sum()
    assert rows["undefined"].iloc[-1] > 0 < rows["infinite"].iloc[-1]


def test_the_kept_estimates_are_the_librarys_on_the_replayed_samples():
    study = config(replications=300, sizes=[[9, 12]])
    kept = query(run_by_hand(study), what="replications")
    for replication in 0, 299:
        one = replay(study, replication=replication)
        rows = kept[kept["replication"] == replication]
        x, y = (generalized_lorenz(sample, one.t) for sample in (one.x, one.y))
        of_x, of_y = gini(one.x), gini(one.y)
        for name, estimate, error in (
            ("generalized", x.ordinate - y.ordinate, np.hypot(x.standard_error, y.standard_error)),
            (
                "gini",
                of_x.estimate - of_y.estimate,
                np.hypot(of_x.standard_error, of_y.standard_error),
            ),
        ):
            found = rows[rows["method"] == name]
            assert_allclose(found["estimate"], estimate)
            assert_allclose(found["standard_error"], error)
            assert_allclose(one.estimates[name], estimate)
            assert_allclose(one.standard_errors[name], error)


def test_the_shipped_study_has_the_exact_biases(monkeypatch):
    shutil.copy(ROOT / "configs/corrected_gini.py", ".")
    study = read_yaml(ROOT / "configs/corrected-gini.yaml").data | {"replications": 10_000}
    cube = run_by_hand(study)
    rows = query(cube, where="scenario=exponential")
    n, is_plain = rows["n1"], rows["method"] == "gini"
    assert_allclose(rows["true_value"], 0.5)
    assert (abs(rows["bias"] + is_plain / (2 * n)) < 3 * rows["bias_se"]).all()
    # The corrected index is the mean of n - 1 uniform variables (Gail and Gastwirth, 1978).
    exact = np.where(is_plain, (n - 1) / n, 1) / np.sqrt(12 * (n - 1))
    assert (abs(rows["empirical_se"] - exact) < 3 * rows["empirical_se_se"]).all()
    assert (rows["model_se"].notna() == is_plain).all()

    shown = f"{rows['bias'].iloc[0]:.4f}"
    assert shown in table(cube, digits=4)
    assert "true value" in table(cube)
    assert "difference" not in table(cube, show="bias,true_difference").lower()
    assert "Model SE" in table(cube, format="latex")
    for kind in "bias", "rmse":
        line = plot(cube, kind=kind, where="scenario=exponential").axes[0].lines[0]
        assert_allclose(line.get_ydata(), rows.loc[is_plain, kind])
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    report(cube, "report.html")
    assert "<strong>gini</strong> has a bias of -0." in Path("report.html").read_text("utf-8")


def test_without_a_truth_the_spread_keeps_its_digits():
    def draw(rng, size):
        return 1e8 + rng.normal(size=size)

    cube = run_by_hand(one_sample("mean", x=draw))
    kept, row = query(cube, what="replications"), query(cube).iloc[0]
    expected = directly(kept["estimate"].to_numpy(), kept["standard_error"].to_numpy(), np.nan)
    expected[1] = np.nan
    assert_allclose(row[COLUMNS].astype(float), expected, rtol=1e-6)


def test_an_own_estimator_may_return_a_result_of_ours_or_several():
    def several(x):
        return {"ours": index(x, "theil"), "plain": float(index(x, "theil").estimate)}

    entry = {"function": several, "outputs": "ours,plain", "measure": "theil", "vectorized": False}
    rows = query(run_by_hand(one_sample("theil", entry, replications=8)))
    assert rows["method"].tolist() == ["theil", "several.ours", "several.plain"]
    assert_allclose(rows["rmse"], rows["rmse"].iloc[0])
    assert_allclose(rows["model_se"], [rows["model_se"].iloc[0]] * 2 + [np.nan])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: (x.mean(1), -x.std(1)), "a negative standard error"),
        (lambda x: x.mean(), "one estimate for each replication"),
    ],
)
def test_an_impossible_estimate_stops_the_estimator(function, message):
    failures = []
    run_by_hand(one_sample({"function": function, "measure": "mean"}), failures=failures)
    assert message in failures[0]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (one_sample("cjel"), "measure 'cjel'"),
        (one_sample({"method": "gini", "options": {"permutations": 9}}), "has no options"),
        (one_sample(lambda x: x.mean(1)), "Add a `measure`"),
        (one_sample("gini", precision=0.01), "estimators have none"),
    ],
)
def test_bad_entries_are_refused(study, message):
    with pytest.raises(InputError, match=message):
        load_study(study)
