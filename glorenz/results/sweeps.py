"""Finding the scenarios that differ only in a number, and writing them with a letter in its place.

A config's `vary` says which they are. Scenarios that were spelt out one by one are recognised
from their populations' labels.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

UNNAMED = "θ"  # the parameter of a sweep that was spelt out; a config's own names are ASCII

_NUMBER = re.compile(r"""(?:"[^"]*"|'[^']*')|(?<![\w.])(-?\d+\.?\d*(?:e[-+]?\d+)?)""")


class Sweep(NamedTuple):
    members: list[str]
    description: str  # like "x = gamma(2, 3), y = gamma(2, s)"
    values: list[float] | None = None  # of the unnamed parameter


def descriptions(scenarios: pd.DataFrame) -> pd.Series:
    """Each scenario's populations and sampling, from a frame with a row for each."""
    text = "x = " + scenarios["x_distribution"] + ", y = " + scenarios["y_distribution"]
    if "design" in scenarios:
        text += ("; " + scenarios["design"]).where(scenarios["design"] != "", "")
    return text


def named_sweeps(scenarios: pd.DataFrame, parameters: list[str]) -> dict[str, Sweep]:
    """The sweeps of the config, by name. `scenarios` is indexed by name, with a `description`."""
    sweeps = {}
    for name, part in scenarios[scenarios["sweep"] != ""].groupby("sweep", sort=False):
        texts = part["description"].tolist()
        alike = [_blanked(text) == _blanked(texts[0]) for text in texts]
        numbers = _numbers([text for text, is_alike in zip(texts, alike, strict=True) if is_alike])
        letters = {}
        for i in _varying(numbers):
            equal = (p for p in parameters if np.array_equal(part[p][alike], numbers[:, i]))
            letters[i] = next(equal, "·")
        sweeps[str(name)] = Sweep(part.index.tolist(), _with_letters(texts[0], letters))
    return sweeps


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
