"""The named distributions. To add one, write its class and list it in `FAMILIES`."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from glorenz.arrays import Floats
from glorenz.errors import InputError
from glorenz.inference.random_streams import gamma_variates, random_states
from glorenz.study.populations.base import Population, number
from glorenz.study.populations.integration import Function, NoIntegral


class Family(Population):
    def parameters(self, name: str, **values: object) -> list[float]:
        """Check the parameters, which are all positive but for `mu`, and name the population."""
        checked = [number(key, value, positive=key != "mu") for key, value in values.items()]
        self.describe(name, *checked)
        return checked


class Constant(Population):
    """Everyone has the same income. In a mixture it is a point mass, such as those who earn 0."""

    def __init__(self, value: float) -> None:
        self.value = number("value", value) + 0.0  # never -0.0
        self.point_masses = (self.value,)
        self.describe("constant", self.value)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return np.full(size, self.value)

    def cdf(self, x: Floats) -> Floats:
        return np.heaviside(x - self.value, 1)

    def quantile(self, u: Floats) -> Floats:
        return np.full(u.shape, self.value)

    def expect(self, function: Function) -> float:
        mean = float(function(np.array([self.value]))[0])
        if math.isnan(mean):
            raise NoIntegral(f"the function is NaN at the income {self.value:g}")
        return mean

    def curve(self, t: Floats) -> Floats:
        return t * self.value

    def area(self) -> float:
        return self.value / 2


class Gamma(Family):
    def __init__(self, shape: float, scale: float = 1) -> None:
        self.shape, self.scale = self.parameters("gamma", shape=shape, scale=scale)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        if not 1 <= self.shape <= 1e6:  # where our own sampler applies, and keeps its digits
            return rng.gamma(self.shape, self.scale, size)
        variates = gamma_variates(random_states(rng), self.shape, self.scale, math.prod(size))
        return variates.reshape(size)

    def cdf(self, x: Floats) -> Floats:
        return special.gammainc(self.shape, x.clip(0) / self.scale)

    def quantile(self, u: Floats) -> Floats:
        return self.scale * special.gammaincinv(self.shape, u)

    def upper_quantile(self, p: Floats) -> Floats:
        return self.scale * special.gammainccinv(self.shape, p)

    def curve(self, t: Floats) -> Floats:
        share = special.gammainc(self.shape + 1, self.quantile(t) / self.scale)
        return self.shape * self.scale * share


class ChiSquare(Gamma):
    def __init__(self, df: float) -> None:
        self.shape, self.scale = self.parameters("chi2", df=df)[0] / 2, 2


class Exponential(Gamma):
    def __init__(self, scale: float | None = None, *, rate: float | None = None) -> None:
        if rate is not None and scale is not None:
            raise InputError("give the scale (the mean) or the rate, not both.")
        if scale is None:
            scale = 1 if rate is None else 1 / number("rate", rate, positive=True)
        self.shape, self.scale = 1, self.parameters("exponential", scale=scale)[0]

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        incomes = rng.standard_exponential(size)
        return np.multiply(incomes, self.scale, out=incomes)


class HalfNormal(Family):
    def __init__(self, scale: float = 1) -> None:
        (self.scale,) = self.parameters("halfnormal", scale=scale)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        incomes = rng.standard_normal(size)
        return np.multiply(np.abs(incomes, out=incomes), self.scale, out=incomes)

    def cdf(self, x: Floats) -> Floats:
        return special.erf(x.clip(0) / (self.scale * math.sqrt(2)))

    def quantile(self, u: Floats) -> Floats:
        return self.scale * math.sqrt(2) * special.erfinv(u)

    def upper_quantile(self, p: Floats) -> Floats:
        return self.scale * math.sqrt(2) * special.erfcinv(p)

    def curve(self, t: Floats) -> Floats:
        return -self.scale * math.sqrt(2 / math.pi) * np.expm1(-(special.erfinv(t) ** 2))


class LogNormal(Family):
    def __init__(self, mu: float = 0, sigma: float = 1) -> None:
        self.mu, self.sigma = self.parameters("lognormal", mu=mu, sigma=sigma)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return rng.lognormal(self.mu, self.sigma, size)

    def cdf(self, x: Floats) -> Floats:
        return special.ndtr((np.log(x.clip(0)) - self.mu) / self.sigma)

    def quantile(self, u: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * special.ndtri(u))

    def upper_quantile(self, p: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri(p))

    def curve(self, t: Floats) -> Floats:
        log_share = special.log_ndtr(special.ndtri(t) - self.sigma)
        return np.exp(self.mu + np.square(self.sigma) / 2 + log_share)


class Weibull(Family):
    def __init__(self, shape: float, scale: float = 1) -> None:
        self.shape, self.scale = self.parameters("weibull", shape=shape, scale=scale)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.scale * rng.weibull(self.shape, size)

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-((x.clip(0) / self.scale) ** self.shape))

    def quantile(self, u: Floats) -> Floats:
        return self.scale * (-np.log1p(-u)) ** (1 / self.shape)

    def upper_quantile(self, p: Floats) -> Floats:
        return self.scale * (-np.log(p)) ** (1 / self.shape)

    def curve(self, t: Floats) -> Floats:
        power = 1 + 1 / self.shape
        return self.scale * special.gamma(power) * special.gammainc(power, -np.log1p(-t))


class Pareto(Family):
    """The classical form: P(income > x) = (scale / x)^shape for x >= scale."""

    def __init__(self, shape: float, scale: float = 1) -> None:
        self.shape, self.scale = self.parameters("pareto", shape=shape, scale=scale)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.scale * (1 + rng.pareto(self.shape, size))

    def cdf(self, x: Floats) -> Floats:
        return 1 - (self.scale / x.clip(self.scale)) ** self.shape

    def quantile(self, u: Floats) -> Floats:
        return self.scale * (1 - u) ** (-1 / self.shape)

    def upper_quantile(self, p: Floats) -> Floats:
        return self.scale * p ** (-1 / self.shape)

    def curve(self, t: Floats) -> Floats:
        power, log_rest = 1 - 1 / self.shape, np.log1p(-t)
        return -self.scale * (np.expm1(power * log_rest) / power if power else log_rest)


class DoublePareto(Family):
    """Power laws on both sides of `scale`: the index a above it, and b below.

    For a uniform U, an income is scale U^(1/b) with probability a / (a + b), and otherwise
    scale U^(-1/a).
    """

    def __init__(self, a: float, b: float, scale: float = 1) -> None:
        self.a, self.b, self.scale = self.parameters("double_pareto", a=a, b=b, scale=scale)
        self.share_below = self.a / (self.a + self.b)
        self.share_above = self.b / (self.a + self.b)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        # The log of such an income is the difference of two exponentials, with the rates a and b.
        up, down = rng.standard_exponential((2, *size))
        return self.scale * np.exp(up / self.a - down / self.b)

    def cdf(self, x: Floats) -> Floats:
        ratio = x / self.scale
        below = self.share_below * ratio.clip(0, 1) ** self.b
        above = self.share_above * (1 - ratio.clip(1) ** -self.a)
        return below + above

    def quantile(self, u: Floats) -> Floats:
        below = (u / self.share_below) ** (1 / self.b)
        above = ((1 - u) / self.share_above) ** (-1 / self.a)
        return self.scale * np.where(u <= self.share_below, below, above)

    def upper_quantile(self, p: Floats) -> Floats:
        above = self.scale * (p / self.share_above) ** (-1 / self.a)
        return np.where(p < self.share_above, above, self.quantile(1 - p))

    def curve(self, t: Floats) -> Floats:
        power = 1 + 1 / self.b
        below = self.share_below * (t / self.share_below).clip(0, 1) ** power / power
        upper_tail = Pareto(self.a)
        above = self.share_above * upper_tail.curve((1 - (1 - t) / self.share_above).clip(0))
        return self.scale * (below + above)


class GeneralizedBeta(Family):
    """Of the second kind: b (G_p / G_q)^(1/a), for independent gamma variables G."""

    def __init__(self, a: float, b: float, p: float, q: float) -> None:
        self.a, self.b, self.p, self.q = self.parameters("gb2", a=a, b=b, p=p, q=q)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        odds = rng.standard_gamma(self.p, size) / rng.standard_gamma(self.q, size)
        return self.b * odds ** (1 / self.a)

    def _share(self, p: float, q: float, x: Floats) -> Floats:
        log_odds = self.a * np.log(x.clip(0) / self.b)
        lower = special.betainc(p, q, special.expit(log_odds))
        return np.where(log_odds < 0, lower, 1 - special.betainc(q, p, special.expit(-log_odds)))

    def cdf(self, x: Floats) -> Floats:
        return self._share(self.p, self.q, x)

    def quantile(self, u: Floats) -> Floats:
        odds = special.betaincinv(self.p, self.q, u) / special.betainccinv(self.q, self.p, u)
        return self.b * odds ** (1 / self.a)

    def upper_quantile(self, p: Floats) -> Floats:
        odds = special.betainccinv(self.p, self.q, p) / special.betaincinv(self.q, self.p, p)
        return self.b * odds ** (1 / self.a)

    def curve(self, t: Floats) -> Floats:
        p, q = self.p + 1 / self.a, self.q - 1 / self.a
        if q <= 0:  # the mean is infinite
            return np.where(t < 1, super().curve(t), np.inf)
        mean = self.b * np.exp(special.betaln(p, q) - special.betaln(self.p, self.q))
        return mean * self._share(p, q, self.quantile(t))


class SinghMaddala(GeneralizedBeta):
    def __init__(self, a: float, b: float, q: float) -> None:
        self.p, (self.a, self.b, self.q) = 1, self.parameters("singh_maddala", a=a, b=b, q=q)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.b * rng.pareto(self.q, size) ** (1 / self.a)


class Dagum(GeneralizedBeta):
    def __init__(self, a: float, b: float, p: float) -> None:
        self.q, (self.a, self.b, self.p) = 1, self.parameters("dagum", a=a, b=b, p=p)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.b * rng.pareto(self.p, size) ** (-1 / self.a)


FAMILIES: dict[str, Callable[..., Population]] = {
    "chi2": ChiSquare,
    "exponential": Exponential,
    "exp": Exponential,
    "halfnormal": HalfNormal,
    "lognormal": LogNormal,
    "gamma": Gamma,
    "weibull": Weibull,
    "pareto": Pareto,
    "double_pareto": DoublePareto,
    "singh_maddala": SinghMaddala,
    "dagum": Dagum,
    "gb2": GeneralizedBeta,
    "constant": Constant,
}
