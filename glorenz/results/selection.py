"""Choosing part of a cube by its labels, as `--where` and `--alpha` do."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from glorenz.arrays import Booleans, Integers
from glorenz.errors import InputError, shorten, suggest
from glorenz.store.reading import StorePath, open_results
from glorenz.store.schema import WHOLE_CURVE, Family, families, nearest_edges

Results: TypeAlias = StorePath | xr.Dataset
Where: TypeAlias = Mapping[str, Any] | Iterable[str] | str | None

_KEYS = ("scenario", "n", "n1", "n2", "t", "method", "curve_method", "alpha")


@dataclass(frozen=True)
class Selection:
    """Positions along each dimension of the whole cube."""

    cube: xr.Dataset
    positions: dict[str, Integers]
    alphas: list[float] | None  # None if the user named none
    named: frozenset[str]  # the keys that the user named

    @property
    def families(self) -> list[Family]:
        """Those with anything selected."""
        return [f for f in families(self.cube) if all(len(self.positions[d]) for d in f.dims)]

    @property
    def usual_alpha(self) -> float:
        """The level to show where there is room for one: the nearest to 0.05."""
        return min(self.alphas or self.cube["alpha"].data.tolist(), key=lambda a: abs(a - 0.05))

    def labels(self, name: str) -> list[Any]:
        """The selected values of a coordinate."""
        coordinate = self.cube[name]
        return coordinate.to_numpy()[self.positions[str(coordinate.dims[0])]].tolist()


def select(results: Results, where: Where = None, alpha: Any = None) -> Selection:
    """Check `where` and `alpha` against a store or a cube."""
    cube = _whole_cube(results)
    wanted = _parse(where, cube)
    if alpha is not None:
        wanted.setdefault("alpha", []).extend(_values(alpha, []))
    levels = wanted.pop("alpha", None)
    keep = {str(dim): np.ones(size, bool) for dim, size in cube.sizes.items()}
    has_all = "all" in wanted.get("t", [])  # as tables label the whole-curve tests
    wanted |= {"t": [t for t in wanted["t"] if t != "all"]} if has_all else {}
    for key in wanted.keys() - {"method", "curve_method"}:
        keep[str(cube[key].dims[0])] &= _matching(key, wanted[key], cube[key].to_numpy())
    if not keep["n"].any():
        raise InputError(f"No sizes match all of that. The sizes are: {', '.join(cube['n'].data)}.")

    pointwise, whole = cube["method"].data, cube.coords.get("curve_method", cube["method"][:0]).data
    if named := [*wanted.get("method", []), *wanted.get("curve_method", [])]:
        chosen = _matching("method", named, np.concatenate([pointwise, whole]))
        keep["method"], keep["curve_method"] = np.split(chosen, [len(pointwise)])
    elif "t" in wanted and not has_all and len(pointwise) and WHOLE_CURVE in families(cube):
        keep["curve_method"][:] = False
    positions = {dim: np.flatnonzero(mask) for dim, mask in keep.items()}
    alphas = None if levels is None else sorted({_level(cube, level) for level in levels})
    selection = Selection(cube, positions, alphas, frozenset(wanted))
    if not selection.families:
        raise InputError("t=all selects the whole-curve tests, and none is stored or selected.")
    return selection


def _whole_cube(results: Results) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "pvalue_counts" not in results or results["pvalue_counts"].ndim != 5:
        raise InputError("Pass the whole cube from open_results, and choose with `where=`.")
    return results.compute()


def _parse(where: Where, cube: xr.Dataset) -> dict[str, list[Any]]:
    """A key given twice takes the values of both."""
    if isinstance(where, Mapping):
        pairs = list(where.items())
    else:
        texts = [where] if isinstance(where, str) else list(where or ())
        if malformed := [text for text in texts if "=" not in text]:
            raise InputError(
                f"Cannot read --where {shorten(malformed[0])}. Write it like t=0.1,0.5."
            )
        pairs = [text.partition("=")[::2] for text in texts]
    wanted: dict[str, list[Any]] = {}
    for typed, value in pairs:
        if (key := typed.strip().lower().replace("-", "_")) not in _KEYS:
            raise InputError(f"Cannot select by {shorten(typed)}. {suggest(key, _KEYS)}")
        sources = ("method", "curve_method") if "method" in key else (key,)
        labels = [
            str(label) for name in sources if name in cube.coords for label in cube[name].data
        ]
        wanted.setdefault(key, []).extend(_values(value, labels))
    return wanted


def _values(value: Any, labels: list[str]) -> list[Any]:
    """Text is split at its commas, except those within a label."""
    if not isinstance(value, str):
        values = np.ravel(np.array(value, dtype=object)).tolist()
        if not values:
            raise InputError("An empty list selects nothing. Name a label, or leave the key out.")
        return values
    with_commas = sorted((label for label in labels if "," in label), key=len, reverse=True)
    options = "|".join([*map(re.escape, with_commas), "[^,]*"])
    return re.findall(rf"(?:^|,)({options})(?=,|$)", value, re.DOTALL)


def _matching(key: str, values: list[Any], labels: np.ndarray) -> Booleans:
    is_text, found = labels.dtype.kind not in "if", np.zeros(len(labels), bool)
    known = [label if is_text else f"{label:.15g}" for label in labels.tolist()]
    for value in values:
        text = str(value) if is_text else f"{_number(key, value):.15g}"
        match = np.array([label == text for label in known])
        if not match.any():
            match = np.array([label.casefold() == text.strip().casefold() for label in known])
        if not match.any():
            hint = (
                suggest(text, dict.fromkeys(known))
                if is_text
                else f"Choose from: {', '.join(dict.fromkeys(known))}."
            )
            raise InputError(f"The store has no {key} {shorten(text)}. {hint}")
        found |= match
    return found


def _number(key: str, value: Any) -> float:
    try:
        return float(f"{float(value):.15g}")
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a number, not {shorten(value)}.") from None


def _level(cube: xr.Dataset, value: Any) -> float:
    alpha, edges = _number("alpha", value), cube["pvalue_edge"].to_numpy()
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, like 0.05; got {alpha:g}.")
    if alpha not in edges:
        raise InputError(
            f"The stored p-values are not counted at the level {alpha:g}. "
            f"{nearest_edges(edges, alpha)}"
        )
    return alpha
