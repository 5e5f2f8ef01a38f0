"""Populations made from others: mixtures, shifts, logs, rounding and top-coding."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.study.populations.base import Population, number, true_curve
from glorenz.study.populations.integration import Function

_ROUNDING = 1e-15  # of a sum of shares


def _population(value: object) -> Population:
    if not isinstance(value, Population):
        hint = f" A point mass is constant({value:g})." if isinstance(value, int | float) else ""
        raise InputError(f"expected a distribution, like chi2(4), not {shorten(value)}.{hint}")
    return value


class Transformed(Population):
    """A non-decreasing function of another population's income."""

    def __init__(self, name: str, base: Population, *parameters: float) -> None:
        self.base = _population(base)
        self.is_known = base.is_known
        self.describe(name, base, *parameters)
        with np.errstate(all="ignore"):  # `Log` refuses an income of 0 only after this
            self.point_masses = tuple(self.forward(np.array(base.point_masses)))

    @abstractmethod
    def forward(self, x: Floats) -> Floats:
        """The function."""

    @abstractmethod
    def backward(self, y: Floats) -> Floats:
        """The largest x that the function takes to y or below."""

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        return self.forward(self.base.draw(rng, size))

    def cdf(self, x: Floats) -> Floats:
        return self.base.cdf(self.backward(x))

    def quantile(self, u: Floats) -> Floats:
        return self.forward(self.base.quantile(u))

    def expect(self, function: Function) -> float:
        return self.base.expect(lambda x: function(self.forward(x)))


class Shift(Transformed):
    def __init__(self, distribution: Population, by: float) -> None:
        self.by = number("by", by)
        super().__init__("shift", distribution, self.by)

    def forward(self, x: Floats) -> Floats:
        return x + self.by

    def backward(self, y: Floats) -> Floats:
        return y - self.by

    def curve(self, t: Floats) -> Floats:
        return self.base.curve(t) + t * self.by


class Scale(Transformed):
    def __init__(self, distribution: Population, by: float) -> None:
        self.by = number("by", by, positive=True)
        super().__init__("scale", distribution, self.by)

    def forward(self, x: Floats) -> Floats:
        return x * self.by

    def backward(self, y: Floats) -> Floats:
        return y / self.by

    def curve(self, t: Floats) -> Floats:
        return self.base.curve(t) * self.by


class Log(Transformed):
    def __init__(self, distribution: Population) -> None:
        super().__init__("log", distribution)
        if self.base.can_be_zero_or_less:
            raise InputError(
                f"{self.base.label} can be 0 or less, which has no log. Shift it up first or, "
                'for a file, filter it with where="COLUMN > 0".'
            )

    def forward(self, x: Floats) -> Floats:
        return np.log(x)

    def backward(self, y: Floats) -> Floats:
        return np.exp(y)


class Round(Transformed):
    """To the nearest multiple of `step`, and down from halfway."""

    def __init__(self, distribution: Population, step: float = 1) -> None:
        self.step = number("step", step, positive=True)
        super().__init__("round", distribution, self.step)

    def forward(self, x: Floats) -> Floats:
        return np.ceil(x / self.step - 0.5) * self.step

    def backward(self, y: Floats) -> Floats:
        return (np.floor(y / self.step) + 0.5) * self.step


class TopCode(Transformed):
    def __init__(self, distribution: Population, at: float) -> None:
        self.at = number("at", at)
        super().__init__("topcode", distribution, self.at)

    def forward(self, x: Floats) -> Floats:
        return np.minimum(x, self.at)

    def backward(self, y: Floats) -> Floats:
        return np.where(y < self.at, y, np.inf)

    def curve(self, t: Floats) -> Floats:
        below = np.minimum(t, self.base.cdf(np.array([self.at])))
        return true_curve(self.base, below) + (t - below) * self.at


class Mixture(Population):
    def __init__(self, distributions: list[Population], weights: list[float] | None = None) -> None:
        is_list = isinstance(distributions, list) and distributions
        weights = [1] * len(distributions) if is_list and weights is None else weights
        if not is_list or not isinstance(weights, list) or len(weights) != len(distributions):
            raise InputError(
                "give a list of distributions and a weight for each, like "
                "mixture([chi2(4), pareto(3, 10)], weights=[0.9, 0.1])."
            )
        self.parts = [_population(part) for part in distributions]
        checked = [number("a weight", weight, positive=True) for weight in weights]
        self.shares = np.array(checked) / sum(checked)
        self.is_known = all(part.is_known for part in self.parts)
        self.point_masses = tuple({each for part in self.parts for each in part.point_masses})
        self.describe("mixture", self.parts, weights=checked)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        chosen = self.shares.cumsum()[:-1].searchsorted(rng.random(size), "right")
        incomes = np.empty(size)
        for i, part in enumerate(self.parts):
            here = chosen == i
            if count := int(np.count_nonzero(here)):
                incomes[here] = part.draw(rng, (1, count))[0]
        return incomes

    def cdf(self, x: Floats) -> Floats:
        return self.shares @ [part.cdf(x) for part in self.parts]

    def quantile(self, u: Floats) -> Floats:
        quantiles = np.array([part.quantile(u) for part in self.parts])
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        for _ in range(80):  # bisection
            middle = (low + high) / 2
            reached = self.cdf(middle) >= u
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        # Bisection only comes near a point mass. Its incomes must tie exactly, and a curve must be
        # exactly 0 along a mass at 0, or two such curves would not count as equal there.
        for income in self.point_masses:
            share_up_to = self.cdf(np.array([income]))[0] + _ROUNDING
            high = np.where(u <= share_up_to, np.minimum(high, income), high)
        return high

    def expect(self, function: Function) -> float:
        return float(self.shares @ [part.expect(function) for part in self.parts])

    def curve(self, t: Floats) -> Floats:
        # Each part adds its incomes below the mixture's quantile q. The last term is for ties at q.
        q = np.where((t > 0) & (t < 1), self.quantile(t), 0)
        below = [np.where(t < 1, part.cdf(q), 1) for part in self.parts]
        curves = [true_curve(part, u) for part, u in zip(self.parts, below, strict=True)]
        return self.shares @ curves + q * (t - self.shares @ below)


DERIVED: dict[str, Callable[..., Population]] = {
    "mixture": Mixture,
    "shift": Shift,
    "scale": Scale,
    "log": Log,
    "round": Round,
    "topcode": TopCode,
}
