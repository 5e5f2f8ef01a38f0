import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import Finding, Verdict, curve_test, ordinate_test
from glorenz.errors import InputError
from glorenz.inference.findings import runs_of
from glorenz.inference.methods import METHODS
from tests import oracle
from tests.known import DECILES

T = [*DECILES, 1]
DOMINANCE = [Finding.X_DOMINATES, Finding.Y_DOMINATES]


def lognormal_findings(replications, sizes, mu, sigma, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.5, (replications, sizes[0]))
    y = rng.lognormal(mu, sigma, (replications, sizes[1]))
    return curve_test(x, y, T, permutations=199, rng=rng)


def test_each_finding_and_its_sentence():
    base = stats.norm.ppf(np.arange(0.5, 400) / 400) + 10
    wide, narrow = 10.5 + 3 * (base - 10), 10 + 0.5 * (base - 10)
    x = np.stack([base + 1, base - 1, wide, narrow, base, base])
    y = np.stack([base, base, base, base, narrow, base])
    result = curve_test(x, y, [0, *T], rng=1)
    assert list(result.finding()) == list(Finding)
    sentences = result.conclusion(x="A", y="B")
    assert all(s.startswith("On the grid t = 0.1, 0.2, ..., 1, ") for s in sentences)
    assert "curve of B dominates that of A" in sentences[1]
    assert "above that of B at t = 1, and significantly below it at t = 0.1 to 0.7" in sentences[2]
    assert "of B is significantly higher than that of A at t = 0.1 to 0.8" in sentences[4]
    assert sentences[4].endswith("Dominance is not shown, as it may be no higher at t = 1.")
    assert result.verdict()[3] is Verdict.X_DOMINATES
    assert not any("dominates" in verdict.sentence() for verdict in Verdict)


def test_a_finding_follows_from_mint_the_band_and_cjel_at_the_top():
    rng = np.random.default_rng(2)
    x = rng.lognormal(rng.normal(0.3, 0.4, (800, 1)), rng.uniform(0.2, 1.4, (800, 1)), (800, 120))
    y = rng.lognormal(0, 1, (800, 90))
    mint, reverse = (
        curve_test(x, y, T, method=m, permutations=99, rng=3) for m in ("mint", "mint_reverse")
    )
    low, high = mint.confidence_band(0.9)
    above, below = (low > 0).any(axis=1), (high < 0).any(axis=1)
    top = ordinate_test(x, y, 1, alternative="greater").pvalue
    assert ((mint.pvalue <= 0.1) & (top > 0.1)).any()
    x_leads, y_leads = np.maximum([mint.pvalue, reverse.pvalue], [top, 1 - top]) <= 0.1
    rules = [above & x_leads, below & y_leads, above & below]
    for method, rule in zip(("dominance", "dominance_reverse"), rules, strict=False):
        found = curve_test(x, y, T, method=method, permutations=99, rng=3)
        assert_array_equal(found.pvalue <= 0.1, rule)
    expected = np.select([*rules, above, below], range(5), 5)
    assert set(expected) == set(range(6))
    assert list(mint.finding(0.1)) == [list(Finding)[i] for i in expected]


def test_crossing_curves_are_seldom_called_dominance():
    result = lognormal_findings(2000, (100, 100), -0.2, 0.9)
    assert np.isin(result.finding(), DOMINANCE).mean() <= 0.03
    assert (result.verdict() == Verdict.X_DOMINATES).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mu", "n", "most"),
    [
        (-0.2, 100, 0.03),
        (-0.2, 500, 0.03),
        (-0.2, 2000, 0.03),
        (-0.28, 100, 0.1),
        (-0.28, 500, 0.065),
    ],
)
def test_how_often_dominance_is_found_where_there_is_none(mu, n, most):
    share = np.isin(lognormal_findings(20_000, (n, n), mu, 0.9).finding(), DOMINANCE).mean()
    print(mu, n, share)
    assert share <= most


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(10, 10), (30, 30), (20, 500), (100, 100), (500, 500)])
def test_how_often_equal_populations_give_a_finding(sizes):
    share = (lognormal_findings(20_000, sizes, 0, 0.5).finding() != Finding.NO_DIFFERENCE).mean()
    print(sizes, share)
    assert share <= 0.056


@pytest.mark.parametrize("method", ["adf", "jel", "ajel", "cjel"])
def test_one_sided_p_values_are_those_of_the_signed_root(method):
    rng = np.random.default_rng(4)
    x, y = rng.lognormal(0.3, 0.3, 40).round(1), rng.lognormal(0, 1.2, 50).round(1)
    scores = oracle.truncated if method in ("jel", "ajel") else oracle.influence
    u = [
        oracle.mean(scores(oracle.exact(x), t)) - oracle.mean(scores(oracle.exact(y), t)) for t in T
    ]
    z = np.sign(np.array(u, float)) * np.sqrt([oracle.statistic(x, y, t, method) for t in T])
    assert z.min() < 0 < z.max()
    for alternative, tail in ("greater", stats.norm.sf), ("less", stats.norm.cdf):
        result = ordinate_test(x, y, T, method=method, alternative=alternative)
        assert_allclose(result.pvalue, tail(z), rtol=1e-8)


@pytest.mark.parametrize("method", ["adf", "cjel"])
def test_a_one_sided_interval_ends_where_the_test_starts_to_reject(method):
    x, y = np.random.default_rng(5).lognormal(size=(2, 50))
    for alternative, end in ("greater", 0), ("less", 1):
        result = ordinate_test(x, y, 0.5, method=method, alternative=alternative)
        limits = result.confidence_interval(1 - result.pvalue)
        assert_allclose(limits[end], 0, atol=1e-7)
        assert limits[1 - end] == (np.inf, -np.inf)[end]


def test_each_method_knows_when_its_null_is_true():
    differences = np.array([[0, 0], [1, 1], [0, 1], [-1, 1], [-1, -1]])
    expected = {
        "maxt": [1, 0, 0, 0, 0],
        "supt": [1, 1, 1, 0, 0],
        "xu_reverse": [1, 0, 0, 0, 1],
        "mint": [1, 0, 1, 1, 1],
        "mint_reverse": [1, 1, 1, 1, 0],
    }
    for name, holds in expected.items():
        assert_array_equal(METHODS[name].null.holds(differences), holds, name)
    result = curve_test([1, 2, 3], [2, 3, 5], [0.5], method="mint", curve="lorenz")
    assert result.hypotheses == (
        "L_x(t) <= L_y(t) at some t of the grid",
        "L_x(t) > L_y(t) at every t",
    )
    assert repr(result).startswith("Finding at the level 0.05: no difference shown")


def test_long_lists_of_t_are_cut_short():
    assert runs_of(range(100), np.arange(100) % 2 == 0) == "0, 2, 4, 6, 8, 10, 12 and more"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternative": "larger"}, "Choose from: two-sided, less, greater"),
        ({"curve": "lorentz"}, "Did you mean 'lorenz'"),
        ({"method": "jel", "curve": "lorenz"}, "Lorenz curve. Use 'adf' or 'cjel' or 'perm'"),
        ({"method": "ajel", "paired": True}, "no form for paired samples. Use 'adf'"),
        ({"paired": "no"}, "True or False"),
        ({"method": "perm", "progress": True}, "progress must be a function"),
    ],
)
def test_bad_choices_name_the_good_ones(options, message):
    with pytest.raises(InputError, match=message):
        ordinate_test([1, 2, 3], [2, 3, 5], 0.5, **options)


@pytest.mark.parametrize("finding", [*Finding, *Verdict])
def test_a_findings_own_sentence_suits_either_kind_of_curve(finding):
    sentence = finding.sentence("men", "women")
    assert "Lorenz" not in sentence
    assert all(word in sentence for word in ("curve", " men", "women"))


def test_a_level_that_the_permutations_cannot_reach_is_named_as_the_cause():
    x, y = np.random.default_rng(1).lognormal(size=(2, 50))
    result = curve_test(x + 100, y, [0.5, 1], rng=1)
    assert "no p-value is as small as 0.0005. Use at least 1,999" in result.conclusion(0.0005)
    assert "unbounded" not in result.conclusion(0.001)
