"""Choosing part of a cube by its labels, as `--where` and `--alpha` do."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Integers
from glorenz.errors import InputError, shorten, suggest
from glorenz.results.options import SWEEP, swept_methods
from glorenz.store.migration import current
from glorenz.store.reading import StorePath, open_results
from glorenz.store.schema import Family, all_families, families, nearest_edges
from glorenz.study.parameters import as_meant, member_name, split_name

Results: TypeAlias = StorePath | xr.Dataset
Where: TypeAlias = Mapping[str, Any] | Iterable[str] | str | None

_KEYS = ("scenario", "n", "n1", "n2", "t", "method", "alpha")
_SAME_AS = {"test": "method", "curve_method": "method", "curve_test": "method", "sweep": "scenario"}


@dataclass(frozen=True)
class Selection:
    """Positions along each dimension of the whole cube."""

    cube: xr.Dataset
    positions: dict[str, Integers]
    alphas: list[float] | None  # None if the user named none
    named: dict[str, list[Any]]  # by key, the labels that the user named, in the user's order

    def families(self, kind: str = "test") -> list[Family]:
        """Those of a kind that have anything selected."""
        present = families(self.cube, kind)
        return [f for f in present if all(len(self.positions[dim]) for dim in f.dims)]

    @property
    def usual_alpha(self) -> float:
        """The level to show where there is room for one: the nearest to 0.05."""
        return min(self.alphas or self.cube["alpha"].data.tolist(), key=lambda a: abs(a - 0.05))

    @property
    def parameters(self) -> list[str]:
        """The names of the store's swept parameters."""
        return list(self.cube.attrs["parameters"])

    @cached_property
    def swept_methods(self) -> pd.DataFrame:
        return swept_methods(self.cube)

    @property
    def options(self) -> list[str]:
        """The names of the methods' swept options."""
        return _options(self.swept_methods)

    def labels(self, name: str) -> list[Any]:
        """The selected values of a coordinate."""
        coordinate = self.cube.variables[name]
        return coordinate.to_numpy()[self.positions[str(coordinate.dims[0])]].tolist()

    def of_scenarios(self, positions: Integers) -> "Selection":
        return dataclasses.replace(self, positions=self.positions | {"scenario": positions})


def select(
    results: Results, where: Where = None, alpha: Any = None, *, holder: str = "store"
) -> Selection:
    """Check `where` and `alpha` against a store or a cube. Messages call it the `holder`."""
    cube = _whole_cube(results)
    swept = swept_methods(cube)
    wanted = _parse(where, cube, swept)
    levels = wanted.pop("alpha", [])
    if alpha is not None:
        levels += _values(alpha, [])
    wants_whole_curve = "all" in wanted.get("t", [])  # as tables label the whole-curve tests
    if wants_whole_curve:
        wanted["t"] = [t for t in wanted["t"] if t != "all"]
    if "scenario" in wanted:
        wanted["scenario"] = [_as_named(cube, name) for name in wanted["scenario"]]
    named = {
        key: _matching(key, values, _choices(cube, swept, key), holder)
        for key, values in wanted.items()
    }
    if len(swept) and named.keys() & {"method", *_options(swept)}:
        named["method"] = _chosen_methods(swept, named)
    if "scenario" in named and "sweep" in cube.coords:  # a sweep's name stands for its members
        names, sweeps = cube["scenario"].data, cube["sweep"].data
        named["scenario"] = [
            member
            for name in named["scenario"]
            for member in names[(names == name) | (sweeps == name)]
        ]
    of_cube = {key: labels for key, labels in named.items() if key not in _options(swept)}
    positions = _positions(cube, of_cube, wants_whole_curve)
    alphas = sorted({_level(cube, level) for level in levels}) or None
    selection = Selection(cube, positions, alphas, named)
    if not any(selection.families(family.kind) for family in all_families(cube)):
        raise InputError("t=all selects the whole-curve tests, and none is stored or selected.")
    return selection


def _options(swept: pd.DataFrame) -> list[str]:
    return [name for name in swept.columns if name != SWEEP]


def _chosen_methods(swept: pd.DataFrame, named: dict[str, list[Any]]) -> list[str]:
    """A swept method's name stands for its members, and an option's values narrow those down."""
    methods = list(swept.index) if "method" not in named else []
    for name in named.get("method", ()):
        methods += [name, *swept.index[swept[SWEEP] == name]]
    for option in named.keys() & set(_options(swept)):
        with_value = swept.index[swept[option].isin(named[option])]
        methods = [name for name in methods if name in with_value]
    if not methods:
        raise InputError(f"No methods match all of that. {suggest('', swept.index)}")
    return list(dict.fromkeys(methods))


def _as_named(cube: xr.Dataset, typed: Any) -> Any:
    """A scenario's name with each value as it was meant, like 0 for 5.55111512312578e-17."""
    sweep, values = split_name(str(typed))
    if not values or typed in cube.indexes["scenario"] or values.keys() - cube.attrs["parameters"]:
        return typed
    largest = {name: np.abs(np.nan_to_num(cube[name].data)).max() for name in values}
    return member_name(sweep, {name: as_meant(v, largest[name]) for name, v in values.items()})


def _positions(
    cube: xr.Dataset, named: dict[str, list[Any]], wants_whole_curve: bool
) -> dict[str, Integers]:
    """Where the named labels stand along each dimension."""
    keep = {str(dim): np.ones(size, bool) for dim, size in cube.sizes.items()}
    for key in named.keys() - {"method"}:
        keep[str(cube[key].dims[0])] &= _among(cube[key].data, named[key])
    for dim, plural in ("n", "sizes"), ("scenario", "scenarios"):
        if not keep[dim].any():
            raise InputError(f"No {plural} match all of that. {suggest('', cube[dim].data)}")
    wants_single_t = "t" in named and not wants_whole_curve
    for family in all_families(cube):
        if "method" in named:
            matches = [_among(cube[name].data, named["method"]) for name in _method_labels(family)]
            keep[family.method_dim] = np.any(matches, axis=0)
        elif family.is_whole and wants_single_t and _has_pointwise(cube, family):
            keep[family.method_dim][:] = False
    return {dim: np.flatnonzero(mask) for dim, mask in keep.items()}


def _whole_cube(results: Results) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "pvalue_counts" not in results or results["pvalue_counts"].ndim != 5:
        raise InputError("Pass the whole cube from open_results, and choose with `where=`.")
    return current(results.compute())


def _has_pointwise(cube: xr.Dataset, family: Family) -> bool:
    """Whether the cube has pointwise results of this family's kind."""
    return any(cube.sizes[f.method_dim] for f in families(cube, family.kind) if not f.is_whole)


def _method_labels(family: Family) -> list[str]:
    """The coordinates that `method` selects by. A contrast also goes by either of its tests."""
    dim = family.method_dim
    return [dim, f"{dim}_first", f"{dim}_second"] if family.kind == "contrast" else [dim]


def _choices(cube: xr.Dataset, swept: pd.DataFrame, key: str) -> list[Any]:
    sources = {
        "method": [family.method_dim for family in all_families(cube)],
        "scenario": ["sweep", "scenario"],
    }.get(key, [key])
    labels = [
        label for name in sources if name in cube.coords for label in cube[name].data.tolist()
    ]
    column = SWEEP if key == "method" else key
    if column in swept:
        labels = [*swept[column].tolist(), *labels]
    # A scenario outside a sweep has the sweep "", and NaN (unequal to itself) for its parameters.
    return [label for label in dict.fromkeys(labels) if label != "" and label == label]


def _among(labels: np.ndarray, chosen: list[Any]) -> np.ndarray:
    wanted = set(chosen)
    return np.array([label in wanted for label in labels.tolist()], bool)


def _parse(where: Where, cube: xr.Dataset, swept: pd.DataFrame) -> dict[str, list[Any]]:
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
        key = checked_key(typed, [*_KEYS, *cube.attrs["parameters"], *_options(swept)], "select by")
        labels = [str(label) for label in _choices(cube, swept, key)]
        wanted.setdefault(key, []).extend(_values(value, labels))
    return wanted


def checked_key(typed: str, keys: list[str], action: str) -> str:
    """The one of `keys` that the user means, in any letter case."""
    known = {key.lower(): key for key in keys}
    name = plain_key(typed)
    for candidate in name, _SAME_AS.get(name):
        if candidate in known:
            return known[candidate]
    raise InputError(f"Cannot {action} {shorten(typed)}. {suggest(name, keys)}")


def plain_key(typed: str) -> str:
    """A key as it is compared: in small letters, and with underscores for hyphens."""
    return str(typed).strip().lower().replace("-", "_")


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


def _matching(key: str, values: list[Any], labels: list[Any], holder: str) -> list[Any]:
    """The labels that `values` name, in the order of `values`."""
    if values and not labels:
        raise InputError(f"The {holder} has no values of {key}. Leave it out of the selection.")
    is_text = all(isinstance(label, str) for label in labels)
    known = {label if is_text else f"{label:.15g}": label for label in labels}
    found = []
    for value in values:
        text = str(value) if is_text else f"{_number(key, value):.15g}"
        if not is_text and text not in known:
            text = f"{as_meant(float(text), max(map(abs, labels))):.15g}"
        similar = (known[name] for name in known if name.casefold() == text.strip().casefold())
        matches = [known[text]] if text in known else list(similar)
        if not matches:
            hint = suggest(text, known) if is_text else f"Choose from: {', '.join(known)}."
            raise InputError(f"The {holder} has no {key} {shorten(text)}. {hint}")
        found += matches
    return list(dict.fromkeys(found))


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
