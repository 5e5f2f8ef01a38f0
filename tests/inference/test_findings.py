import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import Finding, curve_test, ordinate_test
from glorenz.errors import InputError
from glorenz.inference.findings import Evidence, runs_of
from glorenz.inference.hypotheses import Side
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
    assert list(result.finding()) == [each for each in Finding if each is not Finding.DIFFER]
    assert_array_equal(result.higher_up_to(), [np.nan] * 3 + [0.9, 0.8, np.nan])
    sentences = result.conclusion(x="A", y="B")
    assert all(s.startswith("On the grid t = 0.1, 0.2, ..., 1, ") for s in sentences)
    assert "curve of B dominates that of A" in sentences[1]
    assert "above that of B at t = 1, and significantly below it at t = 0.1 to 0.7" in sentences[2]
    assert "of B is significantly higher than that of A at every t up to 0.8." in sentences[4]
    assert sentences[4].endswith("Dominance is not shown, as it may be no higher at t = 0.9 and 1.")


def test_a_finding_follows_from_the_one_sided_limits_the_band_and_maxt():
    rng = np.random.default_rng(2)
    x = rng.lognormal(rng.normal(0.3, 0.4, (400, 1)), rng.uniform(0.2, 1.4, (400, 1)), (400, 120))
    y = rng.lognormal(0, 1, (400, 90))
    options = {"permutations": 99, "rng": 3}
    maxt = curve_test(x, y, T, **options)
    low, high = maxt.confidence_band(0.9)
    above, below = (low > 0).any(axis=1), (high < 0).any(axis=1)
    x_leads = (
        ordinate_test(x, y, T, alternative="greater", **options).confidence_interval(0.9)[0] > 0
    )
    y_leads = ordinate_test(x, y, T, alternative="less", **options).confidence_interval(0.9)[1] < 0
    rules = [above & x_leads.all(axis=1), below & y_leads.all(axis=1), above & below]
    for method, rule in zip(("dominance", "dominance_reverse"), rules, strict=False):
        assert_array_equal(curve_test(x, y, T, method=method, **options).pvalue <= 0.1, rule)
    expected = np.select([*rules, above, below, maxt.pvalue <= 0.1], range(6), 6)
    assert set(expected) == set(range(7))
    assert list(maxt.finding(0.1)) == [list(Finding)[i] for i in expected]

    up_to, claims = maxt.higher_up_to(0.1), Evidence(maxt._batch, 0.1).claims(Side.GREATER)
    for row in np.flatnonzero(expected == 3):
        run = np.argmin(x_leads[row])
        run = run if (low[row, :run] > 0).any() else 0
        assert_array_equal(up_to[row], T[run - 1] if run else np.nan)
        assert_array_equal(claims[row], (low[row] > 0) | (np.arange(len(T)) < run))
    assert np.isnan(up_to[~np.isin(expected, [3, 4])]).all()


def test_maxt_alone_shows_nothing_of_lorenz_curves_whose_means_are_near_0():
    x, y = np.random.default_rng(7).lognormal(size=(2, 300, 100)) - 1.2
    has_means = (x.mean(axis=1) > 0) & (y.mean(axis=1) > 0)
    result = curve_test(x[has_means], y[has_means], T, curve="lorenz", permutations=99, rng=1)
    is_rejected = result.pvalue <= 0.05
    assert (result.finding() != Finding.NO_DIFFERENCE).mean() < 0.05 < 0.15 < is_rejected.mean()
    assert "maxt does not count" in result.conclusion()[is_rejected][0]


def test_crossing_curves_are_seldom_called_dominance():
    result = lognormal_findings(2000, (100, 100), -0.2, 0.9)
    assert np.isin(result.finding(), DOMINANCE).mean() <= 0.03
    assert (result.finding() == Finding.X_HIGHER_SOMEWHERE).mean() > 0.9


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


@pytest.mark.parametrize("finding", list(Finding))
def test_a_findings_own_sentence_suits_either_kind_of_curve(finding):
    sentence = finding.sentence("men", "women")
    assert "Lorenz" not in sentence
    assert all(word in sentence for word in ("curve", " men", "women"))


def test_a_level_that_the_permutations_cannot_reach_is_named_as_the_cause():
    x, y = np.random.default_rng(1).lognormal(size=(2, 50))
    result = curve_test(x + 100, y, [0.5, 1], rng=1)
    assert "no p-value is as small as 0.0005. Use at least 1,999" in result.conclusion(0.0005)
    assert "unbounded" not in result.conclusion(0.001)
