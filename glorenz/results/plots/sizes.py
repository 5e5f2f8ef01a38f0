"""Pairs of sample sizes on a numeric axis, with lines only through the pairs that belong together.

Pairs belong together if they share a ratio, or one size, or their total.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Pair = tuple[int, int]

_ALIKE = 1.6  # the most that ratios may differ along one growing series, like the paper's


class Series(NamedTuple):
    """One way to sort pairs into series."""

    shared: Callable[[int, int], str]  # a series' title
    position: Callable[[int, int], int]
    label: str  # of the axis


def _ratio(n1: int, n2: int) -> str:
    common = math.gcd(n1, n2)
    return f"n₁ : n₂ = {n1 // common} : {n2 // common}"


TOTAL = "Total sample size $n_1 + n_2$"
FIRST, SECOND = "Size of the first sample, $n_1$", "Size of the second sample, $n_2$"
_BALANCED = Series(lambda a, b: "", lambda a, b: a, "Size of each sample, $n_1 = n_2$")

_BY_RATIO = Series(_ratio, lambda a, b: a + b, TOTAL)
_BY_FIRST = Series(lambda a, b: f"n₁ = {a}", lambda a, b: b, SECOND)
_BY_SECOND = Series(lambda a, b: f"n₂ = {b}", lambda a, b: a, FIRST)
_BY_TOTAL = Series(lambda a, b: f"n₁ + n₂ = {a + b}", lambda a, b: a, FIRST)
_WAYS = {
    "n": [_BY_RATIO, _BY_FIRST, _BY_SECOND, _BY_TOTAL],
    "n1": [_BY_RATIO._replace(position=lambda a, b: a, label=FIRST), _BY_SECOND, _BY_TOTAL],
    "n2": [_BY_RATIO._replace(position=lambda a, b: b, label=SECOND), _BY_FIRST],
}


class Placed(NamedTuple):
    position: int
    panel: str  # the title of its series, or of the nearest one
    is_joined: bool


def place(
    pairs: list[Pair], factor: str, panels: Sequence[str] = ()
) -> tuple[dict[Pair, Placed], str]:
    """Where each pair stands on an axis of `factor` (n, n1 or n2), and the axis's label."""

    def disorder(way: Series) -> tuple[int, int]:
        counts = np.unique([way.shared(*pair) for pair in pairs], return_counts=True)[1]
        return int((counts == 1).sum()), len(counts)

    way = min(_WAYS[factor], key=disorder)
    for common, chosen in ("n1", _BY_FIRST), ("n2", _BY_SECOND):  # the user's own panels
        if common in panels:
            return {
                p: Placed(chosen.position(*p), chosen.shared(*p), True) for p in pairs
            }, chosen.label
    if len(pairs) == 1:
        return {pairs[0]: Placed(way.position(*pairs[0]), "", False)}, way.label
    if all(a == b for a, b in pairs):
        way = _BALANCED
    elif disorder(way)[0] and _is_growing(pairs):
        title = (
            _ratio(*min(pairs)).replace("=", "≈")
            if np.ptp([*map(_log_ratio, pairs)]) < 0.05
            else ""
        )
        way = _WAYS[factor][0]._replace(shared=lambda a, b: title)
    elif 2 * disorder(way)[0] >= len(pairs):  # most pairs are in no series, so no line is drawn
        apart = (w for w in _WAYS[factor] if len({w.position(*p) for p in pairs}) == len(pairs))
        way = next(apart, _WAYS[factor][0])
        return {pair: Placed(way.position(*pair), "", False) for pair in pairs}, way.label
    titles = [way.shared(*pair) for pair in pairs]
    joined = {p: title for p, title in zip(pairs, titles, strict=True) if titles.count(title) > 1}

    def nearest(pair: Pair) -> str:
        return joined[min(joined, key=lambda other: abs(_log_ratio(other) - _log_ratio(pair)))]

    hosts = {nearest(pair) for pair in pairs if pair not in joined}
    placed = {}
    for pair in pairs:
        title = joined[pair] if pair in joined else nearest(pair)
        title = f"lines: {title}" if title in hosts else title
        placed[pair] = Placed(way.position(*pair), title, pair in joined)
    return placed, way.label


def _log_ratio(pair: Pair) -> float:
    return math.log(pair[1] / pair[0])


def _is_growing(pairs: list[Pair]) -> bool:
    log_ratios = list(map(_log_ratio, pairs))
    return bool(
        np.ptp(log_ratios) <= math.log(_ALIKE) and (np.diff(sorted(pairs), axis=0) > 0).all()
    )
