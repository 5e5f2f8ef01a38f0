from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from glorenz.errors import InputError
from glorenz.study.populations.base import true_curve
from glorenz.study.populations.parser import PopulationParser

T = np.array([0, 0.03, 0.5, 0.9, 1])


def parse(text):
    return PopulationParser(Path()).parse(text)


def draws(population, count=200_000):
    return population.draw(np.random.default_rng(1), (4, count // 4)).ravel()


class LogLaplace:
    """The double Pareto, from SciPy's asymmetric Laplace distribution of its log."""

    def __init__(self, a, b):
        self.log = stats.laplace_asymmetric(np.sqrt(a / b), scale=1 / np.sqrt(a * b))
        self.mean = lambda: a * b / ((a - 1) * (b + 1))
        self.cdf = lambda x: self.log.cdf(np.log(x))
        self.ppf = lambda u: np.exp(self.log.ppf(u))


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        ("chi2(5.5)", stats.chi2(5.5)),
        ("exponential(4)", stats.expon(scale=4)),
        ("exponential(rate=1/4)", stats.expon(scale=4)),
        ("halfnormal(1.5)", stats.halfnorm(scale=1.5)),
        ("lognormal(-1, 0.8)", stats.lognorm(0.8, scale=np.exp(-1))),
        ("gamma(0.7, 3)", stats.gamma(0.7, scale=3)),
        ("weibull(1.5, 2)", stats.weibull_min(1.5, scale=2)),
        ("pareto(3, 2)", stats.pareto(3, scale=2)),
        ("double_pareto(3, 1.5)", LogLaplace(3, 1.5)),
        ("Singh-Maddala(2.8, 5, 1.7)", stats.burr12(2.8, 1.7, scale=5)),
        ("dagum(3.5, 5, 0.6)", stats.burr(3.5, 0.6, scale=5)),
        ("gb2(1, 2, 3, 4)", stats.betaprime(3, 4, scale=2)),
        ("gb2(3, 2, 0.6, 1)", stats.burr(3, 0.6, scale=2)),
        ("scipy.t(5, loc=1)", stats.t(5, loc=1)),
        ("scipy.stats.fisk(c=3, scale=2)", stats.fisk(3, scale=2)),
        ("log(lognormal(2, 3))", stats.norm(2, 3)),
        ("shift(scale(exp(1), 3), by=-2)", stats.expon(-2, 3)),
        ("mixture([scipy.uniform(0, 1), scipy.uniform(1, 3)], [1, 3])", stats.uniform(0, 4)),
    ],
)
def test_draws_and_curves_agree_with_scipy(text, twin):
    population = parse(text)
    assert stats.kstest(draws(population, 40_000), twin.cdf).pvalue > 1e-4
    expected = [
        integrate.tanhsinh(twin.ppf, 1e-20, t).integral if t < 1 else twin.mean() for t in T[1:]
    ]
    assert_allclose(true_curve(population, T), [0, *expected], rtol=1e-7, atol=1e-9)
    assert_allclose(population.quantile(T[1:-1]), twin.ppf(T[1:-1]), rtol=1e-9, atol=1e-12)
    assert_allclose(population.cdf(twin.ppf(T[1:-1])), T[1:-1], rtol=1e-9)
    assert parse(population.label).identity == population.identity


@pytest.mark.parametrize(
    "text",
    [
        "round(lognormal(10, 0.8), 5000)",
        "topcode(pareto(0.9), at=20)",
        "mixture([round(exp(1)), topcode(chi2(4), 3)], weights=[0.3, 0.7])",
        "log(shift(round(chi2(4)), 1))",
    ],
)
def test_curves_with_atoms_agree_with_a_large_sample(text):
    sample = np.sort(draws(population := parse(text), 2_000_000))
    expected = np.append(0, sample.cumsum())[(T * len(sample)).astype(int)] / len(sample)
    assert_allclose(true_curve(population, T), expected, rtol=0.01, atol=1e-4)


def test_a_rounded_mean_is_exact_to_six_digits():
    assert_allclose(true_curve(parse("round(exp(1))"), T)[-1], np.exp(0.5) / np.expm1(1), 1e-6)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("lognormal(-0.7*0.7/2, 0.7)", "lognormal(-0.245, 0.7)"),
        ("gamma(2**3 - 1, sqrt(4) / (1 + 3))", "gamma(7, 0.5)"),
        ("lognormal(log(exp(2)), exp(0))", "lognormal(2, 1)"),
        ("shift(exp(2), exp(0))", "shift(exponential(2), 1)"),
        (
            "mixture([exp(1), log(exp(2))], [1/3, 2*exp(0)])",
            "mixture([exp(1), log(exp(2))], [1/3, 2])",
        ),
        ("chi2(1/3)", "chi2(0.3333333333333333)"),
    ],
)
def test_a_formula_draws_what_its_value_would(text, same):
    assert parse(text).identity == parse(same).identity


def test_ten_mixtures_may_lie_inside_one_another():
    nested = parse("mixture([chi2(4), " * 10 + "chi2(4)" + "])" * 10)
    assert_allclose(true_curve(nested, T), true_curve(parse("chi2(4)"), T))


def test_infinite_means():
    for text in "pareto(1)", "singh_maddala(1, 1, 1)":
        curve = true_curve(parse(text), T)
        assert curve[-1] == np.inf
        assert_allclose(curve[2], np.log(2) - (text != "pareto(1)") * 0.5)
    assert np.isnan(true_curve(parse("scipy.cauchy()"), T)[1:]).all()


def test_resampling_a_file_follows_its_content_and_weights():
    Path("a.csv").write_text("Pay;w;job\n1,5;1;x\n4;3;x\n9;1;y\n")
    Path("b.csv").write_text("pay,w\n4,6\n1.5,2\n")
    population = parse('resample("a.csv", "pay", where="job = x", weight="w")')
    assert_allclose((draws(population) == 4).mean(), 0.75, atol=0.005)
    assert_allclose(true_curve(population, np.array([0.25, 0.5, 1])), [0.375, 1.375, 3.375])
    assert parse('resample("b.csv", "pay", weight="w")').identity == population.identity
    assert set(draws(parse('resample("a.csv", "pay")'))) == {1.5, 4, 9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chi2", "in brackets"),
        ("chi2(4", "cannot read"),
        ("chi2(-1)", "df must be above 0"),
        ("chi2(4, 5)", r"It takes \(df\)"),
        ("chi2(1e999)", "finite number"),
        ("chi2(2^3)", r"write a power with \*\*"),
        ("chi2(4 + 1/sqrt(n))", "Sweep a size"),
        ("chi2(9**9**9**9)", "too large"),
        ("chi2(1/(2-2))", "divides by 0"),
        ("chi2(sqrt(-1))", "not a real, finite number"),
        ("chi2((-8)**0.5)", "not a real, finite number"),
        ("chi2(1 + abs(2))", "A formula has numbers"),
        ("chi2((1).real)", "A formula has numbers"),
        ("chi2('a' * 9)", "A formula has numbers"),
        ("chi2(" + "1+" * 101 + "1)", "101 operations, past the limit of 100"),
        ("chi2(" + "[" * 12 + "]" * 12 + ")", "limit of 10 lists"),
        ("chi2(df=1, df=2)", "twice|cannot read"),
        ("exponential(1, rate=1)", "not both"),
        ("normal(0, 1)", "scipy.norm"),
        ("scipy.poisson(3)", "no continuous distribution"),
        ("scipy.gamma(-1)", "not valid"),
        ("scipy.gamma()", r"\(a, loc, scale\)"),
        ("log(scipy.norm())", "has no log"),
        ("shift(3, 1)", "expected a distribution"),
        ("mixture([chi2(1)], [1, 2])", "a weight for each"),
        ("__import__('pathlib').Path('made').touch()", "unknown distribution"),
        ("chi2(open('made', 'w'))", "as a number"),
        ("chi2(ln(9))", "A formula has numbers.*sqrt, exp and log"),
        ("mixture([" * 11 + "chi2(4)" + "])" * 11, "nests distributions .* limit of 10"),
        ("chi2(" + "-" * 3900 + "1)", "cannot read|limit of 100"),
        ("chi2(" + "1" * 5000 + ")", "limit of 4,000"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_text_is_explained_and_never_run(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
    assert not Path("made").exists()
