"""The evidence for each claim of docs/replication.md: `python scripts/evidence.py CLAIM`."""

import math
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import integrate, stats

from glorenz import ordinate_test
from glorenz.arrays import Floats
from glorenz.inference.diagnostics import limiting_size
from glorenz.paper.published import published_rates

PUBLISHED = published_rates()
DECILES = [i / 10 for i in range(1, 10)]
RNG = np.random.default_rng(2023)


def errors() -> Iterator[str]:
    """How many replications the published standard errors imply."""
    rate, error = PUBLISHED["rate"], PUBLISHED["se"]
    yield f"median of rate (1 - rate) / se^2: {(rate * (1 - rate) / error**2).median():.0f}"
    misfit = (np.sqrt(rate * (1 - rate) / 1000) - error).abs()
    for tolerance in 0.0001, 0.0002, 0.0003:
        yield f"errors more than {tolerance} from the binomial one: {(misfit > tolerance).sum()}"


def variance() -> Iterator[str]:
    """The limiting size of jel, by integration, and its size at n1 = n2 = 5,000."""
    populations = {
        "chi2(4)": stats.chi2(4),
        "exponential": stats.expon(),
        "log incomes": stats.norm(10, 0.8),
    }
    for name, population in populations.items():
        x, y = population.rvs((2, 10_000, 5000), random_state=RNG)
        sizes = (ordinate_test(x, y, [0.1, 0.5, 0.9], method="jel").pvalue <= 0.05).mean(axis=0)
        for t, size in zip([0.1, 0.5, 0.9], sizes, strict=True):
            q = population.ppf(t)
            first, second = (
                integrate.quad(lambda u, k=k, p=population: p.ppf(u) ** k, 0, t)[0] for k in (1, 2)
            )
            true = second - 2 * q * first + t * q**2 - (first - t * q) ** 2
            ratio = true / (second - first**2)
            limit = limiting_size(ratio, 0.05)
            yield f"{name}, t = {t}: r = {ratio:.3f}, limit {limit:.4f}, simulated {size:.4f}"


def known() -> Iterator[str]:
    """The upper 5% points of jel and ajel if the true quantile is known, at n1 = n2 = 2,000."""
    samples = RNG.chisquare(4, (2, 10_000, 2000))
    for t in 0.1, 0.5, 0.9:
        # At t = 1 nothing more is cut off, so these are the statistics of the paper's kernel.
        x, y = np.where(samples <= stats.chi2.ppf(t, 4), samples, 0)
        statistics = (ordinate_test(x, y, 1, method=name).statistic for name in ("jel", "ajel"))
        points = [f"{np.quantile(each, 0.95):.2f}" for each in statistics]
        yield f"chi2(4), t = {t}: {' and '.join(points)}"


def ajel() -> Iterator[str]:
    """Whether ajel can exceed jel."""
    rates = PUBLISHED.pivot_table("rate", ["table", "n1", "t"], "method")
    higher = rates["ajel"] > rates["jel"]
    yield f"published: ajel rejects more in {higher.sum()} of {higher.size} rows"
    x, y = RNG.chisquare(4, (100_000, 20)), RNG.chisquare(5.5, (100_000, 30))
    plain, adjusted = (ordinate_test(x, y, DECILES, method=m).statistic for m in ("jel", "ajel"))
    higher = adjusted > plain + 1e-10
    yield f"simulated: ajel exceeds jel in {higher.sum()} of {higher.size:,} statistics"
    share = math.log(3559) / 2 / 3559
    yield f"the paper's Table 8: ajel / jel = {30.3477 / 30.2795:.4f} and {20.1438 / 20.0987:.4f}"
    yield f"(1 + a_n / n)^2 = {(1 + share) ** 2:.4f}, (1 - a_n / n)^2 = {(1 - share) ** 2:.4f}"
    x, y = RNG.normal(10, 1, 1265), RNG.normal(10.15, 1, 2294)
    plain, adjusted = (ordinate_test(x, y, 1, method=m).statistic for m in ("jel", "ajel"))
    yield f"the formula at these sizes: jel {plain:.1f}, ajel / jel = {adjusted / plain:.4f}"


def bound() -> Iterator[str]:
    """The power of the best scale-invariant test for exponential scales 4 and 2."""
    cells = PUBLISHED.query("table == 5 and method == 'jel'")
    for (n1, n2), rows in cells.groupby(["n1", "n2"]):
        law = stats.f(2 * n1, 2 * n2)
        best = law.sf(law.isf(0.05) / 2)
        above = rows[rows["rate"] > best]
        z = ((above["rate"] - best) / math.sqrt(best * (1 - best) / 1000)).round(1)
        found = list(zip(above["t"], above["rate"], z, strict=True))
        yield f"n = ({n1}, {n2}): bound {best:.3f}; (t, published jel, z) above it: {found}"
        sizes = PUBLISHED.query(f"table == 2 and method == 'jel' and n1 == {n1}").set_index("t")
        lenient = law.sf(law.isf(sizes.loc[above["t"], "rate"]) / 2)
        yield f"  the bounds at those cells' published sizes: {lenient.round(3).tolist()}"


def _refitted_pseudo_values(x: Floats, y: Floats, t: float) -> Floats:
    """A jackknife that refits R's default quantile after each deletion, for sorted samples."""
    ordinates = []
    for sample in x, y:
        m, sums = sample.shape[1], sample.cumsum(axis=1)
        whole, k = (math.floor(round((size - 1) * t, 9)) + 1 for size in (m, m - 1))
        deleted = np.where(np.arange(m) < k, sums[:, [k]] - sample, sums[:, [k - 1]]) / (m - 1)
        ordinates.append((sums[:, [whole - 1]] / m, deleted))
    (a, without_a), (b, without_b) = ordinates
    n = x.shape[1] + y.shape[1]
    return n * (a - b) - (n - 1) * np.hstack([without_a - b, a - without_b])


def _refitted_rates(x: Floats, y: Floats, ts: list[float]) -> list[float]:
    rates = []
    for t in ts:
        g = _refitted_pseudo_values(np.sort(x), np.sort(y), t)
        low, high = -1 / g.max(axis=1), -1 / g.min(axis=1)
        inside = (low < 0) & (high > 0)
        g, low, high = g[inside], low[inside], high[inside]
        for _ in range(50):
            root = (low + high) / 2
            rises = (g / (1 + root[:, None] * g)).sum(axis=1) > 0
            low, high = np.where(rises, root, low), np.where(rises, high, root)
        accepted = 2 * np.log1p(root[:, None] * g).sum(axis=1) < stats.chi2.isf(0.05, 1)
        rates.append(round(1 - accepted.sum().item() / len(x), 3))
    return rates


def zigzag() -> Iterator[str]:
    """Power in t for chi2(4) and chi2(5.5), beside a jackknife that refits the quantile."""
    for (n1, n2), rows in PUBLISHED.query("table == 4 and method == 'jel'").groupby(["n1", "n2"]):
        x, y = RNG.chisquare(4, (4000, n1)), RNG.chisquare(5.5, (4000, n2))
        changes = [
            math.floor(round((n1 - 1) * t, 9)) - math.floor(round((n1 - 2) * t, 9)) for t in DECILES
        ]
        table = {
            "rank changes": changes,
            "published": rows["rate"].tolist(),
            "refitted": _refitted_rates(x, y, DECILES),
            "formula": (ordinate_test(x, y, DECILES, method="jel").pvalue <= 0.05).mean(axis=0),
        }
        yield f"n = ({n1}, {n2})\n{pd.DataFrame(table, DECILES).T.round(3).to_string()}"
    x, y = RNG.normal(10, 1, (200, 546)), RNG.normal(10, 1, (200, 1265))
    rates = _refitted_rates(x, y, [0.2, 0.4, 0.6, 0.8])
    yield f"one population of log incomes, n = (546, 1265), t = 0.2 to 0.8: refitted {rates}"


def ties() -> Iterator[str]:
    """Equal ordinates, with different shares of the samples at a minimum wage."""
    x, y = (np.append(np.full(k, 9.0), RNG.uniform(10, 20, 100 - k)) for k in (60, 35))
    result = ordinate_test(x, y, 0.1, method="jel")
    yield f"t = 0.1: difference {result.difference}, p-value of jel {result.pvalue:.4f}"


def scales() -> Iterator[str]:
    """Whether it matters that Exp(4) is a mean or a rate, at n = (20, 30)."""
    x, y = RNG.exponential(size=(20_000, 20)), RNG.exponential(size=(20_000, 30))
    published = PUBLISHED.query("table == 5 and method == 'jel' and n1 == 20")["rate"]
    yield f"published jel power: {published.tolist()}"
    for reading, a, b in ("means", 4, 2), ("rates", 1 / 4, 1 / 2):
        power, size = (
            (ordinate_test(a * x, scale * y, DECILES, method="jel").pvalue <= 0.05).mean(axis=0)
            for scale in (b, a)
        )
        yield f"as {reading}: power {power.round(3).tolist()}, mean size {size.mean():.4f}"


CLAIMS = {
    claim.__name__: claim for claim in (errors, variance, known, ajel, bound, zigzag, ties, scales)
}

if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - CLAIMS.keys():
        sys.exit(f"Name one or more of: {', '.join(CLAIMS)}.")
    for name in sys.argv[1:]:
        RNG.bit_generator.state = np.random.default_rng(2023).bit_generator.state  # in any order
        print(CLAIMS[name].__doc__, *CLAIMS[name](), sep="\n")
