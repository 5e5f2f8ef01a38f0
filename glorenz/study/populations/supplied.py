"""Populations that come from the user: a column of an income file, or a sampling function."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.study.populations.base import Population
from glorenz.study.populations.integration import Function
from glorenz.study.usercode import user_function
from glorenz.urls import local_path


class Resample(Population):
    """Draws with replacement from a column, with chances in proportion to any weights."""

    def __init__(
        self,
        folder: Path,
        file: str,
        column: str,
        *,
        where: str | list[str] | None = None,
        weight: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        missing: str | list[str] | None = None,
        keep_labelled: bool = False,
        as_is: str | list[str] | None = None,
    ) -> None:
        # Workers get the values, and so need none of the readers.
        from glorenz.data.columns import ReadOptions, decimal_mark
        from glorenz.data.doubts import Doubts, kind_named
        from glorenz.data.groups import read_column
        from glorenz.userinput.text import codec_named

        filters, markers = _as_list(where), _as_list(missing)
        words = {"weight": weight, "decimal": decimal, "sheet": sheet, "encoding": encoding}
        if not all(
            isinstance(v, str | None) for v in (file, column, *filters, *markers, *words.values())
        ):
            raise InputError('put each argument in quotes, like resample("pay.csv", "wage").')
        kinds = [kind_named(kind) for kind in _as_list(as_is)]
        reading = ReadOptions(
            decimal and decimal_mark(decimal),
            sheet,
            encoding and codec_named(encoding),
            markers,
            keep_labelled=bool(keep_labelled),
            doubts=Doubts(kinds),
        )
        self.file = file  # as the config has it
        self.path = folder / local_path(file, "An income file")
        try:
            group = read_column(self.path, column, filters, weight, reading)
        except InputError as error:
            if " --" not in str(error):
                raise
            hint = 'In resample(), an option like --as-is codes is written as_is="codes".'
            raise InputError(f"{error}\n{hint}") from None
        options = {"where": filters, "missing": markers, **words, "keep_labelled": keep_labelled}
        options["as_is"] = kinds
        weights = np.ones(len(group.values)) if group.weights is None else group.weights
        order = np.lexsort((weights, group.values))
        self.values, self.is_weighted = group.values[order], bool(np.ptp(weights))
        cumulative = np.append(0, (weights[order] / weights.max()).cumsum())
        self.cumulative = cumulative / cumulative[-1]
        self.describe("resample", file, column, **{k: v for k, v in options.items() if v})
        content = np.concatenate([self.values, self.cumulative]).astype("<f8").tobytes()
        self.identity = f"resample({hashlib.sha256(content).hexdigest()[:16]})"

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        if self.is_weighted:
            return self.quantile(rng.random(size))
        return self.values[rng.integers(len(self.values), size=size)]

    def cdf(self, x: Floats) -> Floats:
        return self.cumulative[self.values.searchsorted(x, "right")]

    def quantile(self, u: Floats) -> Floats:
        return self.values[self.cumulative[1:-1].searchsorted(u)]

    def curve(self, t: Floats) -> Floats:
        corners = np.append(0, (np.diff(self.cumulative) * self.values).cumsum())
        return np.interp(t, self.cumulative, corners)

    def expect(self, function: Function) -> float:
        return float(np.diff(self.cumulative) @ function(self.values))

    def area(self) -> float:
        return float(np.trapezoid(self.curve(self.cumulative), self.cumulative))


def _as_list(value: str | list[str] | None) -> list[str]:
    if isinstance(value, list):
        return value
    return [value] if value else []


class Sampler(Population):
    """Calls `function(rng, size, **parameters)`. Its true curve is unknown."""

    is_known = False

    def __init__(
        self, folder: Path, function: str | Callable[..., Any], /, **parameters: Any
    ) -> None:
        if not isinstance(function, str) and not callable(function):
            raise InputError('name the function in quotes, like sampler("my_file.py:draw").')
        # Late, because workers start sooner without the config's libraries.
        from glorenz.study.secrets import Masker, refuse_masks

        refuse_masks(parameters)
        self.function = user_function(function, folder, ("rng", "size"), parameters)
        self._parameters = dict(sorted(parameters.items()))
        # The label names the function, and the identity has its fingerprint in that place.
        self.describe("sampler", self.function.fingerprint, **self._parameters)
        identity = self.identity
        self.describe("sampler", self.function.reference, **self._parameters)
        self.label = Masker().population(self.label)
        self.identity = identity  # it seeds the draws, so it is masked only when it is stored

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        returned = self.function(rng, size, **self._parameters)
        if np.shape(returned) != size or np.asarray(returned).dtype.kind not in "biuf":
            raise InputError(
                f"{self.label} must return real numbers of shape {size}, but returned "
                f"shape {np.shape(returned)}: {shorten(returned, 40)}. Draw with size=size."
            )
        return np.array(returned, dtype=float)

    def cdf(self, x: Floats) -> Floats:
        return np.full(x.shape, np.nan)

    def quantile(self, u: Floats) -> Floats:
        return np.full(u.shape, np.nan)
