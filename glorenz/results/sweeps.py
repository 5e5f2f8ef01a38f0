"""Finding the scenarios that differ only in a number, and writing them with a letter in its place.

A config's `vary` says which they are. Scenarios that were spelt out one by one are recognised
from their populations' labels.
"""

import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

UNNAMED = "θ"  # the parameter of a sweep that was spelt out; a config's own names are ASCII
_FORMULA = "·"  # stands for a number that varies with the parameters

_NUMBER = re.compile(r"""(?:"[^"]*"|'[^']*')|(?<![\w.])(-?\d+\.?\d*(?:e[-+]?\d+)?)""")


class Sweep(NamedTuple):
    members: list[str]
    description: str  # like "x = gamma(2, 3), y = gamma(2, s)"
    values: list[float] | None = None  # of the unnamed parameter


def descriptions(scenarios: pd.DataFrame) -> pd.Series:
    """Each scenario's populations and sampling, from a frame with a row for each."""
    y = scenarios["y_distribution"]
    text = "x = " + scenarios["x_distribution"] + (", y = " + y).where(y != "", "")
    if "design" in scenarios:
        text += ("; " + scenarios["design"]).where(scenarios["design"] != "", "")
    return text


def readable(text: str) -> str:
    """Populations with each long decimal as the fraction that it is, or else to six digits."""

    def shortened(found: re.Match[str]) -> str:
        if not found[1] or float(f"{(value := float(found[1])):.12g}") == value or value % 1 == 0:
            return found[0]
        fraction = Fraction(value).limit_denominator(1000)
        return str(fraction) if math.isclose(fraction, value, rel_tol=1e-14) else f"{value:.6g}"

    return _NUMBER.sub(shortened, text)


def named_sweeps(
    scenarios: pd.DataFrame, parameters: list[str], entries: Mapping[str, Any]
) -> dict[str, Sweep]:
    """The sweeps of the config, by name. `scenarios` is indexed by name, with a `description`.

    A number that is no parameter's own value comes from a formula. The latest config's `entries`
    may still have that as it was typed.
    """
    sweeps = {}
    for name, part in scenarios[scenarios["sweep"] != ""].groupby("sweep", sort=False):
        texts = part["description"].tolist()
        alike = [_blanked(text) == _blanked(texts[0]) for text in texts]
        numbers = _numbers([text for text, is_alike in zip(texts, alike, strict=True) if is_alike])
        letters = {}
        for i in _varying(numbers):
            equal = (p for p in parameters if np.array_equal(part[p][alike], numbers[:, i]))
            letters[i] = next(equal, _FORMULA)
        description = _with_letters(texts[0], letters)
        if _FORMULA in letters.values():
            description = _as_typed(entries.get(str(name), {}), description)
        sweeps[str(name)] = Sweep(part.index.tolist(), description)
    return sweeps


def _as_typed(entry: Mapping[str, Any], description: str) -> str:
    sides = {side: str(entry[side]) for side in "xy" if side in entry}
    if not sides or any("(" not in text for text in sides.values()):  # a Python object
        return description
    _, separator, design = description.partition("; ")
    return ", ".join(f"{side} = {text}" for side, text in sides.items()) + separator + design


def unnamed_sweeps(scenarios: pd.DataFrame, least: int) -> Iterator[Sweep]:
    """Groups of `least` or more scenarios, outside any named sweep, that differ in one number."""
    plain = scenarios[scenarios["sweep"] == ""]
    if len(plain) < least:
        return
    for _, family in plain.groupby(plain["description"].map(_blanked), sort=False):
        taken: set[str] = set()
        for fixed in [], ["x_distribution"], ["y_distribution"]:
            rest = family[~family.index.isin(taken)]
            for _, part in rest.groupby(fixed, sort=False) if fixed else [((), rest)]:
                if len(part) >= least and (sweep := _as_sweep(part["description"])):
                    taken.update(sweep.members)
                    yield sweep


def _as_sweep(texts: pd.Series) -> Sweep | None:
    numbers = _numbers(texts.tolist())
    places = _varying(numbers)
    if not texts.is_unique or (numbers[:, places] != numbers[:, places[:1]]).any():
        return None
    description = _with_letters(texts.iloc[0], dict.fromkeys(places, UNNAMED))
    return Sweep(texts.index.tolist(), description, numbers[:, places[0]].tolist())


def _blanked(text: str) -> str:
    return _NUMBER.sub(lambda found: "#" if found[1] else found[0], text)


def _numbers(texts: list[str]) -> np.ndarray:
    return np.array([[float(n) for n in _NUMBER.findall(text) if n] for text in texts])


def _varying(numbers: np.ndarray) -> list[int]:
    return np.flatnonzero((numbers != numbers[0]).any(axis=0)).tolist()


def _with_letters(text: str, letters: dict[int, str]) -> str:
    places = iter(range(len(text)))
    return _NUMBER.sub(lambda m: letters.get(next(places), m[0]) if m[1] else m[0], text)
